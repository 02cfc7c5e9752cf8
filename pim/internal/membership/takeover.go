package membership

import (
	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
)

// allowForAnswers keeps the memberships until hosts have had time to answer the
// router that takes over from a silent querier.
//
// By the timers of section 8, another router takes over only half a response
// interval before the memberships begin to lapse. A host that answered the last
// query early and this one late would lose its groups in between.
func (m *Machine) allowForAnswers() {
	if !m.other.addr.IsValid() || m.clock.Since(m.other.heard) <= m.robustly(m.queryInterval()) {
		return
	}
	answered := m.clock.Now().Add(m.cfg.QueryResponse * 3 / 2)
	dirty.Each(&m.clock.Dirty, "takeover", &m.groups, func(g *group) { g.prolong(answered) })
}

// prolong raises the timers that run. The group wakes early, and finds nothing due.
func (g *group) prolong(until clock.Time) {
	raise := func(timer *clock.Time) {
		if g.running(*timer) {
			*timer = max(*timer, until)
		}
	}
	raise(&g.expires)
	for i := range g.sources {
		raise(&g.sources[i].expires)
	}
}
