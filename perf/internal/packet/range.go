package packet

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"strings"

	"ramify/internal/packet/inet"
	"ramify/perf/internal/unit"
)

// MaxFlows bounds a Range, and the pairs of source and group in a Stream.
const MaxFlows = 1 << 24

// A Range is consecutive addresses that differ only in their last 32 bits. The
// zero value is empty.
type Range struct {
	First netip.Addr
	Count int
}

// ParseRange reads an address, a prefix, FIRST-LAST or FIRST+COUNT.
func ParseRange(text string) (Range, error) {
	first, rest := text, ""
	if at := strings.IndexAny(text, "/-+"); at >= 0 {
		first, rest = text[:at], text[at:]
	}
	a, err := netip.ParseAddr(first)
	count, ok := countOf(a, rest)
	switch {
	case err != nil || !ok || a.Zone() != "" || a.Is4In6():
		return Range{}, fmt.Errorf("%q is not a range; write an address, a prefix without host bits, FIRST-LAST or FIRST+COUNT", text)
	case count > MaxFlows:
		return Range{}, fmt.Errorf("%q has more than %s addresses; choose fewer", text, unit.Count(MaxFlows))
	case uint64(low(a))+count-1 > math.MaxUint32:
		return Range{}, fmt.Errorf("%q overflows the last 32 bits of the address; start lower", text)
	}
	return Range{a, int(count)}, nil
}

// countOf reads what follows the first address of a range.
func countOf(first netip.Addr, rest string) (count uint64, ok bool) {
	switch {
	case !first.IsValid():
		return 0, false
	case rest == "":
		return 1, true
	case rest[0] == '+':
		count, err := unit.ParseCount(rest[1:])
		return count, err == nil
	case rest[0] == '/':
		p, err := netip.ParsePrefix(first.String() + rest)
		return 1 << min(first.BitLen()-p.Bits(), 32), err == nil && p == p.Masked()
	}
	last, err := netip.ParseAddr(rest[1:])
	if err != nil || last.BitLen() != first.BitLen() || last.Less(first) {
		return 0, false
	}
	if withLow(first, low(last)) != last {
		return math.MaxUint64, true
	}
	return uint64(low(last)-low(first)) + 1, true
}

func low(a netip.Addr) uint32 {
	b := a.As16()
	return binary.BigEndian.Uint32(b[12:])
}

func withLow(a netip.Addr, low uint32) netip.Addr {
	b := a.As16()
	binary.BigEndian.PutUint32(b[12:], low)
	if a.Is4() {
		return netip.AddrFrom4([4]byte(b[12:]))
	}
	return netip.AddrFrom16(b)
}

// Family returns the family of a range that is not empty.
func (r Range) Family() inet.Family { return inet.FamilyOf(r.First) }

// At returns the address that is n after the first.
func (r Range) At(n int) netip.Addr { return withLow(r.First, low(r.First)+uint32(n)) }

// Last returns the last address.
func (r Range) Last() netip.Addr { return r.At(r.Count - 1) }

// Contains reports whether an address is in the range.
func (r Range) Contains(a netip.Addr) bool {
	return r.Count > 0 && a.Compare(r.First) >= 0 && a.Compare(r.Last()) <= 0
}

func (r Range) String() string {
	if r.Count == 1 {
		return r.First.String()
	}
	return fmt.Sprintf("%v+%d", r.First, r.Count)
}
