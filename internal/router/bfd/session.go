package bfd

import (
	"time"

	"github.com/google/gopacket/layers"
)

// Multiplier is how many packets in a row a neighbour may miss.
const Multiplier = 3

// slowInterval is the least while a session is not up (6.8.3).
const slowInterval = time.Second

const (
	adminDown = layers.BFDStateAdminDown
	down      = layers.BFDStateDown
	starting  = layers.BFDStateInit
	up        = layers.BFDStateUp
)

// intervals are one end's Desired Min TX and Required Min RX.
type intervals struct{ tx, rx time.Duration }

// remote is what the neighbour's last packet said.
type remote struct {
	intervals
	discriminator layers.BFDDiscriminator
	state         layers.BFDState
	multiplier    time.Duration
	demand        bool
}

// A session has the variables of 6.8.1. It takes the active role.
type session struct {
	table         *Table
	key           Key
	interval      time.Duration // as configured
	discriminator layers.BFDDiscriminator

	state      layers.BFDState
	diagnostic layers.BFDDiagnostic
	since      time.Time
	failures   uint64

	// A Poll Sequence runs while the two differ (6.8.3).
	announced, agreed intervals
	remote            remote

	sent    time.Time
	jitter  float64   // the share of the interval that is to pass after that
	expires time.Time // zero while nothing is awaited
	spared  bool      // see spare
	gaps    gaps
}

func (s *session) polling() bool { return s.announced != s.agreed }

// negotiate announces the intervals that the state calls for, once the last are agreed.
func (s *session) negotiate() {
	if s.state != up {
		s.announced = intervals{max(s.interval, slowInterval), s.interval}
		s.agreed = s.announced
	} else if !s.polling() {
		s.announced = intervals{s.interval, s.interval}
	}
}

func (s *session) txInterval() time.Duration {
	return max(min(s.announced.tx, s.agreed.tx), s.remote.rx)
}

func (s *session) rxInterval() time.Duration {
	return max(s.announced.rx, s.agreed.rx, s.remote.tx, s.gaps.longest())
}

func (s *session) detectionTime() time.Duration { return s.remote.multiplier * s.rxInterval() }

// nextSend returns when a periodic packet is due, or zero if none is (6.8.7).
func (s *session) nextSend() time.Time {
	onDemand := s.remote.demand && s.state == up && s.remote.state == up && !s.polling()
	if s.table.following || s.remote.rx == 0 || onDemand {
		return time.Time{}
	}
	return s.sent.Add(time.Duration(s.jitter * float64(s.txInterval())))
}

func (s *session) deadline() time.Time { return earlier(s.nextSend(), s.expires) }

// earlier takes the zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func (s *session) send(now time.Time) {
	s.sent, s.jitter = now, 1-s.table.random.Float64()/4
	s.transmit(s.polling(), false)
}

func (s *session) transmit(poll, final bool) {
	s.table.transmit(s.key, &layers.BFD{
		Version: version, Diagnostic: s.diagnostic, State: s.state, Poll: poll, Final: final, DetectMultiplier: Multiplier,
		MyDiscriminator: s.discriminator, YourDiscriminator: s.remote.discriminator,
		DesiredMinTxInterval: toWire(s.announced.tx), RequiredMinRxInterval: toWire(s.announced.rx),
	})
}

// enter changes the state, and tells the neighbour at once.
func (s *session) enter(now time.Time, state layers.BFDState, why layers.BFDDiagnostic) {
	s.state, s.diagnostic, s.since = state, why, now
	s.negotiate()
	s.send(now)
	if state == up {
		s.table.owner.Changed(s.key, true)
	}
}

// fail is an enter that the owner hears of, if the session was up.
func (s *session) fail(now time.Time, why layers.BFDDiagnostic) {
	wasUp := s.state == up
	if s.enter(now, down, why); wasUp {
		s.failures++
		s.table.owner.Changed(s.key, false)
	}
}

func (s *session) hear(p *layers.BFD) {
	s.remote = remote{
		intervals:     intervals{fromWire(p.DesiredMinTxInterval), fromWire(p.RequiredMinRxInterval)},
		discriminator: p.MyDiscriminator, state: p.State, multiplier: time.Duration(p.DetectMultiplier), demand: p.Demand,
	}
}

func (s *session) await(now time.Time) { s.expires, s.spared = now.Add(s.detectionTime()), false }

// receive is the rest of 6.8.6.
func (s *session) receive(now time.Time, p *layers.BFD) {
	if s.hear(p); p.Final {
		s.agreed = s.announced
	} else {
		s.negotiate()
	}
	switch {
	case s.state == adminDown:
		if p.State == up {
			s.send(now) // it has missed the news
		}
		return
	case p.State == adminDown && s.state != down:
		s.enter(now, down, layers.BFDDiagnosticNeighborSignalDown) // which is no failure: RFC 5882 3.2
	case s.state == down && p.State == down:
		s.enter(now, starting, s.diagnostic)
	case s.state == down && p.State == starting, s.state == starting && p.State != down:
		s.enter(now, up, layers.BFDDiagnosticNone)
	case s.state == up && p.State == down:
		s.fail(now, layers.BFDDiagnosticNeighborSignalDown)
	}
	if s.await(now); p.Poll {
		s.transmit(false, true)
	}
}

// spare gives the neighbour time to be heard after this end was itself held up, since what
// held it up may have held the packets too. It does so once in a silence.
func (s *session) spare(now time.Time) {
	if until := now.Add(2 * s.rxInterval()); !s.spared && !s.expires.IsZero() && s.expires.Before(until) {
		s.expires, s.spared = until, true
	}
}

// advance does what is due, and reports whether the session has ended.
func (s *session) advance(now time.Time) (ended bool) {
	if !s.expires.IsZero() && !now.Before(s.expires) {
		if s.state == adminDown {
			return true
		}
		s.forgetRemote()
		if s.state != down {
			s.fail(now, layers.BFDDiagnosticTimeExpired)
		}
	}
	if next := s.nextSend(); !next.IsZero() && !now.Before(next) {
		s.send(now)
	}
	return false
}

func (s *session) forgetRemote() {
	s.remote, s.expires, s.gaps = remote{intervals: intervals{rx: time.Microsecond}, state: down}, time.Time{}, gaps{}
}
