package bidir

import (
	"net/netip"
	"slices"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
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

	written written
	lost    dirty.Epoch // of its RPA's
	stale   bool        // it has lost state since its last update
}

// written is what the table has of a route. Its tree does the rest, so that a
// change of DF writes none.
type written struct {
	out   mfib.Set
	claim uint32 // zero for none
}

func (r *rpa) write(k mfib.Key, route mfib.Route, w *written) {
	if now := (written{route.Out, r.mode.claims}); now != *w {
		r.count(w, now)
		r.mode.FIB.Set(k, route)
	}
}

// count replaces a written, and keeps the count of the routes that list each interface.
func (r *rpa) count(w *written, now written) {
	for i := range now.out.Minus(w.out).All() {
		r.listed[i]++
	}
	for i := range w.out.Minus(now.out).All() {
		r.listed[i]--
	}
	*w = now
}

// group returns a group's state, for an input to change, or nil.
func (m *Mode) group(addr netip.Addr) *group {
	g := m.groups[addr]
	if g != nil {
		g.catchUp()
	}
	return g
}

// catchUp drops the Joins on the links that have gone down or have another DF since
// it last looked, and the members of those that are down.
func (g *group) catchUp() {
	lost := g.rpa.lost.Take(&g.lost)
	if g.sources == nil {
		lost = lost.Intersect(g.route().Out)
	} else if !lost.Empty() {
		lost = lost.Intersect(g.route().Out.Union(g.sources.ifaces()))
	}
	for i := range lost.All() {
		g.stale = true
		g.clear(i)
		if l := g.rpa.mode.Link(i); l != nil {
			g.noteMembers(l)
		} else {
			g.setMembers(&tib.Link{Iface: i}, membership.Filter{})
		}
	}
}

func (g *group) followLinks() {
	if g.catchUp(); g.stale {
		g.update()
	}
}

func (g *group) followMapping() {
	if now, specific := g.rpa.mode.rpaOf(g.addr); now != g.rpa {
		g.remove()
	} else if g.setSpecific(specific) {
		g.update()
	}
}

// ensureGroup returns a group's state, or nil if it is not ours or over the limit.
func (m *Mode) ensureGroup(asker *tib.Link, addr netip.Addr) *group {
	if g := m.group(addr); g != nil {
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
	g := &group{rpa: r, addr: addr, since: m.Clock.Now(), lost: r.lost.Now()}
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
	g.catchUp()
	switch g.stale = false; {
	case g.sources != nil:
		g.sources.updateAll()
	case g.route().Out.Empty():
		g.remove()
	default:
		g.install()
	}
}

func (g *group) install() {
	g.rpa.write(g.key(), g.route(), &g.written)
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
	g.rpa.count(&g.written, written{})
	m.FIB.Dismiss(nil)
	m.ranges.DeleteGroupRoute(g.key())
	g.rpa.freeTree()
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
