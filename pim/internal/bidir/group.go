package bidir

import (
	"net/netip"
	"slices"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/joinprune"
	"ramify/pim/internal/membership"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// A group is the group state of RFC 5015 3.1.3. It exists while any interface
// has members, a Join or source state, whether or not this router is DF there.
type group struct {
	rpa        *rpa
	addr       netip.Addr
	members    mfib.Set // local_receiver_include(*,G,I)
	downstream joinprune.Downstream
	upstream   joinprune.Upstream
	sources    *sourceSet // nil in plain BIDIR
	since      clock.Time
}

// ensureGroup returns a group's state, or nil if it is not ours or over the limit.
func (m *Mode) ensureGroup(asker *tib.Link, addr netip.Addr) *group {
	if g := m.groups[addr]; g != nil {
		return g
	}
	r, specific := m.rpaOf(addr)
	if r == nil {
		return nil
	}
	if !m.FIB.AdmitFor(asker.Log, mfib.GroupKey(netip.Addr{}, addr)) {
		m.members.Refused()
		return nil
	}
	g := &group{rpa: r, addr: addr, since: m.Clock.Now()}
	if specific {
		g.ensureSources().specific = true
	}
	if m.members.Waiting() { // it may have members that were refused
		g.noteAllMembers()
	}
	g.upstream.Init(m.Clock, g)
	m.groups[addr] = g
	r.groups.Set(addr, g)
	return g
}

func (g *group) key() mfib.Key { return mfib.GroupKey(netip.Addr{}, g.addr) }

// route is olist(G) before the tree narrows it and adds the RPF interface.
func (g *group) route() mfib.Route {
	return mfib.Route{Out: g.downstream.Joins().Union(g.members), Tree: g.rpa.tree}
}

// noteMembers records what a link's hosts want. In a plain range any interest,
// whatever its source filter, is in the whole group.
func (g *group) noteMembers(l *tib.Link) {
	filter := l.Members.Filter(g.addr)
	if !g.specific() {
		filter = membership.Filter{Exclude: filter.Any()}
	}
	g.setMembers(l, filter)
}

func (g *group) noteAllMembers() {
	for l := range g.rpa.mode.Links() {
		g.noteMembers(l)
	}
}

func (g *group) setMembers(l *tib.Link, filter membership.Filter) {
	if g.members = g.members.Without(l.Iface); filter.Exclude {
		g.members = g.members.With(l.Iface)
	}
	if g.sources != nil {
		g.sources.setMembers(l, filter)
	}
}

// clear moves an interface's downstream machines to NoInfo.
func (g *group) clear(iface mfib.Iface) {
	g.downstream.Clear(iface)
	if g.sources != nil {
		g.sources.clear(iface)
	}
}

// update derives the routes and the upstream state from the rest.
func (g *group) update() {
	switch {
	case g.sources != nil:
		g.sources.updateAll()
	case g.route().Out.Empty():
		g.remove()
	default:
		g.install()
	}
}

func (g *group) install() {
	g.rpa.mode.FIB.Set(g.key(), g.route())
	g.upstream.Update(g.joinDesired(), g.rpa.rpfDF())
}

// joinDesired is JoinDesired(G), as SSBIDIR 3.3.4 extends it.
func (g *group) joinDesired() bool {
	return g.rpa.serves(g.route()) || g.sources != nil && g.sources.wanted > 0 && !g.sources.mayJoinSources()
}

// dfRestarted is the event "GenID changes" in each upstream machine.
func (g *group) dfRestarted(df joinprune.Peer) {
	g.upstream.Override(df)
	if g.sources != nil {
		for _, s := range g.sources.byAddr.Values() {
			s.upstream.Override(df)
			s.rptUpstream.Restarted(df)
		}
	}
}

func (g *group) remove() {
	m := g.rpa.mode
	if g.sources != nil {
		g.sources.stop()
	}
	g.downstream.Stop()
	g.upstream.Update(false, joinprune.Peer{})
	delete(m.groups, g.addr)
	g.rpa.groups.Delete(g.addr)
	m.FIB.Dismiss(nil)
	m.ranges.DeleteGroupRoute(g.key())
}

func (g *group) encoded() wire.Group { return wire.Group{Prefix: g.key().Groups, Bidir: true} }

// Send implements joinprune.Entry.
func (g *group) Send(to joinprune.Peer, a joinprune.Action) {
	var pruned []netip.Addr
	if g.sources != nil {
		pruned = g.sources.pruned()
	}
	to.SendShared(a, g.encoded(), g.rpa.addr, slices.Values(pruned))
}

// TimedOut implements joinprune.Entry.
func (g *group) TimedOut() { g.update() }
