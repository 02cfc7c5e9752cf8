package df

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"ramify/pim/internal/clock"
	"ramify/pim/wire"
)

// This file holds a link of three routers as a small comparable value. Every step
// loads a router into a real Election, runs it, and saves what came of it.

const (
	routers = 3
	// tick is the model's unit of time. OPlow is one tick or two.
	tick = offerPeriod / 2
)

// A station is a router, from 1. Zero is nobody.
type station uint8

func (s station) addr() netip.Addr {
	if s == 0 {
		return netip.Addr{}
	}
	return netip.AddrFrom4([4]byte{10, 0, 0, byte(s)})
}

type cost uint8

const noPath cost = 255

func (c cost) metric() wire.Metric {
	if c == noPath {
		return infinite
	}
	return wire.Metric{Cost: uint32(c)}
}

// A claim is a Candidate.
type claim struct {
	Who  station
	Cost cost
}

func claimOf(c Candidate) claim {
	if !c.Addr.IsValid() {
		return claim{}
	}
	return claim{station(c.Addr.As4()[3]), cost(c.Metric.Cost)}
}

func (c claim) candidate() Candidate { return Candidate{c.Who.addr(), c.Cost.metric()} }

// A saved is an Election at rest.
type saved struct {
	State          State
	Self, DF, Best claim
	Count          uint8
	Timer          int8 // in ticks, or stopped
	Refresh        bool // the slow timer runs; only settle lets it expire
}

const stopped = -1

func (s saved) acting() bool { return s.State == Win || s.State == Backoff }

// A letter is one receiver's copy of a message.
type letter struct {
	To           station
	Subtype      wire.Subtype
	From, Target claim
}

func (l letter) compare(m letter) int {
	return cmp.Or(cmp.Compare(m.To, l.To), cmp.Compare(l.Subtype, m.Subtype), cmp.Compare(l.From.Who, m.From.Who),
		cmp.Compare(l.From.Cost, m.From.Cost), cmp.Compare(l.Target.Who, m.Target.Who), cmp.Compare(l.Target.Cost, m.Target.Cost))
}

// A world is the whole link.
type world struct {
	routers [routers]saved
	flight  [16]letter // sorted, with the empty places last
	faults  uint8      // so far, if they are rationed
	changed bool       // the scenario's route change has happened
}

func (w *world) letters() []letter {
	return w.flight[:slices.Index(w.flight[:], letter{})] // panics if flight is too small
}

func (w *world) remove(i int) { _ = slices.Delete(w.letters(), i, i+1) }

func (w world) String() string {
	return fmt.Sprintf("%+v with %+v in flight", w.routers, w.letters())
}

// A lan is the Owner of some live Elections.
type lan struct {
	clock     *clock.Clock
	elections [routers]*Election
	sent      []letter
}

type lanPort struct {
	*lan
	self station
}

func (lanPort) Forward(bool)               {}
func (lanPort) OfferPeriod() time.Duration { return offerPeriod }
func (lanPort) Offering()                  {}
func (lanPort) DFChanged(netip.Addr)       {}
func (lanPort) Warn(string, netip.Addr)    {}

func (p lanPort) Send(m *wire.Election) {
	for to := station(1); to <= routers; to++ {
		if to != p.self {
			p.sent = append(p.sent, letter{to, m.Subtype, claim{p.self, cost(m.Metric.Cost)}, claimOf(Candidate{m.Target, m.TargetMetric})})
		}
	}
}

func newLAN() *lan {
	l := &lan{clock: clock.New(1)}
	for i := range l.elections {
		self := station(i + 1)
		l.elections[i] = Start(l.clock, rpa, Candidate{Addr: self.addr()}, lanPort{l, self})
		l.elections[i].Stop()
	}
	return l
}

// load gives the slow timer its whole period, which is the worst case.
func (l *lan) load(s saved) *Election {
	e := l.elections[s.Self.Who-1]
	e.Stop()
	e.state, e.count, e.self, e.df, e.best = s.State, int(s.Count), s.Self.candidate(), s.DF.candidate(), s.Best.candidate()
	if s.Timer != stopped {
		e.timer.Set(time.Duration(s.Timer) * tick)
	}
	if s.Refresh && s.acting() {
		e.refresh.Set(winnerPeriod)
	} else if s.Refresh {
		e.refresh.Set(doubtAfter)
	}
	return e
}

// save returns two states if the timer has a random part: its least and its most.
func save(e *Election) []saved {
	s := saved{e.state, claimOf(e.self), claimOf(e.df), claimOf(e.best), uint8(e.count), stopped, e.refresh.Running()}
	if !e.timer.Running() {
		s.Count = 0 // whatever sets the timer sets this too, or never reads it
		return []saved{s}
	}
	if s.Timer = int8(e.timer.Remaining() / tick); e.timer.Remaining()%tick == 0 {
		return []saved{s}
	}
	later := s
	later.Timer++
	return []saved{s, later}
}

func (l *lan) deliver(m letter) {
	l.elections[m.To-1].Receive(m.From.Who.addr(), &wire.Election{
		Subtype: m.Subtype, RPA: rpa, Metric: m.From.Cost.metric(),
		Target: m.Target.Who.addr(), TargetMetric: m.Target.Cost.metric(), Interval: backoffPeriod,
	})
}

// act returns the worlds that can follow from an input to one router.
func (l *lan) act(w world, who station, input func(*Election)) (next []world) {
	e := l.load(w.routers[who-1])
	l.sent = l.sent[:0]
	input(e)
	copy(w.flight[len(w.letters()):], l.sent)
	slices.SortFunc(w.letters(), letter.compare)
	for _, w.routers[who-1] = range save(e) {
		next = append(next, w)
	}
	e.Stop()
	return next
}

// settle runs a world on with real timers and no more faults, until every slow
// timer has expired. It also returns when two DFs last acted.
func (l *lan) settle(w world) (end world, lastDouble time.Duration) {
	for _, s := range w.routers {
		l.load(s)
	}
	l.sent = append(l.sent[:0], w.letters()...)
	start := l.clock.Now()
	for ok := true; ok && l.clock.Since(start) < doubtAfter+2*winnerPeriod; {
		for i := 0; i < len(l.sent) && i < 1000; i++ {
			l.deliver(l.sent[i])
		}
		l.sent = l.sent[:0]
		acting := 0
		for _, e := range l.elections {
			if e.Acting() {
				acting++
			}
		}
		var next clock.Time
		if next, ok = l.clock.Next(); acting > 1 {
			lastDouble = next.Sub(start)
		}
		l.clock.Advance(next)
	}
	for i, e := range l.elections {
		end.routers[i] = save(e)[0]
		e.Stop()
	}
	return end, lastDouble
}
