// Package assert elects one forwarder among the routers of a link.
//
// RFC 7761's Figures 8 and 9 and RFC 3973's Figure 4 are one [Machine]. They
// differ in their macros, which each entry gives as a [Stance], and in the few
// cells that look at the [Kind].
//
// All of it belongs to the goroutine that advances the clock.
package assert

import (
	"net/netip"
	"slices"
	"time"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/tib"
	"ramify/pim/settings"
	"ramify/pim/status"
)

const (
	// repeatAfter spaces the Asserts that data draws from a winner (RFC 7761 4.2).
	repeatAfter = mfib.SignalPeriod / 2
)

// A Kind says which figure a Machine follows.
type Kind uint8

// The kinds.
const (
	Source Kind = iota // (S,G): RFC 7761 4.6.1
	Shared             // (*,G): RFC 7761 4.6.2
	Dense              // RFC 3973 4.6.4, where a winner does not repeat itself
)

// A State is that of one entry on one link.
type State uint8

// The states.
const (
	NoInfo State = iota
	Winner
	Loser
)

func (s State) String() string { return [...]string{"noinfo", "winner", "loser"}[s] }

// A Stance is an entry's macros on one link, as they are now.
type Stance struct {
	Metric          Metric // my_assert_metric
	CouldAssert     bool
	TrackingDesired bool
	Upstream        bool // the link is the RPF interface
}

// An Entry is the (*,G) or (S,G) that a Machine is part of.
type Entry interface {
	Key() mfib.Key
	// Path is the way to the source or the RP.
	Path() *tib.Path
	Stance(*tib.Link) Stance
	// Usage returns counters that change while the entry has traffic.
	Usage() mfib.Usage
	// TimedOut says that a timer or the Registry has ended a contest. The
	// callers of the other events know of those themselves.
	TimedOut()
}

// A Machine is the Assert state of one entry on all links. It must not be
// copied after Init.
type Machine struct {
	registry *Registry
	entry    Entry
	contests []*contest
	depth    *depth // nil unless the metrics are flat
	kind     Kind
}

// A contest is a link that is not in NoInfo.
type contest struct {
	machine  *Machine
	link     *tib.Link
	state    State
	winner   Metric
	upstream bool       // the Stance's, when last looked at
	sent     clock.Time // of a winner's last Assert
	usage    mfib.Usage // when it first won, or its timer last expired
	losses   uint64     // the registry's, when the winner was last heard
	timer    clock.Timer
}

// Init starts the machine in NoInfo on every link.
func (m *Machine) Init(r *Registry, k Kind, e Entry) { m.registry, m.kind, m.entry = r, k, e }

// Idle reports whether every link is in NoInfo.
func (m *Machine) Idle() bool { return len(m.contests) == 0 }

// On returns the state on a link, with AssertWinner and its metric. The link
// may be nil.
func (m *Machine) On(l *tib.Link) (State, Metric) {
	if c := m.on(l); c != nil {
		return c.state, c.winner
	}
	return NoInfo, Infinite()
}

// In returns the interfaces that are in Winner, or in Loser.
func (m *Machine) In(s State) (set mfib.Set) {
	for _, c := range m.contests {
		if c.state == s {
			set = set.With(c.link.Iface)
		}
	}
	return set
}

// Data is a packet from source that has arrived where the entry forwards. A
// winner repeats its Assert, as the other forwarder may have missed that.
func (m *Machine) Data(l *tib.Link, source netip.Addr) {
	c, stance := m.on(l), m.entry.Stance(l)
	if stance.CouldAssert && (c == nil || c.state == Winner && m.registry.router.Clock.Since(c.sent) >= repeatAfter) {
		l.Reintroduce()
		m.win(l, source, stance)
	}
}

// Receive is an Assert. If it wins, that is remembered for hold.
func (m *Machine) Receive(l *tib.Link, theirs Metric, hold time.Duration) {
	if m.kind == Shared && !theirs.RPT {
		return
	}
	state, winner := m.On(l)
	stance, source := m.entry.Stance(l), m.entry.Key().Source
	inferior := stance.Metric.Better(theirs)
	acceptable := theirs.Better(stance.Metric) && theirs.RPT == (m.kind == Shared)

	switch state {
	case NoInfo:
		if inferior && stance.CouldAssert {
			m.win(l, source, stance)
		} else if acceptable && stance.TrackingDesired {
			m.lose(l, theirs, hold, stance)
		}
	case Winner:
		if inferior {
			m.win(l, source, stance)
		} else if acceptable {
			m.lose(l, theirs, hold, stance)
		}
	case Loser:
		switch current := theirs.Addr == winner.Addr; {
		case current && (inferior || theirs.Infinite()):
			m.Clear(l)
		case current && acceptable, theirs.Better(winner):
			m.lose(l, theirs, hold, stance)
		}
	}
}

