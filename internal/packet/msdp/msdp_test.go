package msdp

import (
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"testing"
)

// A Source-Active with one entry and two bytes of data, laid out by RFC 3618 12.2.1.
var sample, _ = hex.DecodeString("01001601" + "0a000009" + "00000020" + "ef010101" + "0a000001" + "4500")

func TestTheLayout(t *testing.T) {
	a := netip.MustParseAddr
	want := Message{SourceActive, a("10.0.0.9"), []Entry{{a("10.0.0.1"), a("239.1.1.1")}}, []byte{0x45, 0}}
	if got, n, err := Next(append(sample, 4, 0, 3)); err != nil || n != len(sample) || !reflect.DeepEqual(got, want) || !slices.Equal(want.Marshal(), sample) {
		t.Errorf("it reads as %+v, %d, %v; and is written as %x", got, n, err, want.Marshal())
	}
	for _, bad := range [][]byte{{1, 0, 0}, {4, 0, 4, 0}, {1, 0, 7}, {1, 0, 8, 1, 10, 0, 0, 9}} {
		if _, _, err := Next(bad); !errors.Is(err, ErrMalformed) {
			t.Errorf("%x: %v", bad, err)
		}
	}
}

func FuzzNext(f *testing.F) {
	f.Add(sample)
	f.Add([]byte{4, 0, 3, 9, 0, 4, 1})
	f.Fuzz(func(t *testing.T, stream []byte) {
		m, n, err := Next(stream)
		if err != nil || n == 0 {
			return
		}
		if _, early, err := Next(stream[:n-1]); early != 0 || err != nil {
			t.Errorf("without its last byte it has %d, %v", early, err)
		}
		if again, _, err := Next(m.Marshal()); err != nil || !reflect.DeepEqual(again, m) {
			t.Errorf("%+v comes back as %+v, %v", m, again, err)
		}
	})
}
