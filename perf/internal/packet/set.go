package packet

import (
	"cmp"
	"fmt"
	"iter"
	"math/bits"
	"net/netip"
	"slices"
	"strings"

	"ramify/internal/packet/inet"
	"ramify/perf/internal/unit"
)

// A Set is ranges that are in order and apart. Nil is empty.
type Set []Range

// One returns the set of a single address.
func One(a netip.Addr) Set { return Set{{a, 1}} }

// Union returns the addresses of all the sets.
func Union(sets ...Set) (all Set) {
	for _, r := range slices.SortedFunc(slices.Values(slices.Concat(sets...)), func(a, b Range) int { return a.First.Compare(b.First) }) {
		if n := len(all) - 1; n >= 0 && withLow(all[n].First, low(r.First)) == r.First && int(low(r.First)-low(all[n].First)) <= all[n].Count {
			all[n].Count = max(all[n].Count, int(low(r.First)-low(all[n].First))+r.Count)
		} else {
			all = append(all, r)
		}
	}
	return all
}

// parseSet reads ranges of one family with commas between, of which unfit finds the fault of each.
func parseSet(text string, unfit func(item string, r Range) error) (s Set, err error) {
	for item := range strings.SplitSeq(text, ",") {
		r, err := ParseRange(strings.TrimSpace(item))
		if err == nil {
			err = unfit(item, r)
		}
		if err != nil {
			return nil, err
		}
		if s = append(s, r); r.Family() != s.Family() {
			return nil, fmt.Errorf("%q mixes IPv4 and IPv6; give each family a stream or receiver of a plan", text)
		}
	}
	if s = Union(s); s.Count() > MaxFlows {
		return nil, fmt.Errorf("%q has more than %s addresses; choose fewer", text, unit.Count(MaxFlows))
	}
	return s, nil
}

// ParseGroups reads groups that a router may forward.
func ParseGroups(text string) (Set, error) {
	return parseSet(text, func(item string, r Range) error {
		if !inet.Routable(r.First) || !inet.Routable(r.Last()) {
			return fmt.Errorf("%q is not all routable multicast; choose groups such as 239.1.1.1 or ff05::1", item)
		}
		return nil
	})
}

// ParseSources reads unicast addresses of a family.
func ParseSources(text string, f inet.Family) (Set, error) {
	unicast := func(a netip.Addr) bool { return a.IsGlobalUnicast() || a.IsLinkLocalUnicast() }
	return parseSet(text, func(item string, r Range) error {
		if r.Family() != f || !unicast(r.First) || !unicast(r.Last()) {
			return fmt.Errorf("%q is not unicast %v; the groups set the family", item, f)
		}
		return nil
	})
}

// First returns the lowest address, or zero.
func (s Set) First() netip.Addr {
	if len(s) == 0 {
		return netip.Addr{}
	}
	return s[0].First
}

// Family returns that of the first address, or IPv4.
func (s Set) Family() inet.Family { return inet.FamilyOf(cmp.Or(s.First(), netip.IPv4Unspecified())) }

// Count returns the number of addresses.
func (s Set) Count() (n int) {
	for _, r := range s {
		n += r.Count
	}
	return n
}

// At returns the address that has n before it.
func (s Set) At(n int) netip.Addr {
	for n >= s[0].Count {
		n, s = n-s[0].Count, s[1:]
	}
	return s[0].At(n)
}

// Contains reports whether an address is in the set.
func (s Set) Contains(a netip.Addr) bool {
	at, found := slices.BinarySearchFunc(s, a, func(r Range, a netip.Addr) int { return r.First.Compare(a) })
	return found || at > 0 && s[at-1].Contains(a)
}

// Overlaps reports whether two sets share an address.
func (s Set) Overlaps(other Set) bool { return Union(s, other).Count() < s.Count()+other.Count() }

// All returns the addresses in order.
func (s Set) All() iter.Seq[netip.Addr] { return s.Without(nil) }

// Without returns the addresses that another set lacks.
func (s Set) Without(other Set) iter.Seq[netip.Addr] {
	return func(yield func(netip.Addr) bool) {
		for _, r := range s {
			for n := range r.Count {
				if a := r.At(n); !other.Contains(a) && !yield(a) {
					return
				}
			}
		}
	}
}

// Prefixes returns those that cover exactly the set.
func (s Set) Prefixes() (all []netip.Prefix) {
	for _, r := range s {
		for n := 0; n < r.Count; {
			a := r.At(n)
			hostBits := min(bits.TrailingZeros32(low(a)), bits.Len(uint(r.Count-n))-1)
			all, n = append(all, netip.PrefixFrom(a, a.BitLen()-hostBits)), n+1<<hostBits
		}
	}
	return all
}

func (s Set) String() string {
	var items []string
	for _, r := range s {
		items = append(items, r.String())
	}
	return strings.Join(items, ",")
}

// A span is a Range as the loops over frames need it.
type span struct {
	high       [12]byte // what precedes the last 32 bits, in IPv6
	sum        inet.Sum // of that
	low, count uint32
	size       int // of an address
}

func (s Set) spans() (all []span) {
	for _, r := range s {
		next := span{low: low(r.First), count: uint32(r.Count), size: r.First.BitLen() / 8}
		if r.First.Is6() {
			next.high = [12]byte(r.First.AsSlice())
			next.sum = inet.Sum(inet.Sum(0).Add(next.high[:]).Fold())
		}
		all = append(all, next)
	}
	return all
}

func (s *span) has(address []byte) bool {
	return len(address) == s.size && be.Uint32(address[s.size-4:])-s.low < s.count && (s.size == 4 || [12]byte(address) == s.high)
}

// A Matcher is a Set for the bytes of addresses. One thread may use it.
type Matcher struct {
	spans []span
	last  int // the one that matched, where the next search starts
}

// Matcher returns one for the set.
func (s Set) Matcher() *Matcher { return &Matcher{spans: s.spans()} }

// Has reports whether an address is in the set.
func (m *Matcher) Has(address []byte) bool {
	for range m.spans {
		if m.spans[m.last].has(address) {
			return true
		}
		if m.last++; m.last == len(m.spans) {
			m.last = 0
		}
	}
	return false
}
