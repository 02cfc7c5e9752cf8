package dense

import (
	"net/netip"
	"slices"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/border"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
)

// This file alone decides which groups and links are the mode's.

func ours(mapping rpset.Mapping) bool { return mapping.Mode == rpset.Dense }

// owns reports whether the mode builds a group's trees.
func (m *Mode) owns(group netip.Addr) bool {
	mapping, _ := m.RPs.Lookup(group)
	if m.domain != nil {
		return border.Crosses(mapping) && inet.Routable(group)
	}
	return ours(mapping) && inet.Routable(group)
}

// serves reports whether the mode runs on a link, which may be nil or down.
func (m *Mode) serves(l *tib.Link) bool { return m.up(l) && (m.domain == nil || l.DenseRegion) }

func (m *Mode) up(l *tib.Link) bool { return l != nil && m.Link(l.Iface) == l }

// admits reports whether a flow may come in on a link. In a Region that may be
// one of the sparse domain.
func (m *Mode) admits(l *tib.Link, k flowKey) bool {
	return m.up(l) && !l.Bounds(k.group) && !inet.Covers(l.SourceBoundary, k.source)
}

// carries reports whether a flow, and the messages about it, may cross a link.
// It is the opposite of boundary(G), with the source boundary too.
func (m *Mode) carries(l *tib.Link, k flowKey) bool { return m.serves(l) && m.admits(l, k) }

func (m *Mode) followLink(l *tib.Link) {
	m.links = tib.Keep(m.links, l, m.serves(l))
	m.pimNbrs = tib.Keep(m.pimNbrs, l, m.serves(l) && len(l.Neighbors()) > 0)
}

// A groupRange has a route, which holds the packets of flows that have none.
type groupRange struct {
	key   mfib.Key
	since clock.Time
}

// neededRanges returns the prefixes that must have a route, in order.
func (m *Mode) neededRanges() (needed []netip.Prefix) {
	for _, mapping := range m.RPs.Mappings() {
		if ours(mapping) && m.domain == nil {
			needed = append(needed, mapping.Groups)
		}
	}
	return needed
}

func (m *Mode) releaseRanges(needed []netip.Prefix) {
	for _, r := range m.ranges.Values() {
		if _, found := slices.BinarySearchFunc(needed, r.key.Groups, netip.Prefix.Compare); !found {
			m.ranges.Delete(r.key.Groups)
			m.FIB.Delete(r.key)
			m.FIB.Dismiss()
		}
	}
}

func (m *Mode) claimRanges(needed []netip.Prefix) {
	for _, groups := range needed {
		if m.ranges.Get(groups) == nil {
			m.ranges.Set(groups, &groupRange{mfib.Key{Groups: groups}, m.Clock.Now()})
			m.FIB.Admit()
		}
	}
	m.installRanges()
}

func (m *Mode) installRanges() {
	for _, r := range m.ranges.Values() {
		m.FIB.Set(r.key, mfib.Route{Hold: m.links})
	}
}
