package dense

import (
	"iter"
	"slices"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/rpset"
	"ramify/pim/status"
)

// Keys implements tib.Mode.
func (m *Mode) Keys() iter.Seq[mfib.Key] {
	keys := make([]mfib.Key, 0, m.ranges.Len()+m.flows.Len())
	keys = slices.AppendSeq(keys, m.ranges.Keys())
	for _, f := range m.flows.Values() {
		keys = append(keys, f.Key())
	}
	return slices.Values(keys)
}

// Describe implements tib.Mode.
func (m *Mode) Describe(k mfib.Key) (status.Route, bool) {
	if f := m.flows.Get(flowKey{k.Source, k.Groups.Addr()}); f != nil && k == f.Key() {
		return f.describe(), true
	}
	if r := m.ranges.At(k); r != nil {
		return m.describe(k, mfib.Route{}, r.Since), true
	}
	return status.Route{}, false
}

func (m *Mode) describe(k mfib.Key, r mfib.Route, since clock.Time) status.Route {
	d := m.FIB.Describe(k, r)
	d.Mode, d.Uptime = string(rpset.Dense), status.SecondsOf(m.Clock.Since(since))
	return d
}

func (f *flow) describe() status.Route {
	d := f.m.describe(f.Key(), f.route, f.since)
	d.Upstream, d.Joined = f.upstream.peer.Addr, f.joined()
	d.Keepalive = status.SecondsOf(max(f.meter.Remaining(), f.memory.Remaining()))
	if f.iif != nil {
		d.RPF = f.iif.Name
	} else {
		d.Flags = []string{status.FlagNoPath}
	}
	f.describeMachines(&d)
	return d
}

func (f *flow) joined() bool { return f.upstream.hasPeer() && f.upstream.state != pruned }

func (f *flow) describeMachines(d *status.Route) {
	switch u := &f.upstream; {
	case f.iif == nil:
	case u.state == pruned:
		d.Flags, d.PruneLimit = append(d.Flags, status.FlagPruned), status.SecondsOf(u.pruneLimit.Remaining())
	case u.state == ackPending:
		d.Flags = append(d.Flags, status.FlagGrafting)
	case f.origin.originator():
		d.Flags = append(d.Flags, status.FlagOriginator)
	}

	d.Asserts = append(d.Asserts, f.asserts.Status()...)
	d.Downstream = append(d.Downstream, f.m.FIB.Hosts(f.members, "member")...)
	for _, p := range f.downstream.links {
		state := "pruned"
		if p.pending {
			state = "prune-pending"
		}
		d.Downstream = append(d.Downstream, status.Downstream{Interface: p.link.Name, State: state, Expires: status.SecondsOf(p.timer.Remaining())})
	}
}
