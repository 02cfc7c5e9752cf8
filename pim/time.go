package pim

import (
	"time"

	"ramify/pim/internal/clock"
)

// longTurn is when a call stops working on dirty entries, by the real clock.
const longTurn = time.Millisecond

// Deadline returns when Advance is next due, if ever.
func (r *Router) Deadline() (time.Time, bool) {
	next, ok := r.clock.Next()
	return r.timeOf(next), ok
}

// Advance does a bounded part of the work that is due: timers, and the entries that
// have yet to follow some event. While more is left, the Deadline stays in the past.
func (r *Router) Advance(now time.Time) { r.at(now, r.clock.Work) }

// Greet sends the Hellos that are due.
//
// Deprecated: it is Advance, which no longer takes long.
func (r *Router) Greet(now time.Time) { r.Advance(now) }

// at applies an input: after the prompt timers that were due before it, and before
// those that it sets to zero.
func (r *Router) at(now time.Time, input func()) {
	r.turnBegan = r.realTime()
	lapsed := r.muteLapsed(r.instant(now))
	r.clock.Jump(r.instant(now))
	for iface := range lapsed.All() {
		r.ports[iface].log.Error("no Hello left within the holdtime, so forwarding lapsed; PIM starts anew here")
		r.ports[iface].restart()
	}
	input()
	r.clock.Jump(r.instant(now))
}

func (r *Router) instant(t time.Time) clock.Time { return clock.Time(t.Sub(r.epoch)) }

func (r *Router) timeOf(t clock.Time) time.Time { return r.epoch.Add(time.Duration(t)) }

// realTime is later than the clock's if the call has been held up.
func (r *Router) realTime() clock.Time {
	if r.env.Now == nil {
		return r.clock.Now()
	}
	return r.instant(r.env.Now())
}
