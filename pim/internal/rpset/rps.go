package rpset

import (
	"net/netip"
	"slices"
)

// RPs returns those of the mappings in force that pass a test, in order and once each.
func (s *Set) RPs(of func(Mapping) bool) (rps []netip.Addr) {
	for i, m := range s.mappings {
		if of(m) {
			rps = append(append(rps, m.RP), s.details[i].hashed...)
		}
	}
	slices.SortFunc(rps, netip.Addr.Compare)
	return slices.DeleteFunc(slices.Compact(rps), func(rp netip.Addr) bool { return !rp.IsValid() })
}

// Select returns those of the mappings in force that pass a test.
func (s *Set) Select(of func(Mapping) bool) []Mapping {
	return slices.DeleteFunc(slices.Clone(s.mappings), func(m Mapping) bool { return !of(m) })
}
