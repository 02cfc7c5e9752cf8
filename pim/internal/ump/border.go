package ump

import (
	"cmp"
	"net/netip"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/keepalive"
	"ramify/pim/internal/register"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// A flow is the (S,G) state of a border router (11). The branches below have had
// each packet as it climbed, so its route refuses the copy that the RP sends down.
type flow struct {
	group  *group
	source netip.Addr
	quota  *tib.FlowQuota
	since  clock.Time

	link     *tib.Link // where it climbs from
	firstHop bool      // it does so without the option, since this router is DR there
	register register.Machine
	meter    keepalive.Meter

	rate register.Limiter

	climbs    uint64     // the route's counter, when a packet last came down
	climbedAt clock.Time // when that was seen to have changed
}

// climbed registers a packet that a border's route has punted, and reports whether it has.
func (r *root) climbed(d *tib.Data) bool {
	option, ok := inet.FindUMP(d.Packet)
	if !ok {
		return false
	}
	g := r.ensureGroup(d.Link.Log, d.Group, heard)
	if g == nil {
		return false
	}
	firstHop, f := !option.Upstream.IsValid(), g.flows.Get(d.Source)
	if f == nil || f.link != d.Link || f.firstHop != firstHop {
		if f = g.ensureFlow(d); f == nil {
			g.collect()
			return false
		}
		f.link, f.firstHop = d.Link, firstHop
		g.update() // so the route is in place before the Register leaves
	}
	if f.register.State() != register.Join || !f.withinRate() {
		return false
	}
	plain, _ := option.Rewrite(nil, d.Packet, netip.Addr{}) // it only shrinks
	f.send(&wire.Register{Packet: plain})
	return true
}

// ensureFlow returns nil if there is no room. A flow that it makes needs its link,
// and an update.
func (g *group) ensureFlow(d *tib.Data) *flow {
	m, f := g.root.m, g.flows.Get(d.Source)
	if f == nil && m.admit(d.Link.Log, mfib.GroupKey(d.Source, g.addr), heard) {
		now := m.Clock.Now()
		f = &flow{group: g, source: d.Source, quota: &d.Link.Log.Flows, since: now, climbedAt: now}
		f.register.Init(m.Clock, (*tunnel)(f))
		f.meter.Init(m.Clock, f)
		f.meter.Start(m.options.Keepalive)
		g.flows.Set(d.Source, f)
	}
	return f
}

// update installs the route, or removes a flow that can no longer climb here.
func (f *flow) update() {
	g, m, toRP := f.group, f.group.root.m, f.group.root.path.Link
	entered := f.link != toRP
	if f.firstHop {
		entered = m.dr.Has(f.link.Iface)
	}
	if !g.tree.border || !entered || m.Link(f.link.Iface) != f.link {
		f.remove()
		return
	}
	f.register.Update(toRP == nil || !toRP.Bounds(g.addr))
	route := g.tree.route(g.out)
	route.Accept, route.Watch, route.Punt = mfib.Set{}, route.Watch.Union(route.Accept), f.register.State() == register.Join
	m.FIB.Set(f.key(), route)
}

// cameDown takes note of a packet that the route has refused from above. If none
// has climbed for a while, it is no copy of ours: the source has found another
// way up, and the branches below are going without.
func (f *flow) cameDown() {
	c := f.group.root.m.Clock
	if climbs := f.Usage().Packets; climbs != f.climbs {
		f.climbs, f.climbedAt = climbs, c.Now()
	} else if c.Since(f.climbedAt) >= mfib.SignalPeriod {
		f.TimedOut()
	}
}

func (f *flow) remove() {
	fib := f.group.root.m.FIB
	f.register.Update(false)
	f.meter.Stop()
	f.group.flows.Delete(f.source)
	fib.Delete(f.key())
	fib.Dismiss(f.quota)
}

func (f *flow) withinRate() bool {
	m := f.group.root.m
	if !f.rate.Allow(m.Clock.Now(), m.options.RegisterRate) {
		f.link.Log.Refuse(tib.RegisterLimit, f.source, "its packets to "+f.group.addr.String()+" exceed register_rate")
		return false
	}
	return true
}

func (f *flow) send(r *wire.Register) {
	root := f.group.root
	root.m.Unicast(tib.Unicast{Body: r, From: cmp.Or(root.m.RegisterSource, f.link.Self()), To: root.path.Addr})
}

func (f *flow) key() mfib.Key { return mfib.GroupKey(f.source, f.group.addr) }

// Usage implements keepalive.Flow.
func (f *flow) Usage() mfib.Usage { return f.group.root.m.FIB.Usage(f.key()) }

// Flowed implements keepalive.Flow.
func (f *flow) Flowed(keepalive.Rate) {}

// TimedOut implements keepalive.Flow.
func (f *flow) TimedOut() {
	f.remove()
	f.group.collect()
}

// A tunnel is a flow as a register.Entry.
type tunnel flow

func (t *tunnel) SendNullRegister() { (*flow)(t).send(register.Null(t.source, t.group.addr)) }
func (t *tunnel) TimedOut()         { (*flow)(t).update() }

// receiveRegisterStop reports whether the group has state here.
func (m *Mode) receiveRegisterStop(msg *tib.Message, stop *wire.RegisterStop) bool {
	g := m.groups[stop.Group.Prefix.Addr()]
	if g == nil {
		return false
	}
	if rp := g.root.path.Addr; msg.From != rp {
		msg.Log.Refuse(tib.WrongRP, msg.From, "it stops the Registers of "+g.addr.String()+", whose RP is "+rp.String())
		return true
	}
	flows := []*flow{g.flows.Get(stop.Source)}
	if stop.Source.IsUnspecified() {
		flows = g.flows.Values()
	}
	for _, f := range flows {
		if f != nil {
			f.register.RegisterStop(m.options.RegisterSuppression)
			f.update()
		}
	}
	return true
}