// Join is a Join of the entry that is meant for this router.
func (m *Machine) Join(l *tib.Link) {
	if state, _ := m.On(l); state == Loser {
		m.Clear(l)
	}
}

// Review covers the events that are changes of a Stance, and reports whether
// any has ended a contest.
func (m *Machine) Review() (changed bool) {
	for _, c := range slices.Backward(m.contests) {
		stance := m.entry.Stance(c.link)
		switch {
		case c.state == Winner && !stance.CouldAssert:
			m.cancel(c)
		case c.state == Loser && (!stance.TrackingDesired || stance.Metric.Better(c.winner) || c.upstream && !stance.Upstream):
			m.Clear(c.link)
		default:
			c.upstream = stance.Upstream
			continue
		}
		changed = true
	}
	if m.depth != nil {
		m.tellDepth()
	}
	return changed
}

// Clear moves a link to NoInfo without a word: Actions A5.
func (m *Machine) Clear(l *tib.Link) {
	if c := m.on(l); c != nil {
		c.timer.Stop()
		m.registry.contests[l.Iface].Delete(c)
		m.contests = slices.DeleteFunc(m.contests, func(other *contest) bool { return other == c })
	}
}

// Forget is Clear for the links of some interfaces, and reports whether any had state.
func (m *Machine) Forget(on mfib.Set) (had bool) {
	for _, c := range slices.Backward(m.contests) {
		if on.Has(c.link.Iface) {
			m.Clear(c.link)
			had = true
		}
	}
	return had
}

// Stop moves every link to NoInfo, and cancels what this router has won.
func (m *Machine) Stop() {
	m.endDepth()
	for _, c := range slices.Backward(m.contests) {
		if c.state == Winner {
			m.cancel(c)
		} else {
			m.Clear(c.link)
		}
	}
}

// win is Actions A1 and A3.
func (m *Machine) win(l *tib.Link, source netip.Addr, stance Stance) {
	Send(l, source, m.entry.Key().Groups.Addr(), stance.Metric)
	m.registry.Claim(l, m.entry.Key())
	hold := m.registry.time
	if m.kind != Dense {
		hold -= settings.AssertOverrideInterval
	}
	before, _ := m.On(l)
	c := m.enter(l, Winner, stance.Metric, hold)
	if c.sent = m.registry.router.Clock.Now(); before != Winner {
		c.usage = m.entry.Usage()
	}
}

// lose is Actions A2.
func (m *Machine) lose(l *tib.Link, winner Metric, hold time.Duration, stance Stance) {
	if stance.Upstream && !m.follow(winner.Metric) {
		m.Clear(l)
		return
	}
	m.enter(l, Loser, winner, hold).upstream = stance.Upstream
}

// cancel is Actions A4.
func (m *Machine) cancel(c *contest) {
	m.registry.Cancel(c.link, m.entry.Key())
	m.Clear(c.link)
}

func (m *Machine) enter(l *tib.Link, s State, winner Metric, hold time.Duration) *contest {
	c := m.on(l)
	if c == nil {
		c = &contest{machine: m, link: l}
		c.timer.InitEntry(m.registry.router.Clock, c.expire)
		m.contests = append(m.contests, c)
		m.registry.contests[l.Iface].Add(c)
	}
	c.state, c.winner, c.losses = s, winner, m.registry.losses
	c.timer.Set(hold)
	return c
}

// expire is the event "Assert Timer Expires". Figures 8 and 9 have a winner
// repeat itself for ever. But its route may lead through a router that now joins
// it in turn, in a ring that no packet enters. So without traffic it lapses.
func (c *contest) expire() {
	if m := c.machine; c.state == Winner && m.kind != Dense {
		if usage := m.entry.Usage(); usage != c.usage {
			c.usage = usage
			m.win(c.link, m.entry.Key().Source, m.entry.Stance(c.link))
			return
		}
	}
	c.end()
}

func (c *contest) end() {
	c.machine.Clear(c.link)
	c.machine.entry.TimedOut()
}

func (m *Machine) on(l *tib.Link) *contest {
	for _, c := range m.contests {
		if c.link == l {
			return c
		}
	}
	return nil
}

// Status describes the links that are not in NoInfo.
func (m *Machine) Status() (list []status.Assert) {
	for _, c := range m.contests {
		list = append(list, status.Assert{
			Interface: c.link.Name, State: c.state.String(), Winner: c.winner.Addr,
			Metric: tib.MetricStatus(c.winner.Metric), Expires: status.SecondsOf(c.timer.Remaining()),
		})
	}
	return list
}
