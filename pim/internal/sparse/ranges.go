package sparse

import (
	"net/netip"

	"ramify/mfib"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
)

// neededRanges returns the mappings that must have a route. Each length of
// prefix in the table costs lookups a probe, so a range has none if its packets
// would meet the right fate without.
func (m *Mode) neededRanges() (needed []rpset.Mapping) {
	around := []rpset.Mapping{{Mode: rpset.SSM}} // what has no route is dropped, as in SSM
	for _, mapping := range m.RPs.Mappings() {
		for len(around) > 1 && !rpset.Covers(around[len(around)-1].Groups, mapping.Groups) {
			around = around[:len(around)-1]
		}
		outer := around[len(around)-1].Mode
		if mapping.Origin == rpset.Embedded && outer == rpset.SSM && !m.addressed {
			continue // nobody has asked for it, and there can be no source to register
		}
		if ours(mapping.Mode) && mapping.Mode != outer {
			needed = append(needed, mapping)
		}
		around = append(around, mapping)
	}
	return needed
}

// followAddresses acts on a link that may have gained or lost a global address.
func (m *Mode) followAddresses() {
	addressed := m.globalAddress().IsValid()
	if addressed != m.addressed {
		m.addressed = addressed
		needed := m.neededRanges()
		m.ranges.Retain(needed, false)
		m.ranges.Claim(needed...)
	}
}

// RangeRoute implements tib.RangeOwner. It forwards nothing. Without (*,G) state a new source
// matters only to the DR, which must register it, and to a router with (*,*,RP) state.
func (m *Mode) RangeRoute(r *tib.Range) mfib.Route {
	if r.Mode == rpset.SSM {
		return mfib.Route{}
	}
	if m.trees.Active() {
		return mfib.Route{Hold: everywhere}
	}
	return mfib.Route{Hold: m.dr}
}

// HasGroupRoute implements tib.RangeOwner.
func (m *Mode) HasGroupRoute(group netip.Addr) bool {
	g := m.groups.Get(group)
	return g != nil && g.admitted
}
