package ump

import (
	"iter"
	"net/netip"
	"slices"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/register"
	"ramify/pim/internal/rpset"
	"ramify/pim/status"
)

// Keys implements tib.Mode.
func (m *Mode) Keys() iter.Seq[mfib.Key] {
	keys := slices.Collect(m.ranges.Keys())
	for _, g := range m.groups {
		keys = append(keys, g.Key())
		for _, f := range g.flows.Values() {
			keys = append(keys, f.key())
		}
	}
	return slices.Values(keys)
}

// Describe implements tib.Mode.
func (m *Mode) Describe(k mfib.Key) (status.Route, bool) {
	if g := m.groups[k.Groups.Addr()]; g != nil && k.Groups.IsSingleIP() {
		if k == g.Key() {
			return g.describe(), true
		}
		if f := g.flows.Get(k.Source); f != nil {
			return f.describe(), true
		}
	}
	if r := m.ranges.At(k); r != nil {
		return m.roots.Get(r.RP).usual.describe(k, mfib.Set{}, r.Since), true
	}
	return status.Route{}, false
}

// describe shows a route as it acts in both directions.
func (t *tree) describe(k mfib.Key, out mfib.Set, since clock.Time) status.Route {
	m, path := t.root.m, t.root.path
	acting := mfib.Route{Out: out}
	for l := range m.Links() {
		if m.dr.Has(l.Iface) || len(l.Neighbors()) > 0 {
			acting.Accept = acting.Accept.With(l.Iface)
		}
	}
	if t.published.UMP.Next.IsValid() {
		acting.Out = out.Union(t.published.RPF)
	}
	d := m.FIB.Describe(k, acting)
	d.Mode, d.RP, d.Upstream, d.Uptime = string(rpset.BidirUMP), path.Addr, t.upstream(), status.SecondsOf(m.Clock.Since(since))
	if path.Link != nil {
		d.RPF = path.Link.Name
	}
	if t.border {
		d.Flags = []string{status.FlagUMPBorder}
	}
	return d
}

func (g *group) describe() status.Route {
	fib, d := g.root.m.FIB, g.tree.describe(g.Key(), g.out, g.since)
	d.Joined, d.Asserts = g.upstream.Joined(), g.asserts.Status()
	d.Downstream = append(fib.Hosts(g.members, "member"), fib.Branches(g.joins.Branches())...)
	return d
}

// describe gives a flow the interface that it climbs from as its RPF interface.
func (f *flow) describe() status.Route {
	g := f.group
	d := g.tree.describe(f.key(), g.out.Without(f.link.Iface), f.since)
	d.RPF, d.Accept, d.Upstream, d.Flags = f.link.Name, []string{f.link.Name}, netip.Addr{}, nil
	switch f.register.State() {
	case register.Join:
		d.Flags = []string{status.FlagRegistering}
	case register.JoinPending, register.Prune:
		d.Flags = []string{status.FlagRegisterStopped}
	case register.NoInfo:
	}
	return d
}
