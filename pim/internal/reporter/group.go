package reporter

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/membership"
)

// maxAsked bounds the sources that await an answer. Beyond it, the whole group does.
const maxAsked = 1024

// A group is the interface state of one (3.2). It stays until its leave has been repeated.
type group struct {
	m      *Machine
	addr   netip.Addr
	filter membership.Filter

	// The retransmission state of 5.1: how many more reports are to have the filter
	// mode, and each source that has changed.
	modeReports   int
	sourceReports map[netip.Addr]int
	repeat        clock.Timer

	asked    []netip.Addr // the sources of the pending answer; none for the whole group
	response clock.Timer
}

func (m *Machine) newGroup(addr netip.Addr) *group {
	g := &group{m: m, addr: addr}
	g.repeat.InitEntry(m.clock, g.reportChange)
	g.response.InitEntry(m.clock, g.answer)
	m.groups.Set(addr, g)
	return g
}

func (g *group) remove() {
	g.repeat.Stop()
	g.response.Stop()
	g.m.groups.Delete(g.addr)
}

// change reports a new filter (5.1). An older querier hears only that the group comes or goes.
func (g *group) change(f membership.Filter) {
	old, older := g.filter, g.m.Speaks() < gmp.V3
	switch g.filter = f; {
	case old.Equal(f), older && old.Any() == f.Any():
		return
	case older, old.Exclude != f.Exclude:
		g.modeReports, g.sourceReports = g.m.robustness(), nil
	default:
		if g.sourceReports == nil {
			g.sourceReports = map[netip.Addr]int{}
		}
		for _, source := range old.Toggled(f) {
			g.sourceReports[source] = g.m.robustness()
		}
	}
	g.repeat.Set(0)
}

func (g *group) announce() {
	g.modeReports = g.m.robustness()
	g.repeat.Set(0)
}

func (g *group) reportChange() {
	m := g.m
	if g.modeReports > 0 || m.Speaks() < gmp.V3 {
		g.modeReports = max(g.modeReports-1, 0)
		g.reportFilter(gmp.ToInclude, gmp.ToExclude)
	} else {
		changed := slices.SortedFunc(maps.Keys(g.sourceReports), netip.Addr.Compare)
		g.reportSources(gmp.Allow, changed, true)
		g.reportSources(gmp.Block, changed, false)
	}
	for source := range g.sourceReports {
		if g.sourceReports[source]--; g.sourceReports[source] == 0 {
			delete(g.sourceReports, source)
		}
	}
	switch now := m.clock.Now(); {
	case g.modeReports > 0 || len(g.sourceReports) > 0:
		if m.repeatAt.Sub(now) < unsolicitedInterval/10 {
			m.repeatAt = now.Add(m.clock.Between(unsolicitedInterval/10, unsolicitedInterval))
		}
		g.repeat.Set(m.repeatAt.Sub(now))
	case g.filter.Any():
		g.sourceReports = nil
	default:
		g.remove()
	}
}

func (g *group) reportFilter(include, exclude gmp.RecordType) {
	r := gmp.Record{Type: include, Group: g.addr, Sources: g.filter.Sources}
	if g.filter.Exclude {
		r.Type = exclude
	}
	g.m.report(r)
}

// reportSources reports those of some sources that are wanted, or those that are not.
func (g *group) reportSources(t gmp.RecordType, sources []netip.Addr, wanted bool) {
	sources = slices.DeleteFunc(slices.Clone(sources), func(s netip.Addr) bool { return g.filter.Wants(s) != wanted })
	if len(sources) > 0 {
		g.m.report(gmp.Record{Type: t, Group: g.addr, Sources: sources})
	}
}

// ask schedules the answer to a query, by rules 3 to 5 of 5.2.
func (g *group) ask(sources []netip.Addr, delay time.Duration) {
	whole := len(sources) == 0 || g.response.Running() && g.asked == nil || g.m.Speaks() < gmp.V3
	if g.asked = append(g.asked, sources...); whole || len(g.asked) > maxAsked {
		g.asked = nil
	}
	g.response.Lower(delay)
}

func (g *group) answer() {
	asked := g.asked
	g.asked = nil
	slices.SortFunc(asked, netip.Addr.Compare)
	if asked != nil {
		g.reportSources(gmp.IsInclude, slices.Compact(asked), true)
	} else {
		g.reportState()
	}
}

func (g *group) reportState() {
	if g.filter.Any() {
		g.reportFilter(gmp.IsInclude, gmp.IsExclude)
	}
}
