// Package df elects the Designated Forwarder of one link for one RPA
// (RFC 5015 3.5).
//
// This file turns messages, route changes and timers into the events of the
// RFC's Figure 3; table.go is that figure. An Election belongs to the goroutine
// that advances its clock.
package df

import (
	"cmp"
	"net/netip"
	"time"

	"ramify/pim/internal/clock"
	"ramify/pim/wire"
)

// The values of RFC 5015 3.6.
const (
	backoffPeriod = time.Second
	robustness    = 3
)

const (
	// winnerPeriod spaces the periodic Winners of RFC 5015 3.5.6.
	winnerPeriod = time.Minute
	// lastBackoff is the Backoff_Period of a router that is about to stop.
	lastBackoff = 100 * time.Millisecond
	// doubtAfter is how long a loser believes in a DF that it does not hear.
	doubtAfter = winnerPeriod * 7 / 2
)

// A State is one of the four of RFC 5015 3.5.3.1.
type State uint8

// The states. A router is the acting DF in Win and Backoff.
const (
	Offer State = iota
	Lose
	Win
	Backoff
	states
)

func (s State) String() string { return [states]string{"offer", "lose", "win", "backoff"}[s] }

// A Candidate is a router with its metric to the RPA. The zero value is nobody.
type Candidate struct {
	Addr   netip.Addr
	Metric wire.Metric
}

// beats compares as an Assert does. A router without a path beats nobody, so a
// link where no router has one falls silent.
func (c Candidate) beats(other Candidate) bool {
	if c.Metric.Infinite() || !other.Addr.IsValid() {
		return !c.Metric.Infinite()
	}
	return cmp.Or(c.Metric.Compare(other.Metric), other.Addr.Compare(c.Addr)) < 0
}

// An Owner carries out what an Election decides. On a change the calls come in
// this order, so an old DF is quiet before its Pass leaves and slow work on
// groups delays neither.
type Owner interface {
	OfferPeriod() time.Duration
	Forward(acting bool)
	// Offering says that the election has entered or left Offer, where Forward does not.
	Offering()
	Send(*wire.Election)
	DFChanged(old netip.Addr)
	Warn(msg string, from netip.Addr)
}

// An Election is the state of one RPA on one link.
type Election struct {
	clock *clock.Clock
	owner Owner
	rpa   netip.Addr
	self  Candidate

	state State
	df    Candidate // the acting DF
	best  Candidate // the best offer, in Backoff
	count int       // MC
	timer clock.Timer

	backoff  time.Duration  // Backoff_Period
	reply    *wire.Election // what the current event sends
	since    clock.Time     // when df last changed
	refresh  clock.Timer    // the DF's next periodic Winner, or a loser's doubt
	bypassed netip.Addr     // an old DF that never sent Pass (3.5.5)
	rivalry
}

// Start begins an election. On its RPF interface, self has an infinite metric.
func Start(c *clock.Clock, rpa netip.Addr, self Candidate, o Owner) *Election {
	e := &Election{clock: c, owner: o, rpa: rpa, self: self, since: c.Now(), backoff: backoffPeriod}
	e.timer.Init(c, func() { e.handle(e.expiry(), news{}) })
	e.refresh.Init(c, e.onRefresh)
	e.restart()
	return e
}

// Stop ends the election and tells nobody.
func (e *Election) Stop() {
	e.timer.Stop()
	e.refresh.Stop()
}

// Resign is for a router that stays on the link but gives up the RPA. If it was
// the DF, one Offer without a path starts the election of the next. The caller
// has already stopped forwarding.
func (e *Election) Resign() {
	e.Stop()
	if e.Acting() {
		e.self.Metric = wire.InfiniteMetric()
		e.owner.Send(e.message(wire.Offer))
	}
}

// Abdicate is for a router that is about to stop, and has worsened its metric. It
// invites Offers now, and will pass the link on soon after the first.
func (e *Election) Abdicate() {
	if e.backoff = lastBackoff; e.state == Backoff {
		e.timer.Lower(e.backoff)
	}
	e.Claim()
}

// State returns the election's state.
func (e *Election) State() State { return e.state }

// Acting is I_am_DF.
func (e *Election) Acting() bool { return e.state == Win || e.state == Backoff }

// Self returns this router as it stands in the election.
func (e *Election) Self() Candidate { return e.self }

// DF returns the acting DF, if one is known, and since when.
func (e *Election) DF() (Candidate, clock.Time) { return e.df, e.since }

// news is what a message brings to an event.
type news struct {
	sender   Candidate
	df       Candidate // "Sender or Target" of 3.5.3.4
	interval time.Duration
}

// Receive processes an election message from a neighbour.
func (e *Election) Receive(from netip.Addr, m *wire.Election) {
	sender, target := Candidate{from, m.Metric}, Candidate{m.Target, m.TargetMetric}
	n := news{sender: sender, df: sender, interval: m.Interval}
	forUs := m.Target == e.self.Addr
	e.hear(from, m.Subtype)
	switch m.Subtype {
	case wire.Offer:
		e.handle(e.judgeOffer(sender), n)
	case wire.Winner:
		e.handle(e.judge(sender, betterWinner), n)
	case wire.Backoff:
		if forUs {
			e.handle(backoffForUs, n)
		} else {
			e.handle(e.judge(target, betterBackoff), n)
		}
	case wire.Pass:
		if forUs {
			e.handle(passForUs, n)
		} else {
			n.df = target
			e.handle(e.judge(target, betterWinner), n)
		}
	}
}

