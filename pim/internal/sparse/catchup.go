package sparse

import (
	"net/netip"

	"ramify/pim/internal/border"
	"ramify/pim/internal/dirty"
)

// This file lets entries follow an event in their own time. Inputs find them by
// group and source, which first drop what they had on the links that have gone.

// group returns a group's state, for an input to change, or nil.
func (m *Mode) group(addr netip.Addr) *group {
	g := m.groups.Get(addr)
	if g != nil {
		g.catchUp()
	}
	return g
}

// source does the same for a source.
func (g *group) source(addr netip.Addr) *source {
	s := g.m.sources[flow{addr, g.addr}]
	if s != nil {
		s.catchUp()
	}
	return s
}

func (g *group) catchUp() {
	lost := g.m.lost.Take(&g.lost)
	if lost.Empty() {
		return
	}
	held := lost.Intersect(g.members.Union(g.joins.Joins()))
	for i := range held.All() {
		g.joins.Clear(i)
	}
	g.members = g.members.Minus(lost)
	g.stale = g.asserts.Forget(lost) || !held.Empty() || g.stale
}

func (s *source) catchUp() {
	lost := s.group.m.lost.Take(&s.lost)
	if lost.Empty() {
		return
	}
	held := lost.Intersect(s.members.Union(s.excluded).Union(s.joins.Joins()).Union(s.prunes.Ifaces()).Union(only(s.arrival)))
	for i := range held.All() {
		s.joins.Clear(i)
		s.prunes.Clear(i)
	}
	if s.arrival != nil && lost.Has(s.arrival.Iface) {
		s.arrival = nil
	}
	s.members, s.excluded = s.members.Minus(lost), s.excluded.Minus(lost)
	s.stale = s.asserts.Forget(lost) || !held.Empty() || s.stale
}

// followLinks updates those of a group's entries that had state on a link that has gone.
func (g *group) followLinks() {
	dirty.Each(g.m.Dirty(), "link", &g.sources, func(s *source) {
		if s.catchUp(); s.stale {
			s.update()
		}
	})
	if g.catchUp(); g.stale {
		g.update()
	}
}

// displaced reports whether the group's mapping now gives it another mode.
func (g *group) displaced() bool {
	mapping, mapped := g.m.RPs.Lookup(g.addr)
	if !mapped && g.learned && g.sources.Len() > 0 {
		return false // its source trees need no RP
	}
	return mapping.Mode != g.mode || border.Crosses(mapping) != g.crosses
}

// Orphaned reports whether a group that has no mapping keeps the trees of one that was learned.
func (m *Mode) Orphaned(addr netip.Addr) bool {
	g := m.groups.Get(addr)
	return g != nil && g.learned && !g.displaced()
}

// release is remove for a group that is displaced, and may have many sources.
func (g *group) release() {
	if !g.displaced() {
		return
	}
	dirty.Each(g.m.Dirty(), "release", &g.sources, func(s *source) {
		if g.displaced() {
			s.remove()
		}
	})
	g.removeSharedTree()
}
