package inet_test

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"ramify/internal/packet/inet"
)

func TestFinishUDP(t *testing.T) {
	for _, flow := range [inet.Families][2]string{{"192.0.2.1", "239.1.1.1"}, {"2001:db8::1", "ff05::1"}} {
		d := inet.Datagram{Source: netip.MustParseAddr(flow[0]), Destination: netip.MustParseAddr(flow[1]), Protocol: inet.UDP, TTL: 9}
		udp := []byte{0, 1, 0, 2, 0, 10, 0, 0, 'h', 'i'}
		pseudo, at := inet.PseudoHeader(d.Source, d.Destination, inet.UDP, len(udp)), inet.FamilyOf(d.Source).HeaderLen()
		binary.BigEndian.PutUint16(udp[6:], pseudo.Fold())
		unfinished := append(d.Header(len(udp)), udp...)

		for payload := range 1 << 16 { // one of them makes the checksum zero
			packet := binary.BigEndian.AppendUint16(slices.Clone(unfinished[:at+8]), uint16(payload))
			if inet.FinishUDP(packet); pseudo.Add(packet[at:]).Checksum() != 0 || binary.BigEndian.Uint16(packet[at+6:]) == 0 {
				t.Fatalf("finished as %x", packet)
			}
		}

		changed := func(i int, bits byte) []byte {
			packet := slices.Clone(unfinished)
			packet[i] ^= bits
			return packet
		}
		others := map[string][]byte{
			"a wrong checksum": changed(at+7, 1), "a packet cut short": unfinished[:at+9], "no UDP header": d.Header(0), "no IP header": udp,
			"a wrong length": changed(at+5, 1), "another protocol": changed([inet.Families]int{9, 6}[inet.FamilyOf(d.Source)], 1),
		}
		if d.Source.Is4() {
			others["a first fragment"], others["a last fragment"] = changed(6, 0x20), changed(7, 1)
		}
		for name, packet := range others {
			before := slices.Clone(packet)
			if inet.FinishUDP(packet); !bytes.Equal(packet, before) {
				t.Errorf("%s: %x became %x", name, before, packet)
			}
		}
	}
}
