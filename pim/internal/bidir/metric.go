package bidir

import (
	"math"

	"ramify/pim/internal/df"
	"ramify/pim/wire"
)

// Routing daemons give the kernel all their routes with one metric. The election then
// goes by address, and can make two routers each other's DF. So a router offers a cost
// above that of its own DF, as a real metric would be anyway.

// In a ring that nobody contests, as when the routes still lead to a router that has stopped,
// the costs count up. A router whose cost has risen so far, in so many steps, has no path.
const (
	deepest   = 64
	ringSteps = 4
)

// metric is the way to the RPA, as this router offers it.
func (r *rpa) metric() wire.Metric {
	m := r.path.Metric
	if m.Infinite() {
		return m
	}
	if r.mode.resigned {
		return lastResort
	}
	if r.above.Preference == m.Preference && r.above.Cost > m.Cost {
		if r.above.Cost-m.Cost > deepest && r.rises >= ringSteps {
			return wire.InfiniteMetric()
		}
		m.Cost += min(r.above.Cost-m.Cost, deepest)
	}
	return m
}

// noteDF records the metric that lies just above the DF's on the RPF interface.
func (r *rpa) noteDF() {
	if e := r.electionOn(r.path.Link); e != nil && !e.Acting() {
		if winner, _ := e.DF(); winner.Addr.IsValid() && winner.Metric.Cost < math.MaxUint32-1 {
			above := wire.Metric{Preference: winner.Metric.Preference, Cost: winner.Metric.Cost + 1}
			if change := above.Compare(r.above); change > 0 {
				r.rises++
			} else if change < 0 {
				r.rises = 0
			}
			r.above = above
		}
	}
}

// followDF acts on a message in which that DF may have another metric.
func (r *rpa) followDF() {
	before := r.metric()
	if r.noteDF(); r.metric() == before {
		return
	}
	r.offerMetric()
	r.publishElections()
	for _, e := range r.elections.Values() {
		e.Claim() // a ring lasts until the count ends
	}
}

func (r *rpa) offerMetric() {
	for _, e := range r.elections.Values() {
		e.SetMetric(r.metricOn(e.link))
	}
}

// lastResort is the metric of a path that any other beats.
var lastResort = wire.Metric{Preference: math.MaxInt32 - 1}

// Resign has the other routers take over every link that they can.
func (m *Mode) Resign() {
	m.resigned = true
	for _, r := range m.rpas.Values() {
		r.offerMetric()
		for _, e := range r.elections.Values() {
			e.Abdicate()
		}
	}
}

// HandingOver reports whether some link waits for this router's Pass.
func (m *Mode) HandingOver() bool {
	for _, r := range m.rpas.Values() {
		for _, e := range r.elections.Values() {
			if e.State() == df.Backoff {
				return true
			}
		}
	}
	return false
}
