package ump

import (
	"net/netip"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/assert"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/joinprune"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// A group is the (*,G) state of RFC 7761 4.1.2, and has a route. An event changes
// one of its machines and then calls update, which derives the rest.
type group struct {
	root  *root
	addr  netip.Addr
	quota *tib.FlowQuota // where it counts as a flow, if it was only heard of
	since clock.Time
	lost  dirty.Epoch // of the mode's

	members  mfib.Set // local_receiver_include(*,G)
	joins    joinprune.Downstream
	asserts  assert.Machine
	upstream joinprune.Upstream
	flows    ordered.Map[netip.Addr, *flow] // by source; only a border router has any

	tree         *tree
	out          mfib.Set
	decapsulated uint64 // packets, which no route has counted
}

// A cause says which limit an entry counts against.
type cause uint8

const (
	asked cause = iota // by a Join or a membership
	heard              // of data or an Assert
)

// admit counts an entry, if there is room for it.
func (m *Mode) admit(log *tib.LinkLog, k mfib.Key, c cause) bool {
	if c == asked {
		return m.FIB.AdmitFor(log, k)
	}
	why, ok := m.FIB.AdmitFlow(&log.Flows)
	if !ok {
		log.RefuseFor(k.Groups.Addr(), why, k.Source, "no room for "+k.String())
	}
	return ok
}

// ensureGroup returns nil if there is no room. A group that it makes needs an update.
func (r *root) ensureGroup(log *tib.LinkLog, addr netip.Addr, c cause) *group {
	m := r.m
	g := m.group(addr)
	if g == nil && inet.Routable(addr) && m.admit(log, mfib.GroupKey(netip.Addr{}, addr), c) {
		g = &group{root: r, addr: addr, since: m.Clock.Now(), lost: m.lost.Now(), tree: r.usual}
		if c == heard {
			g.quota = &log.Flows
		}
		g.asserts.Init(m.asserts, assert.Shared, g)
		g.upstream.Init(m.Clock, g)
		m.groups[addr] = g
		r.groups.Add(g)
	}
	return g
}

// group returns a group's state, for an input to change, or nil.
func (m *Mode) group(addr netip.Addr) *group {
	g := m.groups[addr]
	if g != nil {
		g.catchUp()
	}
	return g
}

// catchUp drops what the group had on the links that have gone since it last looked.
func (g *group) catchUp() {
	lost := g.root.m.lost.Take(&g.lost)
	for i := range lost.Intersect(g.joins.Joins()).All() {
		g.joins.Clear(i)
	}
	g.members = g.members.Minus(lost)
	g.asserts.Forget(lost)
}

// release removes the group if it maps elsewhere.
func (g *group) release() {
	if g.root.retired || g.root.m.rootOf(g.addr) != g.root {
		g.remove()
	}
}

// immediateOlist is the macro of RFC 7761 4.1.5.
func (g *group) immediateOlist() mfib.Set {
	served := g.members.Intersect(g.root.m.dr.Union(g.asserts.In(assert.Winner)))
	return g.joins.Joins().Union(served).Minus(g.asserts.In(assert.Loser).Minus(g.root.rpfSet()))
}

// rpfPrime is RPF'(*,G).
func (g *group) rpfPrime() joinprune.Peer {
	path := g.root.path
	if state, winner := g.asserts.On(path.Link); state == assert.Loser {
		return path.Link.Peer(winner.Addr)
	}
	return path.Neighbor
}

func (g *group) update() {
	g.catchUp()
	g.asserts.Review()
	olist, via, old := g.immediateOlist(), g.rpfPrime(), g.tree
	out := olist.Minus(g.root.rpfSet())
	g.tree, g.out = g.root.follow(via), out
	g.root.m.FIB.Set(g.Key(), g.tree.route(out))
	for _, f := range g.flows.Values() {
		f.update()
	}
	if old.leave(); !out.Empty() {
		g.root.m.recall(g.addr)
	}

	// An Assert winner may have had no Join yet, so it gets one without delay.
	g.upstream.Update(!olist.Empty(), via)
	g.collect()
}

// collect removes the group if it holds nothing.
func (g *group) collect() {
	if g.members.Empty() && g.joins.Joins().Empty() && g.asserts.Idle() && g.flows.Len() == 0 {
		g.remove()
	}
}

// remove ends all the group's state, with a Prune and AssertCancels.
func (g *group) remove() {
	r, m := g.root, g.root.m
	for _, f := range g.flows.Values() {
		f.remove()
	}
	delete(m.groups, g.addr)
	r.groups.Delete(g)
	m.ranges.DeleteGroupRoute(g.Key())
	m.FIB.Dismiss(g.quota)
	g.tree.leave()
	g.joins.Stop()
	g.asserts.Stop()
	g.upstream.Update(false, joinprune.Peer{})
	r.collect()
}

// Key implements assert.Entry.
func (g *group) Key() mfib.Key { return mfib.GroupKey(netip.Addr{}, g.addr) }

// Send implements joinprune.Entry. The entry is sparse mode's, for the sake of
// the routers that know no other.
func (g *group) Send(to joinprune.Peer, a joinprune.Action) {
	to.Send(a, wire.Group{Prefix: g.Key().Groups}, wire.Source{Addr: g.root.path.Addr, Sparse: true, Wildcard: true, RPT: true})
}

// TimedOut implements joinprune.Entry and assert.Entry.
func (g *group) TimedOut() { g.update() }
