package sparse

import (
	"net/netip"

	"ramify/mfib"
	"ramify/pim/internal/assert"
	"ramify/pim/internal/border"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/joinprune"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/rpf"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// A group holds the sources of one group, and its (*,G) state (4.1.2) if it has
// any. It lasts as long as either.
type group struct {
	m     *Mode
	addr  netip.Addr
	mode  rpset.Mode // empty for a group that only a range's route covers
	rp    *rpf.Path  // leads nowhere if there is no RP, as in SSM
	view  view
	since clock.Time
	lost  dirty.Epoch // of the mode's
	stale bool        // it has lost state since its last update

	crosses bool // it runs in dense mode in a border router's region
	learned bool // its latest mapping was
	sought  bool // seeksSources, as of the last update

	admitted bool     // there is (*,G) state, and a route for it
	members  mfib.Set // local_receiver_include(*,G)
	joins    joinprune.Downstream
	asserts  assert.Machine
	upstream upstream

	// So that no event of the group need look at all its sources, each is also
	// in those of the other sets that apply.
	sources     ordered.Set[*source]
	filtered    ordered.Set[*source] // hosts include or exclude it
	prunedBelow ordered.Set[*source] // its downstream (S,G,rpt) state is not NoInfo
	prunedAbove ordered.Set[*source] // its upstream (S,G,rpt) state is Pruned
}

// A view is the group's macros (4.1.5), which are all that its sources depend on.
type view struct {
	toRP    tib.Path       // its Link is RPF_interface(RP(G))
	rpf     joinprune.Peer // RPF'(*,G)
	members mfib.Set       // local_receiver_include(*,G)
	joins   mfib.Set       // joins(*,G)
	include mfib.Set       // pim_include(*,G)
	lost    mfib.Set       // lost_assert(*,G)

	inherited border.Branch // from (*,*,RP)
}

func (v *view) immediateOlist() mfib.Set { return v.joins.Union(v.include).Minus(v.lost) }
func (v *view) sharedJoins() mfib.Set    { return v.joins.Union(v.inherited.Joins) }
func (v *view) sharedOlist() mfib.Set    { return v.sharedJoins().Union(v.include).Minus(v.lost) }
func (v *view) rptJoinDesired() bool     { return v.inherited.Joined || !v.immediateOlist().Empty() }

// ensureGroup returns a group of ours, or nil. One that it makes lasts only
// until the next collect, unless it gains state.
func (m *Mode) ensureGroup(addr netip.Addr) *group {
	m.Router.Settle(addr)
	if g := m.group(addr); g != nil && ours(g.mode) {
		return g
	}
	if mapping, _ := m.RPs.Lookup(addr); ours(mapping.Mode) {
		return m.newGroup(addr, mapping)
	}
	return nil
}

func (m *Mode) newGroup(addr netip.Addr, mapping rpset.Mapping) *group {
	g := &group{m: m, addr: addr, mode: mapping.Mode, crosses: border.Crosses(mapping), learned: mapping.Origin.Learned(), lost: m.lost.Now()}
	g.rp = m.paths.Follow(mapping.RP, g)
	g.asserts.Init(m.asserts, assert.Shared, g)
	g.upstream.Init(m.Clock, g)
	g.view = g.macros()
	m.groups.Set(addr, g)
	return g
}

// admit makes room for (*,G) state, and reports whether there is any.
func (g *group) admit(asker *tib.LinkLog) bool {
	if !g.admitted && g.m.FIB.AdmitFor(asker, g.Key()) {
		g.admitted, g.since = true, g.m.Clock.Now()
	}
	return g.admitted
}

func (g *group) ssm() bool { return g.mode == rpset.SSM }

// setRP follows a change of RP(G). The caller updates the group and its sources.
func (g *group) setRP(mapping rpset.Mapping) {
	if mapping.Mode != "" {
		g.learned = mapping.Origin.Learned()
	}
	addr := mapping.RP
	if addr == g.rp.Addr {
		return
	}
	g.m.paths.Leave(g.rp, g)
	g.rp = g.m.paths.Follow(addr, g)
	g.update()
	g.upstream.Refresh() // even to the same neighbour, since a Join names the RP
	dirty.Each(g.m.Dirty(), "RP", &g.sources, (*source).rpChanged)
}

func (g *group) macros() view {
	toRP := g.inside(g.rp)
	lost := g.asserts.In(assert.Loser).Minus(only(toRP.Link))
	serves := g.m.dr.Minus(lost).Union(g.asserts.In(assert.Winner))
	peer, _ := rpfPrime(toRP, &g.asserts)
	return view{
		toRP: toRP.Path, rpf: peer, members: g.members, joins: g.joins.Joins(), include: g.members.Intersect(serves), lost: lost,
		inherited: g.inheritance(),
	}
}

// update derives the view, the route and the upstream state from the rest.
func (g *group) update() {
	if g.m.groups.Get(g.addr) != g {
		return // it has gone in the course of the event
	}
	g.catchUp()
	g.stale = false
	g.asserts.Review()
	old := g.view
	g.view = g.macros()
	g.updateUpstream()

	if g.members.Empty() && g.view.joins.Empty() && g.asserts.Idle() {
		g.dismiss()
	} else {
		g.m.FIB.Set(g.Key(), g.route())
	}
	if g.view != old {
		g.updateSources()
	}
	g.followDirectory()
	g.collect()
}

func (g *group) updateUpstream() {
	g.upstream.update(!g.view.immediateOlist().Empty() || g.amendsTree(), g.inside(g.rp), &g.asserts)
}

// keepPruned has a source in prunedAbove exactly if pruned is true.
func (g *group) keepPruned(s *source, pruned bool) {
	if g.prunedAbove.Keep(s, pruned); g.view.inherited.Joined {
		g.updateUpstream()
	}
}

func (g *group) updateSources() { dirty.Each(g.m.Dirty(), "update", &g.sources, (*source).update) }

// dismiss undoes an admit.
func (g *group) dismiss() {
	if !g.admitted {
		return
	}
	g.admitted = false
	g.m.FIB.Dismiss(nil)
	g.m.ranges.DeleteGroupRoute(g.Key())
}

// collect forgets the group if it holds nothing.
func (g *group) collect() {
	if !g.admitted && g.sources.Len() == 0 && g.m.groups.Get(g.addr) == g {
		g.m.groups.Delete(g.addr)
		g.m.paths.Leave(g.rp, g)
	}
}

// remove ends all the group's state, with Prunes and AssertCancels.
func (g *group) remove() {
	for s := range g.sources.All() {
		s.remove()
	}
	g.removeSharedTree()
}

func (g *group) removeSharedTree() {
	g.members = mfib.Set{}
	g.joins.Stop()
	g.asserts.Stop()
	g.upstream.stop()
	g.dismiss()
	g.collect()
}

// Key implements assert.Entry.
func (g *group) Key() mfib.Key { return mfib.GroupKey(netip.Addr{}, g.addr) }

func (g *group) encoded() wire.Group { return wire.Group{Prefix: g.Key().Groups} }

// Send implements joinprune.Entry.
func (g *group) Send(to joinprune.Peer, a joinprune.Action) {
	to.SendShared(a, g.encoded(), g.rp.Addr, func(yield func(netip.Addr) bool) {
		for s := range g.prunedAbove.All() {
			if !yield(s.addr) {
				return
			}
		}
	})
}

// TimedOut implements joinprune.Entry and assert.Entry.
func (g *group) TimedOut() { g.update() }

// PathChanged implements rpf.Dependent.
func (g *group) PathChanged() { g.update() }

// NeighborRestarted implements rpf.Dependent.
func (g *group) NeighborRestarted(p joinprune.Peer) { g.upstream.Override(p) }
