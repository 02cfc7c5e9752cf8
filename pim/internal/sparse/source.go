package sparse

import (
	"net/netip"

	"ramify/mfib"
	"ramify/pim/internal/assert"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/joinprune"
	"ramify/pim/internal/rpf"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// A source is the (S,G) and (S,G,rpt) state of one flow (4.1.3, 4.1.4), and has
// a route. It lasts while it has any such state, or traffic.
type source struct {
	group *group
	addr  netip.Addr
	path  *rpf.Path
	since clock.Time

	members  mfib.Set // local_receiver_include(S,G)
	joins    joinprune.Downstream
	asserts  assert.Machine
	upstream upstream
	sptBit   bool
	kat      clock.Timer // KeepaliveTimer(S,G)
	dr       netip.Addr  // at the RP, who has registered it
	tunnel   *tunnel     // nil while the Register state is NoInfo

	excluded    mfib.Set // local_receiver_exclude(S,G)
	prunes      joinprune.RPTDownstream
	rptUpstream joinprune.RPTUpstream

	forwarding
	crossing
	quota   *tib.FlowQuota // where it counts as a flow; nil if a Join or a membership made it
	lost    dirty.Epoch    // of the mode's
	stale   bool           // it has lost state since its last update
	removed bool

	originated bool // the Directory has it
}

// ensureSource returns the state of a source that a neighbour or a host asks
// for, or nil if there is no room. One that it makes needs an update.
func (g *group) ensureSource(asker *tib.LinkLog, addr netip.Addr) *source {
	s := g.source(addr)
	if s == nil && g.m.FIB.AdmitFor(asker, mfib.GroupKey(addr, g.addr)) {
		s = g.newSource(addr)
	}
	return s
}

// ensureFlow is ensureSource for a source that has only been heard of.
func (g *group) ensureFlow(witness *tib.LinkLog, addr netip.Addr) *source {
	return g.ensureFlowOf(&witness.Flows, witness, addr)
}

func (g *group) ensureFlowOf(quota *tib.FlowQuota, witness *tib.LinkLog, addr netip.Addr) *source {
	if s := g.source(addr); s != nil {
		return s
	}
	if why, ok := g.m.FIB.AdmitFlow(quota); !ok {
		witness.RefuseFor(g.addr, why, addr, "no room for a new source of "+g.addr.String())
		return nil
	}
	s := g.newSource(addr)
	s.quota = quota
	return s
}

func (g *group) newSource(addr netip.Addr) *source {
	m := g.m
	s := &source{group: g, addr: addr, since: m.Clock.Now(), lost: m.lost.Now(), sptBit: g.ssm()} // 4.8.2
	s.path = m.paths.FollowSource(addr, s)
	s.asserts.Init(m.asserts, assert.Source, s)
	s.upstream.Init(m.Clock, s)
	s.rptUpstream.Init(m.Clock, rptEntry{s})
	s.meter.Init(m.Clock, s)
	s.kat.InitPatient(m.Clock, func() {
		s.meter.Sample() // which may restart the timer
		s.update()
	})
	m.sources[flow{addr, g.addr}] = s
	g.sources.Add(s)
	s.attach()
	return s
}

// The macros of 4.1.5, 4.5.5, 4.5.7 and 4.6.5.

func (s *source) pimInclude() mfib.Set {
	return s.members.Intersect(s.group.m.dr.Minus(s.lostAssert()).Union(s.asserts.In(assert.Winner)))
}

// sharedMembers is pim_include(*,G) (-) pim_exclude(S,G).
func (s *source) sharedMembers() mfib.Set {
	return s.group.view.include.Minus(s.excluded).Union(s.regionOlist())
}

// sharedInterest is inherited_olist(S,G,rpt) but for the Asserts of (S,G).
func (s *source) sharedInterest() mfib.Set {
	v := &s.group.view
	return v.sharedJoins().Minus(s.prunes.Prunes()).Union(s.sharedMembers()).Minus(v.lost)
}

func (s *source) lostAssert() (lost mfib.Set) {
	for i := range s.asserts.In(assert.Loser).Minus(only(s.path.Link)).All() {
		l := s.group.m.Link(i)
		if _, winner := s.asserts.On(l); l != nil && winner.Better(s.sptAssertMetric(l)) {
			lost = lost.With(i)
		}
	}
	return lost
}

func (s *source) lostAssertRPT() mfib.Set {
	lost := s.asserts.In(assert.Loser).Minus(only(s.group.view.toRP.Link))
	if s.sptBit {
		return lost.Minus(only(s.path.Link))
	}
	return lost
}

func (s *source) immediateOlist() mfib.Set {
	return s.joins.Joins().Union(s.pimInclude()).Minus(s.lostAssert())
}

func (s *source) inheritedOlistRPT() mfib.Set { return s.sharedInterest().Minus(s.lostAssertRPT()) }

func (s *source) inheritedOlist() mfib.Set {
	return s.inheritedOlistRPT().Minus(s.lostAssert()).Union(s.immediateOlist()).Union(s.adopted())
}

// adopted returns the links whose any-source members this router serves for
// having won Assert(S,G). In 4.1.5 it gives them back to the DR once its own
// reason to forward ends. But that reason may be the DR's Join, by way of another
// router, and then the two would take turns for ever, with a loop at each turn.
func (s *source) adopted() mfib.Set {
	return s.asserts.In(assert.Winner).Intersect(s.group.view.members).Minus(s.excluded)
}

func (s *source) joinDesired() bool {
	return s.registering() || !s.immediateOlist().Empty() || s.kat.Running() && !s.inheritedOlist().Empty()
}

// pruneDesired is the rule of 4.5.6, which serves triggered messages too. It
// never prunes a source at the router where it joins it: that achieves nothing,
// and some routers have one state for the two.
func (s *source) pruneDesired() bool {
	v := &s.group.view
	if s.upstream.Joined() && s.upstream.Peer() == v.rpf {
		return false
	}
	return s.inheritedOlistRPT().Empty() || s.diverted() || s.external() ||
		s.sptBit && s.handover == nil && (s.path.Link != v.toRP.Link || s.path.Direct())
}

// diverted reports whether RPF'(S,G,rpt) differs from RPF'(*,G): another router
// has won Assert(S,G) on the link towards the RP.
func (s *source) diverted() bool {
	state, winner := s.asserts.On(s.group.view.toRP.Link)
	return state == assert.Loser && winner.Addr != s.group.view.rpf.Addr
}

// update derives the upstream states and the route from the rest.
func (s *source) update() {
	if s.removed {
		return
	}
	g := s.group
	s.catchUp()
	s.stale = false
	s.attach()
	s.updateRegister()
	s.originate()
	for settled := false; !settled; settled = !s.asserts.Review() {
		// A source that has no route can still come down the shared tree.
		s.sptBit = g.ssm() || s.sptBit && s.joinDesired() && s.path.Link != nil
	}
	if !s.sptBit {
		s.endHandover()
	}
	s.upstream.update(s.joinDesired(), g.inside(s.path), &s.asserts)
	s.rptUpstream.Update(g.view.rptJoinDesired(), s.pruneDesired(), g.view.rpf)
	request := s.settleRegion()

	filtered, prunedBelow := !s.members.Union(s.excluded).Empty(), !s.prunes.Ifaces().Empty()
	g.filtered.Keep(s, filtered)
	g.prunedBelow.Keep(s, prunedBelow)
	g.keepPruned(s, s.rptUpstream.Pruned())

	overriding := !s.rptUpstream.Idle() && !s.rptUpstream.Pruned()
	if filtered || prunedBelow || overriding || !s.joins.Joins().Empty() || !s.asserts.Idle() || s.kat.Running() || s.meter.Running() || request.Needed {
		s.install(request)
	} else {
		s.remove()
	}
}

// remove ends all the source's state, with a Prune and AssertCancels.
func (s *source) remove() {
	g, m := s.group, s.group.m
	s.removed = true
	s.originate()
	s.joins.Stop()
	s.prunes.Stop()
	s.asserts.Stop()
	s.upstream.stop()
	s.rptUpstream.Update(g.view.inherited.Joined, false, g.view.rpf) // no Join(*,*,RP) would end its Prune
	s.rptUpstream.Update(false, false, joinprune.Peer{})
	s.detach()
	s.kat.Stop()
	s.meter.Stop()
	s.closeTunnel()
	s.endHandover()

	m.FIB.Delete(s.Key())
	m.FIB.Dismiss(s.quota)
	m.paths.Leave(s.path, s)
	delete(m.sources, flow{s.addr, g.addr})
	g.sources.Delete(s)
	g.filtered.Delete(s)
	g.prunedBelow.Delete(s)
	g.keepPruned(s, false)
	g.collect()
}

// Key implements assert.Entry.
func (s *source) Key() mfib.Key { return mfib.GroupKey(s.addr, s.group.addr) }

// Send implements joinprune.Entry.
func (s *source) Send(to joinprune.Peer, a joinprune.Action) {
	to.Send(a, s.group.encoded(), wire.Source{Addr: s.addr, Sparse: true})
}

// TimedOut implements the Entry of each of the source's machines.
func (s *source) TimedOut() { s.update() }

// PathChanged implements rpf.Dependent.
func (s *source) PathChanged() { s.update() }

// NeighborRestarted implements rpf.Dependent.
func (s *source) NeighborRestarted(p joinprune.Peer) { s.upstream.Override(p) }

// An rptEntry is a source as the joinprune.Entry of (S,G,rpt).
type rptEntry struct{ *source }

// fewPrunes is a number of (S,G,rpt) Prunes that fit one message on any link.
const fewPrunes = 32

// Send gives a Prune the company of a Join(*,G), as long as repeating the other
// Prunes costs little. FRR acts on a lone one but stays joined to the source.
func (e rptEntry) Send(to joinprune.Peer, a joinprune.Action) {
	if g := e.group; a == joinprune.Prune && to == g.upstream.Peer() && g.prunedAbove.Len() < fewPrunes {
		g.Send(to, joinprune.Join)
	}
	to.Send(a, e.group.encoded(), joinprune.RPTSource(e.addr))
}
