package sparse

import (
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/border"
	"ramify/pim/internal/keepalive"
	"ramify/pim/internal/tib"
)

// This file is the forwarding rules of 4.2, in two halves: the routes that have
// the workers apply them, and what the packets that they signal do to the state.

// rateWindow is the time over which a flow's rate is compared with the threshold.
const rateWindow = time.Second

var everywhere = func() (all mfib.Set) {
	for i := range mfib.Iface(mfib.MaxIfaces) {
		all = all.With(i)
	}
	return all
}()

// route is the shared tree, for the sources that have no entry. One that arrives
// from elsewhere may be directly connected, or call for an Assert.
func (g *group) route() mfib.Route {
	v := &g.view
	r := mfib.Route{Accept: only(v.toRP.Link), Out: v.sharedOlist(), Hold: everywhere}
	switch {
	case g.bordered():
		return mfib.Route{Hold: everywhere} // the region has no olist but a source's own
	case !r.Accept.Intersect(g.m.dr).Empty():
		r.Punt = true // it may be on that very link, and then its first packet must be registered
	case !v.include.Empty() && !g.m.options.NeverSwitch:
		r.Watch = r.Accept
	}
	return r
}

// forwarding is what a source knows of its traffic.
type forwarding struct {
	meter   keepalive.Meter
	arrival *tib.Link // where the latest packet that was signalled came in
	iif     *tib.Link // what the route accepts

	// While the route waits for the packet that will set the SPT bit, mark is
	// its counter at the start.
	awaiting bool
	mark     uint64
	handover *handover // for a moment after that packet
	fromRegisters
}

// awaitsSPT reports whether a packet on RPF_interface(S) would set the SPT bit.
//
// Where both trees come in on one link from different routers, Update_SPTbit
// (4.2.2) waits for their Assert. If only one of them forwards, none comes, and
// the source tree would end here for good. So it is the Prune that waits: see
// pruneDesired.
func (s *source) awaitsSPT() bool { return !s.sptBit && s.path.Link != nil && s.joinDesired() }

// restartsKeepalive reports whether a packet on l restarts the Keepalive Timer,
// by the first two rules of 4.2 or by CheckSwitchToSpt.
func (s *source) restartsKeepalive(l *tib.Link, rate keepalive.Rate) bool {
	onSourceTree := l != nil && l == s.path.Link && (s.direct() || s.upstream.Joined() && !s.inheritedOlist().Empty())
	return onSourceTree || s.maySwitch(l) && rate >= keepalive.Rate(s.group.m.options.SPTThreshold) || s.mustSwitch(l) || s.inherits(l)
}

// mustSwitch overrules the policy for a flow that an Assert has diverted. Its
// winner does not know that this router depends on it, and its own reason to
// forward may end with the loser's Prune. The two would take turns for ever.
func (s *source) mustSwitch(l *tib.Link) bool {
	return l == s.group.view.toRP.Link && s.diverted() && !s.inheritedOlistRPT().Empty()
}

// maySwitch is CheckSwitchToSpt for a packet on l, at some rate.
func (s *source) maySwitch(l *tib.Link) bool {
	return l != nil && l == s.group.view.toRP.Link && !s.sptBit && !s.group.m.options.NeverSwitch &&
		!s.sharedMembers().Union(s.pimInclude()).Empty()
}

func (s *source) restartKeepalive(period time.Duration) {
	s.kat.Set(period)
	s.meter.Start(period)
}

// olists returns the link that the flow is accepted on, and where it goes.
func (s *source) olists() (iif *tib.Link, out mfib.Set) {
	toRP, shared := s.group.view.toRP.Link, s.inheritedOlistRPT()
	onSharedTree := toRP != nil && !shared.Empty()
	switch {
	case s.sptBit, s.direct(), s.awaitsSPT() && (!onSharedTree || toRP == s.path.Link):
		return s.path.Link, s.inheritedOlist() // a packet there sets the bit before it is forwarded
	case onSharedTree:
		return toRP, shared
	}
	return s.arrival, mfib.Set{} // so that the packets are counted, and keep the entry
}

