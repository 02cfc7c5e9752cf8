package dense

import (
	"net/netip"
	"time"

	"ramify/mfib"
	"ramify/pim/internal/assert"
	"ramify/pim/internal/border"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/joinprune"
	"ramify/pim/internal/keepalive"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/rpf"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

type flowKey struct{ source, group netip.Addr }

// Key implements assert.Entry.
func (k flowKey) Key() mfib.Key { return mfib.GroupKey(k.source, k.group) }

// encoded returns the flow as messages name it. Dense mode sets no flag (4.7.4).
func (k flowKey) encoded() (wire.Group, wire.Source) {
	return wire.Group{Prefix: k.Key().Groups}, wire.Source{Addr: k.source}
}

// A flow is the (S,G) state of 4.1.2, and has a route.
type flow struct {
	flowKey
	m     *Mode
	path  *rpf.Path
	iif   *tib.Link // RPF_interface(S) as of the last update; nil if the flow cannot come that way
	since clock.Time

	members  mfib.Set // pim_include(*,G) (-) pim_exclude(S,G) (+) pim_include(S,G)
	boundary mfib.Set
	surveyed dirty.Epoch // of the mode's changed links

	upstream   upstream
	downstream downstream
	asserts    assert.Machine
	origin     origination
	refresh    refreshing

	meter keepalive.Meter // runs while there is traffic; at the first hop it is SAT
	// memory runs while a neighbour may have the flow pruned. Until then the flow
	// must be known here, so that a new member can have it grafted.
	memory clock.Timer

	other        border.Source // in a Region, the half that has the route
	wantedBeyond bool          // by that half

	quota     *tib.FlowQuota // where it counts, if the route is its own
	route     mfib.Route
	installed bool
	removed   bool
}

// find returns the state of a flow that something on l tells of, or nil.
func (m *Mode) find(l *tib.Link, k flowKey) *flow {
	if !m.carries(l, k) {
		return nil
	}
	return m.flows.Get(k)
}

// ensure is find, but makes the state if the flow is ours and there is room.
// What it makes needs an update.
func (m *Mode) ensure(l *tib.Link, k flowKey) *flow {
	m.Router.Settle(k.group)
	if f := m.find(l, k); f != nil || !m.serves(l) || !m.owns(k.group) {
		return f
	}
	if !k.source.IsGlobalUnicast() || k.source.Is4In6() {
		l.Log.Refuse(tib.Malformed, k.source, "it cannot be a source of "+k.group.String())
		return nil
	}
	if !m.carries(l, k) {
		l.Log.Refused[tib.Boundary]++
		return nil
	}
	if m.domain != nil {
		m.domain.Hear(l.Log, k.source, k.group)
		return m.flows.Get(k)
	}
	if why, ok := m.FIB.AdmitFlow(&l.Log.Flows); !ok {
		l.Log.RefuseFor(k.group, why, k.source, "no room for a new source of "+k.group.String())
		return nil
	}
	f := m.newFlow(k, nil)
	f.quota = &l.Log.Flows
	return f
}

func (m *Mode) newFlow(k flowKey, other border.Source) *flow {
	f := &flow{flowKey: k, m: m, since: m.Clock.Now(), other: other, wantedBeyond: other != nil}
	m.flows.Set(k, f)
	if m.groups[k.group] == nil {
		m.groups[k.group] = new(ordered.Set[*flow])
	}
	m.groups[k.group].Add(f)

	f.path = m.paths.FollowSource(k.source, f)
	f.iif = f.rpfInterface()
	f.survey()
	f.meter.Init(m.Clock, f)
	f.memory.InitPatient(m.Clock, f.update)
	f.asserts.Init(m.asserts, assert.Dense, f)
	f.downstream.flow = f
	f.origin.init(f)
	f.upstream.init(f)
	return f
}

func (f *flow) survey() {
	f.members, f.surveyed = mfib.Set{}, f.m.changed.Now()
	for l := range f.m.Links() {
		f.surveyLink(l)
	}
}

// catchUp surveys the links that have changed since it last looked.
func (f *flow) catchUp() {
	for i := range f.m.changed.Take(&f.surveyed).All() {
		if f.members = f.members.Without(i); f.m.Link(i) != nil {
			f.surveyLink(f.m.Link(i))
		}
	}
}

// surveyLink reads a link's members and boundary.
func (f *flow) surveyLink(l *tib.Link) {
	carried := f.m.carries(l, f.flowKey)
	f.members = tib.Keep(f.members, l, carried && l.Members.Filter(f.group).Wants(f.source))
	f.boundary = tib.Keep(f.boundary, l, !carried)
}

// The macros of 4.1.3.

func (f *flow) rpfInterface() *tib.Link {
	if !f.m.admits(f.path.Link, f.flowKey) {
		return nil
	}
	return f.path.Link
}

func (f *flow) directlyConnected() bool { return f.iif != nil && f.path.Direct() || f.internal() }

// rpfPrime is RPF'(S). There is none for a directly connected source.
func (f *flow) rpfPrime() joinprune.Peer {
	if f.iif == nil || f.directlyConnected() {
		return joinprune.Peer{}
	}
	if state, winner := f.asserts.On(f.iif); state == assert.Loser {
		return f.iif.Peer(winner.Addr)
	}
	return f.path.Neighbor
}

// eligible returns those of some interfaces that this router may forward onto.
func (f *flow) eligible(s mfib.Set) mfib.Set {
	if f.iif == nil {
		return mfib.Set{}
	}
	return s.Minus(f.asserts.In(assert.Loser)).Minus(f.boundary).Without(f.iif.Iface)
}

func (f *flow) olist() mfib.Set {
	return f.eligible(f.m.pimNbrs.Minus(f.downstream.prunes()).Union(f.members))
}

// wanted is "olist(S,G) != NULL" as the upstream machine sees it.
func (f *flow) wanted() bool { return f.wantedBeyond || !f.olist().Empty() }

// update derives all that follows from the machines' states and the path.
func (f *flow) update() {
	if f.removed {
		return
	}
	f.catchUp()
	f.followRPFInterface()
	f.asserts.Review()
	if f.other != nil {
		f.other.Update() // which has the rest done in Settle
		return
	}
	f.upstream.update()
	f.origin.update()
	if f.needed() {
		f.install()
	} else {
		f.remove()
	}
}

// followRPFInterface is the event "RPF_Interface(S) becomes I", which is also
// "CouldAssert -> FALSE" there.
func (f *flow) followRPFInterface() {
	iif := f.rpfInterface()
	if iif == f.iif {
		return
	}
	f.iif = iif
	f.downstream.clear(iif)
	if state, _ := f.asserts.On(iif); state == assert.Loser {
		f.asserts.Clear(iif)
	}
	f.cancelClaims(func(l *tib.Link) bool { return !f.Stance(l).CouldAssert })
}

// needed is the rule of 4.1, and keeps a flow that has traffic too.
func (f *flow) needed() bool {
	return f.meter.Running() || f.memory.Running() || !f.asserts.Idle() || !f.downstream.idle() || !f.upstream.idle()
}

// remember keeps the flow for as long as a Prune may hold in another router.
func (f *flow) remember(holdtime time.Duration) { f.memory.Raise(holdtime) }

func (f *flow) release() {
	if !f.m.owns(f.group) {
		f.withdraw()
	}
}

// withdraw removes a flow that other routers may still count on.
func (f *flow) withdraw() {
	f.cancelClaims(func(*tib.Link) bool { return true })
	f.remove()
}

func (f *flow) remove() {
	m := f.m
	f.removed = true
	if f.other == nil {
		m.FIB.Delete(f.Key())
		m.FIB.Dismiss(f.quota)
	}
	f.asserts.Stop()
	f.upstream.stop()
	f.downstream.stop()
	f.origin.stop()
	f.meter.Stop()
	f.memory.Stop()
	m.paths.Leave(f.path, f)
	m.flows.Delete(f.flowKey)
	if m.groups[f.group].Delete(f); m.groups[f.group].Len() == 0 {
		delete(m.groups, f.group)
	}
}

// send queues a Join or a Prune of the flow.
func (f *flow) send(a joinprune.Action, to joinprune.Peer, holdtime time.Duration) {
	group, source := f.encoded()
	to.SendFor(wire.Holdtime(min(holdtime/time.Second, time.Duration(wire.HoldForever))), a, group, source)
}

// PathChanged implements rpf.Dependent.
func (f *flow) PathChanged() { f.update() }

// NeighborRestarted implements rpf.Dependent.
func (f *flow) NeighborRestarted(p joinprune.Peer) {
	f.upstream.restarted(p)
	f.update()
}

// TimedOut implements assert.Entry and keepalive.Flow.
func (f *flow) TimedOut() { f.update() }
