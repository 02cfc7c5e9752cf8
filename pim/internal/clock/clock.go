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
)

// Time is an instant, counted from the creation of its Clock.
type Time time.Duration

// Add returns the instant d after t.
func (t Time) Add(d time.Duration) Time { return t + Time(d) }

// Sub returns the time from u to t.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t - u) }

// Forever is the duration of a timer that runs but never fires.
const Forever time.Duration = math.MaxInt64 / 2

// A Clock holds the current time and the running timers.
type Clock struct {
	// Busy, if set, is called once in every stride of Work. That is in the middle
	// of some machine's transition, so it may change little more than timers.
	Busy func()

	now             Time
	armed           uint64
	prompt, patient timerHeap
	work            int
	random          *rand.Rand
}

// stride is a few milliseconds of Work.
const stride = 1024

// New returns a clock at time zero whose random choices follow from seed.
func New(seed uint64) *Clock {
	return &Clock{random: rand.New(rand.NewPCG(seed, seed))}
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

// Work counts a step of work, so that Busy hears of an event that takes long.
// Each change to a timer is one.
func (c *Clock) Work() {
	if c.work++; c.work%stride == 0 && c.Busy != nil {
		c.Busy()
	}
}

// Next returns the earliest deadline, if any timer runs.
func (c *Clock) Next() (Time, bool) {
	if t := c.first(true); t != nil {
		return t.deadline, true
	}
	return 0, false
}

// first returns the timer that fires next, or nil.
func (c *Clock) first(patientToo bool) (t *Timer) {
	if len(c.prompt) > 0 {
		t = c.prompt[0]
	}
	if patientToo && len(c.patient) > 0 && (t == nil || c.patient[0].before(t)) {
		t = c.patient[0]
	}
	return t
}

// Advance fires every timer that is due by to, each at its deadline. Time never
// moves backwards.
func (c *Clock) Advance(to Time) { c.advance(max(to, c.now), math.MaxInt) }

// Jump is Advance for a caller that may be late, and has other things to do. What
// is overdue fires at to, so a stall cannot squeeze a series of timed steps into
// one instant. Of the patient timers, only so many fire; the others stay due.
func (c *Clock) Jump(to Time, patient int) {
	c.now = max(c.now, to)
	c.advance(c.now, patient)
}

func (c *Clock) advance(to Time, patient int) {
	for t := c.first(patient > 0); t != nil && t.deadline <= to; t = c.first(patient > 0) {
		if t.patient {
			patient--
		}
		t.Stop()
		c.now = max(c.now, t.deadline)
		t.fire()
	}
	c.now = to
}
