package inet

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// naiveSum adds a byte at a time, and carries after each.
func naiveSum(b []byte) uint16 {
	sum := 0
	for i, octet := range b {
		if sum += int(octet) << (8 * (1 - i%2)); sum > 0xffff {
			sum -= 0xffff
		}
	}
	return uint16(sum)
}

func TestSumMatchesANaiveOne(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b := rapid.SliceOfN(rapid.OneOf(rapid.Byte(), rapid.Just[byte](0xff)), 0, 100).Draw(t, "data")
		cut := 2 * rapid.IntRange(0, len(b)/2).Draw(t, "words in the first part")
		sum := Sum(0).Add(b[:cut]).Add(b[cut:])
		if got, want := sum.Fold(), naiveSum(b); got != want {
			t.Fatalf("sum is %#04x, want %#04x", got, want)
		}
		field := binary.BigEndian.AppendUint16(nil, sum.Checksum())
		if got := Sum(0).Add(field).Add(b).Checksum(); got != 0 {
			t.Fatalf("data with its checksum verifies as %#04x", got)
		}
	})
}

func TestFoldCarriesTwice(t *testing.T) {
	if got := Sum(0x1ffff).Fold(); got != 1 {
		t.Errorf("0x1ffff folds to %#04x, want 1", got)
	}
}

func TestPseudoHeader(t *testing.T) {
	for _, c := range []struct {
		src, dst string
		length   int
		rest     []byte
	}{
		{"192.0.2.1", "239.1.2.3", 0x1234, []byte{0, 17, 0x12, 0x34}},
		{"2001:db8::1", "ff0e::123", 0x12345, []byte{0, 1, 0x23, 0x45, 0, 0, 0, 17}},
	} {
		src, dst := netip.MustParseAddr(c.src), netip.MustParseAddr(c.dst)
		want := naiveSum(slices.Concat(src.AsSlice(), dst.AsSlice(), c.rest))
		if got := PseudoHeader(src, dst, UDP, c.length).Fold(); got != want {
			t.Errorf("%v to %v sums to %#04x, want %#04x", src, dst, got, want)
		}
	}
}
