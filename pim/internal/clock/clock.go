// Package clock gives the protocol machines their time, timers and chance.
//
// Nothing here reads the wall clock or starts a goroutine: time moves only in
// Advance. Timers fire in order of deadline, then of arming, so a run replays
// exactly from its seed. A Clock and its timers belong to one goroutine.
package clock

import (
	"math"
	"math/rand/v2"
	"time"

	"ramify/pim/internal/dirty"
)

// Time is an instant, counted from the creation of its Clock.
type Time time.Duration

// Add returns the instant d after t.
func (t Time) Add(d time.Duration) Time { return t + Time(d) }

// Sub returns the time from u to t.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t - u) }

// Forever is the duration of a timer that runs but never fires.
const Forever time.Duration = math.MaxInt64 / 2

// A Clock holds the current time, the running timers, and the work that is due.
type Clock struct {
	Dirty dirty.Queue

	now    Time
	armed  uint64
	timers [urgencies]timerHeap
	bulk   bool
	random *rand.Rand
}

// An urgency says how a timer shares a turn with others that are due.
type urgency uint8

const (
	prompt  urgency = iota // all fire
	ofEntry                // so many fire, whatever the flows do
	ofFlow
	urgencies
)

// A quota is how many timers of each urgency may fire.
type quota [urgencies]int

// New returns a clock at time zero whose random choices follow from seed.
func New(seed uint64) *Clock {
	c := &Clock{random: rand.New(rand.NewPCG(seed, seed))}
	c.Dirty.Refill()
	return c
}

// Now returns the current time.
func (c *Clock) Now() Time { return c.now }

// Since returns the time that has passed since t.
func (c *Clock) Since(t Time) time.Duration { return c.now.Sub(t) }

// Between returns a random duration in [lo, hi].
func (c *Clock) Between(lo, hi time.Duration) time.Duration {
	return lo + time.Duration(c.random.Int64N(int64(hi-lo)+1))
}

// Uint32 returns a random number, for Generation IDs and fragment tags.
func (c *Clock) Uint32() uint32 { return c.random.Uint32() }

// Bulk reports whether the caller runs for an entry's timer or a dirty set, and
// not for an input that somebody awaits the answer to.
func (c *Clock) Bulk() bool { return c.bulk }

// Next returns when there is next something to do, if ever.
func (c *Clock) Next() (Time, bool) {
	if !c.Dirty.Empty() {
		return c.now, true
	}
	if t := c.first(quota{1, 1, 1}); t != nil {
		return t.deadline, true
	}
	return 0, false
}

// first returns the timer that fires next, or nil.
func (c *Clock) first(q quota) (t *Timer) {
	for u, h := range c.timers {
		if q[u] > 0 && len(h) > 0 && (t == nil || h[0].before(t)) {
			t = h[0]
		}
	}
	return t
}

// Advance does all that is due by to, and fires each timer at its deadline. Time
// never moves backwards.
func (c *Clock) Advance(to Time) {
	c.Dirty.Finish()
	c.advance(max(to, c.now), quota{math.MaxInt, math.MaxInt, math.MaxInt})
	c.Dirty.Refill()
}

// Jump fires the prompt timers for a caller that may be late, and begins a turn.
// What is overdue fires at to, so a stall cannot squeeze a series of timed steps
// into one instant.
func (c *Clock) Jump(to Time) {
	c.now = max(c.now, to)
	c.Dirty.Refill()
	c.advance(c.now, quota{prompt: math.MaxInt})
}

// Work does a bounded part of what is due. The rest stays due.
func (c *Clock) Work() {
	const rounds = 8
	for range rounds {
		if c.advance(c.now, quota{prompt: math.MaxInt, ofEntry: 32, ofFlow: 4}); c.Dirty.Overdue() {
			break
		}
	}
	if !c.Dirty.Empty() {
		c.bulk = true
		c.Dirty.Drain()
		c.bulk = false
		c.advance(c.now, quota{prompt: math.MaxInt})
	}
}

func (c *Clock) advance(to Time, q quota) {
	for t := c.first(q); t != nil && t.deadline <= to; t = c.first(q) {
		q[t.urgency]--
		t.Stop()
		c.now, c.bulk = max(c.now, t.deadline), t.urgency != prompt
		t.fire()
	}
	c.now, c.bulk = to, false
}
