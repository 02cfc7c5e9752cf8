package bidir

import (
	"iter"
	"slices"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
	"ramify/pim/status"
)

// Keys implements tib.Mode.
func (m *Mode) Keys() iter.Seq[mfib.Key] {
	return func(yield func(mfib.Key) bool) {
		for k := range m.ranges.Keys() {
			if !yield(k) {
				return
			}
		}
		for _, g := range m.groups {
			if !yield(g.key()) {
				return
			}
			if g.sources == nil {
				continue
			}
			for _, s := range g.sources.byAddr.Values() {
				if !yield(s.key()) {
					return
				}
			}
		}
	}
}

// Describe implements tib.Mode.
func (m *Mode) Describe(k mfib.Key) (status.Route, bool) {
	switch g := m.groups[k.Groups.Addr()]; {
	case g == nil || k.Groups != g.key().Groups:
	case k == g.key():
		return g.describe(), true
	case g.sources != nil && g.sources.byAddr.Get(k.Source) != nil:
		return g.sources.byAddr.Get(k.Source).describe(), true
	}
	if r := m.ranges.At(k); r != nil {
		return m.rpas.Get(r.RP).describe(k, r.Mode, mfib.Route{}, r.Since), true
	}
	return status.Route{}, false
}

func (r *rpa) describe(k mfib.Key, mode rpset.Mode, route mfib.Route, since clock.Time) status.Route {
	s := r.mode.FIB.Describe(k, route.On(r.published))
	s.Mode, s.RP, s.Upstream = string(mode), r.addr, r.rpfDF().Addr
	s.Uptime = status.SecondsOf(r.mode.Clock.Since(since))
	if l := r.path.Link; l != nil {
		s.RPF = l.Name
	}
	switch {
	case mode != rpset.SSBidir:
	case r.plain.df:
		s.Flags = []string{"plain-df"}
	case r.plain.neighbor:
		s.Flags = []string{"plain-neighbor"}
	}
	return s
}

func (g *group) mode() rpset.Mode {
	if g.specific() {
		return rpset.SSBidir
	}
	return rpset.Bidir
}

func (g *group) describe() status.Route {
	m, s := g.rpa.mode, g.rpa.describe(g.key(), g.mode(), g.route(), g.since)
	s.Joined = g.upstream.Joined()
	s.Downstream = slices.Concat(m.FIB.Hosts(g.members, "member"), m.FIB.Branches(g.downstream.Branches()))
	return s
}

func (s *source) describe() status.Route {
	g := s.group
	m, route := g.rpa.mode, g.rpa.describe(s.key(), g.mode(), s.route(), s.since)
	route.Joined = s.upstream.Joined()
	if s.rptUpstream.Pruned() {
		route.Flags = append(route.Flags, "rpt-pruned")
	} else if !s.rptUpstream.Idle() {
		route.Flags = append(route.Flags, "overriding")
	}
	route.Downstream = slices.Concat(
		m.FIB.Hosts(s.included, "member"), m.FIB.Hosts(s.excluded, "excluded"),
		m.FIB.Branches(s.downstream.Branches()), m.FIB.Branches(s.rptDownstream.Branches()))
	return route
}

// Elections describes each RPA on each link.
func (m *Mode) Elections() []status.Election {
	var list []status.Election
	rpas := m.rpas.Values()
	slices.SortFunc(rpas, func(a, b *rpa) int { return a.addr.Compare(b.addr) })
	for _, r := range rpas {
		for l := range m.Links() {
			s := status.Election{RPA: r.addr, Interface: l.Name, State: "rpl"}
			if e := r.electionOn(l); e != nil {
				winner, since := e.DF()
				s.State, s.Metric = e.State().String(), tib.MetricStatus(e.Self().Metric)
				if e.Acting() {
					s.Rival = e.closure.rival
				}
				s.Uptime = status.SecondsOf(m.Clock.Since(since))
				if s.DF = winner.Addr; s.DF.IsValid() {
					s.DFMetric = tib.MetricStatus(winner.Metric)
				}
			}
			list = append(list, s)
		}
	}
	return list
}