func (e *Election) judge(c Candidate, ifBetter event) event {
	if e.self.beats(c) {
		return worseWinner
	}
	return ifBetter
}

func (e *Election) judgeOffer(c Candidate) event {
	switch {
	case c.beats(e.self):
		return betterOffer
	case e.self.beats(c):
		return worseOffer
	}
	return pathlessOffer
}

// SetMetric follows the MRIB. An infinite metric says that the path is lost.
func (e *Election) SetMetric(m wire.Metric) {
	old := e.self.Metric
	e.self.Metric = m
	switch change := m.Compare(old); {
	case change == 0:
	case m.Infinite():
		e.handle(pathLost, news{})
	case change > 0:
		e.handle(metricWorse, news{})
	default:
		e.handle(metricBetter, news{})
	}
}

// NeighborUp tells a new router who the DF is.
func (e *Election) NeighborUp() { e.Claim() }

// NeighborHeard repeats the Winner to an old DF that may have missed it (3.5.5).
func (e *Election) NeighborHeard(addr netip.Addr) {
	if addr == e.bypassed && e.state == Win {
		e.bypassed = netip.Addr{}
		e.owner.Warn("took over as DF without a Pass from a router that is still alive", addr)
		e.owner.Send(e.message(wire.Winner))
	}
}

// Hasten brings the next periodic Winner within two Hello periods, where those
// are short. Two DFs that have missed each other loop until it comes.
func (e *Election) Hasten(helloPeriod time.Duration) {
	if e.Acting() {
		e.refresh.Lower(2 * helloPeriod)
	}
}

// NeighborRestarted says that a router has lost its state.
func (e *Election) NeighborRestarted(addr netip.Addr) {
	e.forgetBypassed(addr)
	switch addr {
	case e.df.Addr:
		e.Doubt()
	case e.best.Addr:
		e.handle(bestFailed, news{})
	default:
		e.NeighborUp()
	}
}

// NeighborDown says that a router has gone.
func (e *Election) NeighborDown(addr netip.Addr) {
	e.forgetBypassed(addr)
	switch addr {
	case e.df.Addr:
		e.handle(dfFailed, news{})
	case e.best.Addr:
		e.handle(bestFailed, news{})
	}
}

func (e *Election) forgetBypassed(addr netip.Addr) {
	if addr == e.bypassed {
		e.bypassed = netip.Addr{}
	}
	if addr == e.silent {
		e.silent = netip.Addr{}
	}
}

// Doubt asks the link whether the DF is still there, as a downstream router
// does when its route moves away from it (3.5.2.6). A live DF answers Winner.
func (e *Election) Doubt() { e.handle(dfDoubted, news{}) }

func (e *Election) onRefresh() {
	if !e.Acting() {
		e.Doubt()
		return
	}
	e.refresh.Set(winnerPeriod)
	e.Claim()
}

func (e *Election) expiry() event {
	if e.count < robustness {
		return timerEarly
	}
	return timerLast
}

// handle runs one cell of the table, then tells the owner what came of it.
func (e *Election) handle(ev event, n news) {
	wasActing, wasOffering, oldDF := e.Acting(), e.state == Offer, e.df.Addr
	if ev.isOffer() && n.sender.Addr == oldDF {
		e.df = Candidate{} // an acting DF sends no Offers
	}
	table[e.state][ev](e, n)

	if e.Acting() {
		e.df = e.self
	} else {
		e.bypassed = netip.Addr{}
	}
	if e.state != Backoff {
		e.best = Candidate{}
	}
	if e.state != Offer {
		e.deaf, e.forwards = false, false
	}
	switch {
	case e.Acting() && !wasActing:
		e.refresh.Set(winnerPeriod)
	case !e.df.Addr.IsValid():
		e.refresh.Stop()
	case !e.Acting() && (n.df.Addr == e.df.Addr || wasActing):
		e.refresh.Set(doubtAfter)
	}

	if e.Acting() != wasActing {
		e.owner.Forward(e.Acting())
	} else if wasOffering != (e.state == Offer) {
		e.owner.Offering()
	}
	if e.retry {
		e.retry = false
		e.refresh.Set(retryPeriod)
	}
	if reply := e.reply; reply != nil {
		e.reply = nil
		e.owner.Send(reply)
	}
	if e.df.Addr != oldDF {
		e.since = e.clock.Now()
		e.owner.DFChanged(oldDF)
	}
}

func (e *Election) message(s wire.Subtype) *wire.Election {
	m := &wire.Election{Subtype: s, RPA: e.rpa, Metric: e.self.Metric}
	if s == wire.Backoff || s == wire.Pass {
		m.Target, m.TargetMetric = e.best.Addr, e.best.Metric
	}
	if s == wire.Backoff {
		m.Interval = e.backoff
	}
	return m
}

func (e *Election) send(s wire.Subtype) { e.reply = e.message(s) }

func (e *Election) opLow() time.Duration {
	period := e.owner.OfferPeriod()
	return e.clock.Between(period/2, period)
}

func (e *Election) opHigh() time.Duration { return robustness * e.owner.OfferPeriod() }

// restart enters Offer from the beginning.
func (e *Election) restart() { e.offerAfter(e.opLow()) }

func (e *Election) offerAfter(d time.Duration) {
	e.state, e.count = Offer, 0
	e.timer.Set(d)
}
