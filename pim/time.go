package pim

import (
	"time"

	"ramify/pim/internal/clock"
)

// flowTimers is how many of the flows' timers one Advance runs. They wait behind
// the others, and inputs do not wait for them.
const flowTimers = 32

// longestEvent is how long Hellos go on during one event. A million routes take
// a fraction of that, so a router that needs more is as good as hung.
const longestEvent = 30 * time.Second

// Deadline returns when Advance is next due, if ever.
func (r *Router) Deadline() (time.Time, bool) {
	next, ok := r.clock.Next()
	return r.epoch.Add(time.Duration(next)), ok
}

// Advance runs the timers that are due. If those of flows are many, it leaves
// some of them, and the Deadline stays in the past.
func (r *Router) Advance(now time.Time) { r.clock.Jump(r.instant(now), flowTimers) }

// at applies an input: after the timers that were due before it, and before
// those that it sets to zero.
func (r *Router) at(now time.Time, input func()) {
	r.clock.Jump(r.instant(now), 0)
	input()
	r.clock.Jump(r.instant(now), 0)
}

func (r *Router) instant(t time.Time) clock.Time { return clock.Time(t.Sub(r.epoch)) }

// Greet sends the Hellos that are due, and changes no route. It is for a caller
// that is held up, and cannot take the consequences of Advance yet.
func (r *Router) Greet(now time.Time) {
	behind := max(r.instant(now).Sub(r.clock.Now()), 0)
	for _, f := range r.families {
		for l := range f.Links() {
			l.KeepTime(behind)
		}
	}
}

// keepGreeting sends the Hellos that fall due in the course of an event, such as
// the loss of a neighbour with a million routes behind it.
func (r *Router) keepGreeting() {
	if now := r.env.Now(); r.instant(now).Sub(r.clock.Now()) <= longestEvent {
		r.Greet(now)
	}
}
