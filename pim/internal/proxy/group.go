package proxy

import (
	"net/netip"
	"slices"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/membership"
	"ramify/pim/internal/tib"
)

// A group has members below. It has a route for all sources, and one for each that a link names.
type group struct {
	m       *Mode
	addr    netip.Addr
	links   mfib.Set     // those with members
	sources []netip.Addr // those with routes, in order
	merged  membership.Filter
	since   clock.Time
}

// newGroup returns nil if there is no room.
func (m *Mode) newGroup(asker *tib.Link, addr netip.Addr) *group {
	if !m.FIB.AdmitFor(asker.Log, mfib.GroupKey(netip.Addr{}, addr)) {
		m.members.Refused()
		return nil
	}
	g := &group{m: m, addr: addr, since: m.Clock.Now()}
	m.groups.Set(addr, g)
	return g
}

func (g *group) filterOn(i mfib.Iface) (f membership.Filter) {
	if l := g.m.Link(i); l != nil {
		f = l.Members.Filter(g.addr)
	}
	return f
}

func (g *group) has(source netip.Addr) bool {
	_, found := slices.BinarySearchFunc(g.sources, source, netip.Addr.Compare)
	return found || !source.IsValid()
}

// route is that of a source, or with the zero address of those that no link names.
func (g *group) route(source netip.Addr) mfib.Route {
	r := mfib.Route{Tree: g.m.id}
	for i := range g.links.All() {
		if g.filterOn(i).Wants(source) {
			r.Out = r.Out.With(i)
		}
	}
	return r
}

func (g *group) followLinks() {
	before := g.links
	for i := range before.All() {
		if !g.filterOn(i).Any() {
			g.links = g.links.Without(i)
		}
	}
	if g.links != before {
		g.update(nil)
	}
}

// update derives the routes and the merged filter. Only an asker can add sources.
func (g *group) update(asker *tib.LinkLog) {
	if g.links.Empty() {
		g.remove()
		return
	}
	m := g.m
	var named membership.Filter
	g.merged = membership.Filter{}
	for i := range g.links.All() {
		f := g.filterOn(i)
		g.merged, named = g.merged.Union(f), named.Union(membership.Filter{Sources: f.Sources})
	}
	var routed []netip.Addr
	for _, source := range named.Sources {
		if k := mfib.GroupKey(source, g.addr); g.has(source) || asker != nil && m.FIB.AdmitFor(asker, k) {
			m.FIB.Set(k, g.route(source))
			routed = append(routed, source)
		} else {
			m.members.Refused()
		}
	}
	m.FIB.Set(mfib.GroupKey(netip.Addr{}, g.addr), g.route(netip.Addr{}))
	g.dropSources(named)
	g.sources = routed
	m.Dirty().Spend(len(routed))
	m.changed(g.addr)
}

func (g *group) dropSources(but membership.Filter) {
	for _, source := range g.sources {
		if !but.Wants(source) {
			g.m.FIB.Delete(mfib.GroupKey(source, g.addr))
			g.m.FIB.Dismiss(nil)
		}
	}
}

func (g *group) remove() {
	m := g.m
	g.dropSources(membership.Filter{})
	m.groups.Delete(g.addr)
	m.FIB.Dismiss(nil)
	m.ranges.DeleteGroupRoute(mfib.GroupKey(netip.Addr{}, g.addr))
	m.changed(g.addr)
}
