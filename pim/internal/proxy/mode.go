// Package proxy is the forwarding of an IGMP and MLD proxy (RFC 4605), for one family.
//
// Its links form an mfib.Tree: the upstream interface stands for the way to an RPA, and
// being querier for being DF. So every packet from below goes upstream with no state,
// and a group has routes only for its members.
package proxy

import (
	"iter"
	"net/netip"

	"ramify/mfib"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/membership"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
	"ramify/pim/status"
	"ramify/pim/wire"
)

// Mode implements tib.Mode.
type Mode struct {
	*tib.Router
	changed func(group netip.Addr)
	ranges  *tib.Ranges
	groups  ordered.Map[netip.Addr, *group]
	members tib.MemberFeed

	id   mfib.TreeID // NoTree until a range is the proxy's
	tree mfib.Tree
}

// New returns the mode with no state. It calls changed when Wanted may have.
func New(r *tib.Router, changed func(group netip.Addr)) *Mode {
	m := &Mode{Router: r, changed: changed}
	m.ranges = tib.NewRanges(r, m)
	m.members.Init(r, m)
	return m
}

func ours(m rpset.Mapping) bool { return m.Mode == rpset.Proxy }

func (m *Mode) proxies(group netip.Addr) bool {
	mapping, _ := m.RPs.Lookup(group)
	return ours(mapping) && m.id != mfib.NoTree
}

// Wanted returns a group's record in the membership database (4.1).
func (m *Mode) Wanted(group netip.Addr) (f membership.Filter) {
	if g := m.groups.Get(group); g != nil {
		f = g.merged
	}
	return f
}

// SetUpstream names the one interface that leads to the provider, or none.
func (m *Mode) SetUpstream(upstream mfib.Set) {
	if upstream != m.tree.RPF {
		m.tree.RPF = upstream
		m.writeTree()
		m.ReportAll()
	}
}

// Upstream returns what SetUpstream was given.
func (m *Mode) Upstream() mfib.Set { return m.tree.RPF }

// ReportAll calls changed for every group.
func (m *Mode) ReportAll() {
	dirty.Each(m.Dirty(), "report", &m.groups, func(g *group) { m.changed(g.addr) })
}

// FollowQuerier forwards on a link exactly while this router is its querier (3).
func (m *Mode) FollowQuerier(l *tib.Link) {
	querier := l.Members.Querier()
	below := tib.Keep(m.tree.DF, l, m.Up(l) && querier == l.Self())
	if below == m.tree.DF {
		return
	}
	if m.tree.DF = below; m.Up(l) && querier != l.Self() && m.ranges.Len() > 0 {
		l.Log.Warn("the proxy does not forward here, since a lower address is querier", querier)
	}
	m.writeTree()
}

func (m *Mode) writeTree() {
	if m.id != mfib.NoTree {
		m.FIB.SetTree(m.id, m.tree)
	}
}

// Release implements tib.Mode.
func (m *Mode) Release() {
	m.ranges.Retain(m.RPs.Select(ours), false)
	dirty.Each(m.Dirty(), "mapping", &m.groups, func(g *group) { m.Settle(g.addr) })
}

// Settle implements tib.Mode.
func (m *Mode) Settle(addr netip.Addr) {
	if g := m.groups.Get(addr); g != nil && !m.proxies(addr) {
		g.remove()
	}
}

// Forget implements tib.Mode. A source goes with its group.
func (m *Mode) Forget(k mfib.Key) bool {
	g := m.groups.Get(k.Groups.Addr())
	if g != nil {
		g.remove()
	}
	return g != nil
}

// Claim implements tib.Mode.
func (m *Mode) Claim() {
	mappings := m.RPs.Select(ours)
	if len(mappings) > 0 && m.id == mfib.NoTree {
		m.FIB.ReclaimTrees()
		m.id = m.FIB.NewTree()
		m.writeTree()
	}
	if len(mappings) > 0 && m.id != mfib.NoTree {
		m.ranges.Claim(mappings...)
		m.members.All()
	}
}

