package autorp

import (
	"bytes"
	"errors"
	"net/netip"
	"testing"

	"ramify/internal/packet/inet"
	"ramify/pim/wire"
)

func FuzzParse(f *testing.F) {
	const mapping = "\x01\xf0\x01\xf0\x00\x22\x00\x00" + "\x12\x01\x00\xb5\x00\x00\x00\x00" + "\x0a\x00\x00\x01\x03\x02" +
		"\x00\x08\xef\x00\x00\x00" + "\x01\x10\xef\x01\x00\x00"
	for length := range len(mapping) + 1 {
		udp := []byte(mapping)
		udp[5] = byte(length)
		f.Add(udp[:length])
	}
	f.Fuzz(func(t *testing.T, udp []byte) {
		m, err := parse(&inet.Datagram{Source: netip.MustParseAddr("10.0.0.2"), Destination: DiscoveryGroup, Protocol: inet.UDP, Payload: udp})
		switch {
		case err == nil && len(m.entries)*prefixLen > len(udp)-udpLen-headerLen:
			t.Errorf("%d bytes gave %d entries", len(udp), len(m.entries))
		case err != nil && string(udp) == mapping,
			err != nil && !errors.Is(err, wire.ErrMalformed) && !errors.Is(err, wire.ErrChecksum) && !errors.Is(err, wire.ErrUnknownType):
			t.Error(err)
		case err == nil:
			checkEntries(t, m.entries, udp[udpLen+headerLen:])
		}
	})
}

// checkEntries checks that each entry stands in the body, in order.
func checkEntries(t *testing.T, entries []entry, body []byte) {
	t.Helper()
	rest := body
	for _, e := range entries {
		at := bytes.Index(rest[1:], append([]byte{byte(e.groups.Bits())}, e.groups.Addr().AsSlice()...))
		if at < 0 || !e.groups.IsValid() || !bytes.Contains(body, e.rp.AsSlice()) {
			t.Fatalf("%+v is not in %x", e, body)
		}
		rest = rest[at+prefixLen:]
	}
}
