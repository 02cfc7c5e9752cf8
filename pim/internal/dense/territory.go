package dense

import (
	"net/netip"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/border"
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
func (m *Mode) serves(l *tib.Link) bool { return m.Up(l) && (m.domain == nil || l.DenseRegion) }

// admits reports whether a flow may come in on a link. In a Region that may be
// one of the sparse domain.
func (m *Mode) admits(l *tib.Link, k flowKey) bool {
	return m.Up(l) && !l.Bounds(k.group) && !l.SourceBoundary.Has(k.source)
}

// carries reports whether a flow, and the messages about it, may cross a link.
// It is the opposite of boundary(G), with the source boundary too.
func (m *Mode) carries(l *tib.Link, k flowKey) bool { return m.serves(l) && m.admits(l, k) }

func (m *Mode) followLink(l *tib.Link) { m.links = tib.Keep(m.links, l, m.serves(l)) }

// neededRanges returns the mappings that must have a route.
func (m *Mode) neededRanges() []rpset.Mapping {
	if m.domain != nil {
		return nil
	}
	return m.RPs.Select(ours)
}

// RangeRoute implements tib.RangeOwner. It holds the packets of flows that have no route.
func (m *Mode) RangeRoute(*tib.Range) mfib.Route { return mfib.Route{Hold: m.links} }

// HasGroupRoute implements tib.RangeOwner.
func (m *Mode) HasGroupRoute(netip.Addr) bool { return false }