// RangeRoute implements tib.RangeOwner.
func (m *Mode) RangeRoute(*tib.Range) mfib.Route { return mfib.Route{Tree: m.id} }

// HasGroupRoute implements tib.RangeOwner.
func (m *Mode) HasGroupRoute(group netip.Addr) bool { return m.groups.Get(group) != nil }

// LinkUp implements tib.Mode.
func (m *Mode) LinkUp(l *tib.Link) {
	if m.FollowQuerier(l); m.ranges.Len() > 0 {
		m.members.Link(l)
	}
}

// LinkDown implements tib.Mode.
func (m *Mode) LinkDown(l *tib.Link) {
	m.FollowQuerier(l)
	if m.groups.Len() > 0 { // not at once, since the link may only be restarting
		dirty.Later(m.Dirty(), "link", &m.groups, (*group).followLinks)
	}
}

// MembershipChanged implements tib.Mode.
func (m *Mode) MembershipChanged(l *tib.Link, addr netip.Addr, _ []netip.Addr) {
	if m.ranges.Len() == 0 {
		return
	}
	g, wants := m.groups.Get(addr), l.Members.Filter(addr).Any()
	if g == nil && wants && m.proxies(addr) {
		g = m.newGroup(l, addr)
	}
	if g != nil {
		g.links = tib.Keep(g.links, l, wants)
		g.update(l.Log)
	}
}

// JoinPrune implements tib.Mode. A proxy hears only hosts.
func (m *Mode) JoinPrune(l *tib.Link, from netip.Addr, msg *wire.JoinPrune, set *wire.GroupSet) {
	if group := set.Group.Prefix.Addr(); m.ranges.Len() > 0 && m.proxies(group) && l.Addressed(msg) {
		l.Log.RefuseFor(group, tib.UnknownGroup, from, group.String()+" is the proxy's, which takes no Joins; make that router a proxy too")
	}
}

// Stop implements tib.Mode.
func (m *Mode) Stop() {
	m.members.Stop()
	m.ranges.Clear()
	for _, g := range m.groups.Values() {
		g.remove()
	}
}

// Keys implements tib.Mode.
func (m *Mode) Keys() iter.Seq[mfib.Key] {
	return func(yield func(mfib.Key) bool) {
		for k := range m.ranges.Keys() {
			if !yield(k) {
				return
			}
		}
		for g := range m.groups.All() {
			for _, source := range append([]netip.Addr{{}}, g.sources...) {
				if !yield(mfib.GroupKey(source, g.addr)) {
					return
				}
			}
		}
	}
}

// Describe implements tib.Mode.
func (m *Mode) Describe(k mfib.Key) (s status.Route, ok bool) {
	if g := m.groups.Get(k.Groups.Addr()); g != nil && k.Groups.IsSingleIP() && g.has(k.Source) {
		route := g.route(k.Source)
		s = m.FIB.Describe(k, route.On(m.tree))
		s.Joined, s.Downstream = g.merged.Wants(k.Source) && !m.tree.RPF.Empty(), m.FIB.Hosts(route.Out, "member")
		s.Uptime = status.SecondsOf(m.Clock.Since(g.since))
	} else if r := m.ranges.At(k); r != nil {
		s = m.FIB.Describe(k, mfib.Route{}.On(m.tree))
		s.Uptime = status.SecondsOf(m.Clock.Since(r.Since))
	} else {
		return s, false
	}
	s.Mode = string(rpset.Proxy)
	for i := range m.tree.RPF.All() {
		s.RPF = m.FIB.Names[i]
	}
	return s, true
}

// PathsChanged implements tib.Mode.
func (*Mode) PathsChanged(netip.Prefix) {}

// NeighborChanged implements tib.Mode.
func (*Mode) NeighborChanged(*tib.Link, *neighbor.Neighbor, neighbor.Event) {}

// Receive implements tib.Part.
func (*Mode) Receive(*tib.Message) bool { return false }

// Announce implements tib.Mode.
func (*Mode) Announce(*wire.Hello) {}

// Data implements tib.Mode. None of its routes signals.
func (*Mode) Data(*tib.Data) bool { return false }
