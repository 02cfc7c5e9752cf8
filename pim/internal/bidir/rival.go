package bidir

import (
	"log/slog"
	"net/netip"
	"time"

	"ramify/pim/internal/assert"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/df"
	"ramify/pim/internal/tib"
	"ramify/pim/settings"
	"ramify/pim/wire"
)

// This file ends the loops that RFC 5015 leaves to the next periodic Winner, or for ever.
//
// A stray packet makes a DF say Hello and Winner, which is all that a rival for the same
// RPA needs. A rival that has another RPA or mode for the group takes part in no common
// election. So the DF also sends an Assert(*,G) that names its RPA. If a neighbour's
// Assert then shows that it forwards the group on other terms, one of the two closes
// the link. Data alone, which any host can forge, never does.

const (
	// probePeriod spaces the Asserts that ask whether the rival is still there.
	probePeriod = 500 * time.Millisecond
	closedFor   = probePeriod * 7 / 2
	// rivalsMembers is how soon hosts are to report after two DFs have met. The one
	// that stays may never have heard them.
	rivalsMembers = 300 * time.Millisecond
)

// A standing is the cost in such an Assert. The preference is that of lastResort, so a
// router in another mode always wins.
type standing uint32

const (
	upstream   standing = iota // the link is the RPF interface, which cannot be closed
	forwarding                 // as DF
	asking                     // it is closed, or not yet elected
)

// A pace lets a few messages go at once, and then one in each period.
type pace clock.Time

func (p *pace) allows(c *clock.Clock, period time.Duration) bool {
	const burst = 4
	next := max(clock.Time(*p), c.Now()).Add(period)
	if next.Sub(c.Now()) > burst*period {
		return false
	}
	*p = pace(next)
	return true
}

// A closure keeps an election's winner from forwarding, for a rival's sake.
type closure struct {
	rival, group netip.Addr // zero while the link is open
	heard, seen  clock.Time // the rival's last Assert, and the last stray
	timer        clock.Timer
}

func (c *closure) holds() bool { return c.rival.IsValid() }

func (c *closure) stop() {
	c.timer.Stop()
	c.rival, c.group = netip.Addr{}, netip.Addr{}
}

// Stray takes a mfib.Stray.
func (m *Mode) Stray(d *tib.Data) {
	r, _ := m.rpaOf(d.Group)
	if r == nil || r.electionOn(d.Link) == nil {
		return
	}
	e := r.electionOn(d.Link)
	e.Stray()
	if e.closure.seen = m.Clock.Now(); e.contends() && !e.closure.holds() && e.claims.allows(m.Clock, time.Second) {
		e.link.SayHello()
		e.Claim()
		e.assert(d.Group)
	}
}

func (e *election) contends() bool { return e.rpa.published.Watch.Has(e.link.Iface) }

func (e *election) metric() assert.Metric {
	s := asking
	if e.link == e.rpa.path.Link && !e.rpa.acting.Empty() {
		s = upstream
	} else if e.rpa.published.DF.Has(e.link.Iface) {
		s = forwarding
	}
	return assert.Metric{RPT: true, Metric: wire.Metric{Preference: lastResort.Preference, Cost: uint32(s)}, Addr: e.link.Self()}
}

func (e *election) assert(group netip.Addr) { assert.Send(e.link, e.rpa.addr, group, e.metric()) }

// receiveAssert reports whether the group is the mode's.
func (m *Mode) receiveAssert(msg *tib.Message, a *wire.Assert) bool {
	group := a.Group.Prefix.Addr()
	r, _ := m.rpaOf(group)
	if r == nil {
		return false
	}
	e, theirs := r.electionOn(msg.Link), assert.MetricOf(msg.From, a)
	if e == nil || theirs.Infinite() || a.RPT && a.Source == r.addr || msg.Link.Bounds(group) {
		return true
	}
	ours, bidirectional := e.metric(), a.RPT && a.Metric.Preference == lastResort.Preference
	switch {
	case bidirectional && ours.Better(theirs):
		if standing(ours.Cost) != asking && e.answers.allows(m.Clock, probePeriod/8) {
			e.assert(group)
		}
	case e.contends() && (!bidirectional || standing(theirs.Cost) != asking):
		e.close(msg.From, group)
	}
	return true
}

func (e *election) close(rival, group netip.Addr) {
	c := &e.closure
	if !c.holds() {
		e.link.Log.Limited("not forwarding as DF, since a neighbor forwards a group with another RP or mode",
			slog.Any("rpa", e.rpa.addr), slog.Any("group", group), slog.Any("neighbor", rival))
		c.timer.Set(probePeriod)
	}
	c.rival, c.group, c.heard = rival, group, e.rpa.mode.Clock.Now()
	e.rpa.publishElections()
}

// reviewClosure goes by the rival's answers. One that has only (S,G) state gives
// none, so its copies count too, for as long as an Assert holds.
func (e *election) reviewClosure() {
	c, now := &e.closure, e.rpa.mode.Clock
	heard, seen := now.Since(c.heard), now.Since(c.seen)
	if r, _ := e.rpa.mode.rpaOf(c.group); r != e.rpa || heard >= closedFor && (seen >= closedFor || heard >= settings.AssertTime) {
		e.open()
		return
	}
	e.assert(c.group)
	c.timer.Set(probePeriod)
}

func (e *election) open() {
	e.link.Log.Info("the rival forwarder has gone", "rpa", e.rpa.addr, "neighbor", e.closure.rival)
	e.closure.stop()
	e.rpa.publishElections()
}

func (e *election) receive(from netip.Addr, m *wire.Election) {
	if e.State() == df.Win && m.Subtype == wire.Winner {
		e.link.Log.Warn("another router also acts as DF", from)
		e.link.Members.Solicit(rivalsMembers)
	}
	if e.Receive(from, m); e.link == e.rpa.path.Link {
		e.rpa.followDF()
	}
}

// defendRPL answers a router that stands for election on the RPA's own link, because its
// route to the RPA leads elsewhere. As DF there it would close a ring.
func (r *rpa) defendRPL(msg *tib.Message, m *wire.Election) {
	if !m.Metric.Infinite() && m.Metric != (wire.Metric{}) && r.rplAnswers.allows(r.mode.Clock, probePeriod/8) {
		msg.Log.Warn("a neighbor's route to an RPA leads off the RPA's own link", msg.From)
		msg.Link.Send(&wire.Election{Subtype: wire.Winner, RPA: r.addr})
	}
}
