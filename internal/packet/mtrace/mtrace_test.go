package mtrace

import (
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"testing"
)

// A response with one hop, laid out by section 3 of the draft.
var sample, _ = hex.DecodeString("1e203c0e" + "ef010101" + "0a000001" + "0a000202" + "0a000203" + "40abcdef" +
	"00010002" + "0a000104" + "0a000205" + "0a000106" + "00000007" + "00000008" + "00000009" + "03016002")

func TestTheLayout(t *testing.T) {
	a := netip.MustParseAddr
	want := &Message{
		Response: true, MaxHops: 32, Group: a("239.1.1.1"), Source: a("10.0.0.1"), Receiver: a("10.0.2.2"), ReplyTo: a("10.0.2.3"), ReplyTTL: 64, ID: 0xabcdef,
		Hops: []Hop{{0x10002, a("10.0.1.4"), a("10.0.2.5"), a("10.0.1.6"), 7, 8, 9, PIM, 1, 32, true, PruneSent}},
	}
	if got, err := Parse(sample); err != nil || !reflect.DeepEqual(got, want) || !slices.Equal(want.Marshal(), sample) {
		t.Errorf("it reads as %+v, %v; and is written as %x", got, err, want.Marshal())
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Add(sample[:headerLen])
	f.Add(sample[:30])
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := Parse(b)
		if errors.Is(err, ErrMalformed) {
			return
		}
		if again, err := Parse(m.Marshal()); err != nil || m.Len() != len(b) || !reflect.DeepEqual(again, m) {
			t.Errorf("%+v comes back as %+v, %v", m, again, err)
		}
	})
}
