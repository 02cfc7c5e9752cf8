package assert

import (
	"math"
	"time"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// Routing daemons give the kernel all their routes with one metric. An Assert then goes by
// address, and its winner may get the flow by way of a router that now joins it in turn: a
// ring that no packet enters. So a router that follows a winner offers a cost above the
// winner's, as a real metric would be anyway, and asserts that to the routers below. Round a
// ring the winner's cost then grows until it loses.

const (
	// deepest bounds that growth.
	deepest = 32
	// contestTime lets a better router answer a winner, before that one's cost counts.
	contestTime = 20 * time.Millisecond
)

// A depth is what an entry adds to the cost of one path. It outlasts the Assert that showed
// it, lest the same ring form again.
type depth struct {
	link *tib.Link
	over wire.Metric

	cost, next uint32
	timer      clock.Timer // until next is the cost
	told       mfib.Set    // the links that have heard it
}

func (d *depth) holdsFor(p *tib.Path) bool { return d != nil && d.link == p.Link && d.over == p.Metric }

// Offer returns the metric of the entry's path, as its Asserts carry it.
func (m *Machine) Offer() wire.Metric {
	p := m.entry.Path()
	offer := p.Metric
	if m.depth.holdsFor(p) {
		offer.Cost += m.depth.cost
	}
	return offer
}

// follow takes the metric of the winner on the RPF interface. It reports false if that has
// grown to its bound, in a ring which no other router contests.
func (m *Machine) follow(winner wire.Metric) bool {
	p := m.entry.Path()
	if winner.Preference != p.Metric.Preference || winner.Cost < p.Metric.Cost || p.Metric.Cost > math.MaxUint32-2*deepest {
		m.endDepth()
		return true
	}
	if !m.depth.holdsFor(p) {
		m.endDepth()
		d := &depth{link: p.Link, over: p.Metric}
		d.timer.InitEntry(m.registry.router.Clock, func() {
			d.cost, d.told = d.next, mfib.Set{}
			m.entry.TimedOut()
		})
		m.depth = d
	}
	d, above := m.depth, winner.Cost-p.Metric.Cost
	if d.cost > 0 && above >= deepest {
		return false
	}
	if d.next = min(above, deepest-1) + 1; d.next == d.cost {
		d.timer.Stop()
	} else {
		d.timer.Lower(contestTime)
	}
	return true
}

func (m *Machine) endDepth() {
	if m.depth != nil {
		m.depth.timer.Stop()
		m.depth = nil
	}
}

// tellDepth asserts once on each link that the entry could forward onto.
func (m *Machine) tellDepth() {
	if !m.depth.holdsFor(m.entry.Path()) {
		m.endDepth()
	}
	d := m.depth
	if d == nil || d.cost == 0 {
		return
	}
	for l := range m.registry.router.Links() {
		if len(l.Neighbors()) == 0 {
			continue
		}
		state, _ := m.On(l)
		stance := m.entry.Stance(l)
		if stance.CouldAssert && state != Loser && !d.told.Has(l.Iface) {
			m.win(l, m.entry.Key().Source, stance)
		}
		d.told = tib.Keep(d.told, l, stance.CouldAssert)
	}
}
