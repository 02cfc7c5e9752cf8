package gmp

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"ramify/internal/packet/inet"
)

// parseSealed parses a copy of b whose checksum is correct.
func parseSealed(family inet.Family, b []byte) (Message, error) {
	d := &dialects[family]
	if b = slices.Clone(b); len(b) >= checksumAt+2 {
		binary.BigEndian.PutUint16(b[checksumAt:], 0)
		binary.BigEndian.PutUint16(b[checksumAt:], d.checksum(b, senders[family], d.allHosts))
	}
	return Parse(b, senders[family], d.allHosts)
}

func fromHex(t *testing.T, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestTruncation(t *testing.T) {
	for _, f := range forms {
		b := f.marshal()
		_, isQuery := f.message.(*Query)
		for n := range b {
			m, err := parseSealed(f.family, b[:n])
			if isQuery && n == dialects[f.family].olderLen() {
				if q, ok := m.(*Query); !ok || err != nil || q.Version != V2 {
					t.Errorf("%s cut to %d bytes: %+v, %v; want an older query", f.name, n, m, err)
				}
			} else if m != nil || !errors.Is(err, ErrMalformed) {
				t.Errorf("%s cut to %d bytes: %+v, %v", f.name, n, m, err)
			}
		}
	}
}

func TestBadChecksum(t *testing.T) {
	for _, f := range forms {
		b := f.marshal()
		b[checksumAt] ^= 1
		if m, err := f.parse(b); !errors.Is(err, ErrChecksum) || !cmp.Equal(m, f.message, messageEquality) {
			t.Errorf("%s: %+v, %v; want the message and a checksum error", f.name, m, err)
		}
		_, err := Parse(f.marshal(), senders[f.family].Next(), addr(f.to))
		if errors.Is(err, ErrChecksum) != (f.family == inet.IPv6) {
			t.Errorf("%s from another sender: %v; only MLD sums the addresses", f.name, err)
		}
	}
}

func TestRejected(t *testing.T) {
	for _, c := range []struct {
		family inet.Family
		hex    string
		is     error
		text   string
	}{
		{inet.IPv4, "13000000 00000000", ErrUnknownType, "IGMP: unknown message type 19"},
		{inet.IPv4, "82000000 00000000", ErrUnknownType, "type 130"},
		{inet.IPv6, "11000000 00000000", ErrUnknownType, "MLD: unknown message type 17"},
		{inet.IPv4, "11640000 00000000 0000", ErrMalformed, "query of 10 bytes"},
		{inet.IPv4, "11640000 0a000001", ErrMalformed, "10.0.0.1, which is not a group"},
		{inet.IPv4, "11640000 ef010203 027dffff 0a000001", ErrMalformed, "65535 sources and holds 1"},
		{inet.IPv4, "11640000 00000000 027d0001 0a000001", ErrMalformed, "general query with 1 sources"},
		{inet.IPv4, "16000000 00000000", ErrMalformed, "0.0.0.0, which is not a group"},
		{inet.IPv4, "22000000 0000ffff 02000000 ef010203", ErrMalformed, "65535 records and holds 1"},
		{inet.IPv4, "22000000 00000001 02010000 ef010203", ErrMalformed, "record 1 announces 12 bytes and holds 8"},
		{inet.IPv6, "83000000 00000000 00000000 00000000 0000ffff ef010203", ErrMalformed, "not a group"},
	} {
		m, err := parseSealed(c.family, fromHex(t, c.hex))
		if m != nil || !errors.Is(err, c.is) || !strings.Contains(err.Error(), c.text) {
			t.Errorf("%s: %+v, %v; want an error with %q", c.hex, m, err, c.text)
		}
	}
}

func TestTolerated(t *testing.T) {
	for _, c := range []struct {
		name, hex string
		want      Message
	}{
		{"group in an IGMPv1 query", "11000000 0a000001", &Query{Version: V1}},
		{"reserved bits and a trailer", "11000000 00000000 f2000000 abcdef", &Query{Version: V3, Robustness: 2}},
		{"record for no group", "22000000 00000001 02000000 0a000001", &Report{V3, []Record{{IsExclude, addr("10.0.0.1"), nil}}}},
		{"long older report", "16000000 ef010203 abcd", older(V2, IsExclude, group4)},
		{
			"unknown record, auxiliary data and a trailer",
			"22000000 00000002 09010000 00000000 aaaaaaaa 02000000 ef010203 bb",
			&Report{V3, []Record{{9, addr("0.0.0.0"), nil}, {IsExclude, group4, nil}}},
		},
	} {
		got, err := parseSealed(inet.IPv4, fromHex(t, c.hex))
		if diff := cmp.Diff(c.want, got, messageEquality); err != nil || diff != "" {
			t.Errorf("%s: error %v, difference (-want +got):\n%s", c.name, err, diff)
		}
	}
}

// Any input is refused for a named reason, or survives a round trip without
// growing or making Parse reserve more records than it could hold.
func FuzzParse(f *testing.F) {
	for _, form := range forms {
		f.Add(form.marshal(), form.family == inet.IPv6)
	}
	f.Fuzz(func(t *testing.T, b []byte, ipv6 bool) {
		family := inet.IPv4
		if ipv6 {
			family = inet.IPv6
		}
		m, err := parseSealed(family, b)
		if err != nil {
			if m != nil || !errors.Is(err, ErrMalformed) && !errors.Is(err, ErrUnknownType) {
				t.Fatalf("%+v, %v", m, err)
			}
			return
		}
		if r, ok := m.(*Report); ok && cap(r.Records) > len(b)/8 {
			t.Fatalf("room for %d records from %d bytes", cap(r.Records), len(b))
		}
		to := Destination(m, family)
		again := Marshal(m, senders[family], to)
		got, err := Parse(again, senders[family], to)
		if diff := cmp.Diff(m, got, messageEquality); err != nil || diff != "" || len(again) > len(b) {
			t.Fatalf("%x became %x: error %v, difference:\n%s", b, again, err, diff)
		}
	})
}