// route forwards as the state says, and signals the packets that would change it.
func (s *source) route() (iif *tib.Link, r mfib.Route) {
	iif, r.Out = s.olists()
	r.Accept, r.Watch = only(iif), s.contestable()
	if s.group.ssm() {
		return iif, r
	}
	awaited, fresh := s.awaitsSPT(), !s.kat.Running()
	if awaited && iif == s.path.Link || fresh && s.restartsKeepalive(iif, 0) || !s.meter.Running() && s.maySwitch(iif) {
		r.Watch = r.Watch.Union(r.Accept)
	}
	if fresh && s.inherits(s.path.Link) {
		r.Watch = r.Watch.With(s.path.Link.Iface)
	}
	if awaited && iif != s.path.Link {
		r.Hold = only(s.path.Link)
	}
	if s.leavesRegisters() {
		r.Accept, r.Hold = mfib.Set{}, only(s.path.Link)
	}
	if s.handover != nil {
		r.Hold = only(s.group.view.toRP.Link)
	}
	r.Punt = s.registering() && !s.tunnel.paused() || fresh && s.isFirstHop()
	return iif, r
}

func (s *source) install(request border.Request) {
	iif, route := s.route()
	route.Watch = route.Watch.Union(s.regionWatch(request, iif))
	s.group.m.FIB.Set(s.Key(), route)

	awaiting := s.awaitsSPT()
	if awaiting && (!s.awaiting || iif != s.iif) {
		s.mark = s.Usage().Packets
	}
	if s.iif, s.awaiting = iif, awaiting; !awaiting {
		s.fromRegisters = fromRegisters{}
	}

	var window time.Duration
	if s.group.m.options.SPTThreshold > 0 && !s.kat.Running() && s.maySwitch(iif) {
		window = rateWindow
	}
	s.meter.Measure(window)
}

// sinceMark returns how many packets the route has accepted while awaiting.
func (s *source) sinceMark() uint64 {
	return max(s.Usage().Packets, s.mark) - s.mark
}

// Data implements tib.Mode.
func (m *Mode) Data(d *tib.Data) bool {
	if !validSource(d.Source) || !inet.Routable(d.Group) {
		return false
	}
	g := m.group(d.Group)
	if g == nil {
		// A range may cover groups that have no mapping, whose flows are dropped.
		mapping, mapped := m.RPs.Lookup(d.Group)
		if mapped && !ours(mapping.Mode) || !mapped && d.Signal != mfib.Hold {
			return false
		}
		g = m.newGroup(d.Group, mapping)
	}
	defer g.collect()

	s := g.source(d.Source)
	if s == nil && !g.ssm() {
		s = g.ensureFlow(d.Link.Log, d.Source)
	}
	if s == nil {
		g.contest(d)
		return false
	}
	if !g.ssm() {
		s.arrived(d.Link, d.Packet)
	}
	s.contest(d)
	if s.tellRegion(d); d.Packet != nil && d.Link == s.path.Link && s.direct() {
		s.carry(d.Packet)
	}
	return d.Packet != nil && s.forward(d)
}

// arrived is the part of 4.2 that changes the state.
func (s *source) arrived(l *tib.Link, packet []byte) {
	period := s.group.m.options.Keepalive
	s.arrival = l
	s.meter.Start(period)
	if s.restartsKeepalive(l, 0) {
		s.restartKeepalive(period)
		s.updateRegister()
	}
	if l == s.path.Link && s.awaitsSPT() {
		s.moveToSourceTree(packet)
	}
	s.update()
}

// forward does for a packet that was held or punted what the route would now,
// and reports whether it has gone anywhere.
func (s *source) forward(d *tib.Data) (sent bool) {
	iif, out := s.olists()
	if d.Link != iif {
		return s.handover != nil && d.Link == s.group.view.toRP.Link && !d.Accepted && s.handover.fromSharedTree(d.Link.Log, d.Packet)
	}
	if s.lagging() || s.handover != nil && !s.handover.fromSourceTree(d.Packet) {
		out = out.Minus(s.inheritedOlistRPT())
	}
	if s.registering() && !s.tunnel.paused() {
		out = out.Intersect(s.tunnel.early)
	}
	if out = out.Without(iif.Iface); !d.Accepted && !out.Empty() {
		s.group.m.Forward(out, d.Packet)
		sent = true
	}
	return s.registering() && s.tunnel.send(d.Packet) || sent
}

// Usage implements keepalive.Flow and assert.Entry.
func (s *source) Usage() mfib.Usage { return s.group.m.FIB.Usage(s.Key()) }

// Flowed implements keepalive.Flow.
func (s *source) Flowed(rate keepalive.Rate) {
	s.mark = s.Usage().Packets
	if s.restartsKeepalive(s.iif, rate) {
		running := s.kat.Running()
		if s.kat.Set(s.group.m.options.Keepalive); !running {
			s.update()
		}
	}
}
