package clock

import (
	"container/heap"
	"time"
)

// A Timer is a countdown timer as the RFCs describe them. It is meant to be a
// field of the state that it times: call Init once, and do not copy it after.
type Timer struct {
	clock    *Clock
	fire     func()
	deadline Time
	order    uint64
	position int32 // in its heap, from 1; 0 while stopped
	usual    urgency
	urgency  urgency // prompt if it was set to zero
}

// Init ties a stopped timer to its clock and to the action on expiry.
func (t *Timer) Init(c *Clock, fire func()) { t.clock, t.fire = c, fire }

// InitEntry is Init for a timer that each of a million entries may have. It fires
// late when many are due at once.
func (t *Timer) InitEntry(c *Clock, fire func()) { t.clock, t.fire, t.usual = c, fire, ofEntry }

// InitPatient is Init for a timer that does no harm by firing seconds late. Senders
// of data can start more of those than there is time for.
func (t *Timer) InitPatient(c *Clock, fire func()) { t.clock, t.fire, t.usual = c, fire, ofFlow }

// Running reports whether the timer is counting down.
func (t *Timer) Running() bool { return t.position != 0 }

// Remaining returns the time left, or zero for a stopped timer.
func (t *Timer) Remaining() time.Duration {
	if !t.Running() {
		return 0
	}
	return max(t.deadline.Sub(t.clock.now), 0)
}

// Set starts or restarts the timer. With d zero it fires in the next Advance,
// or later in the current one.
func (t *Timer) Set(d time.Duration) {
	u := t.usual
	if d <= 0 {
		u = prompt
	}
	if u != t.urgency {
		t.Stop()
		t.urgency = u
	}
	c := t.clock
	c.armed++
	t.deadline, t.order = c.now.Add(max(d, 0)), c.armed
	if t.Running() {
		heap.Fix(t.heap(), int(t.position-1))
	} else {
		heap.Push(t.heap(), t)
	}
}

// Lower sets the timer to d unless it is already due sooner.
func (t *Timer) Lower(d time.Duration) {
	if !t.Running() || t.Remaining() > d {
		t.Set(d)
	}
}

// Raise sets the timer to d unless it is already due later.
func (t *Timer) Raise(d time.Duration) {
	if !t.Running() || t.Remaining() < d {
		t.Set(d)
	}
}

// Stop cancels the timer, if it runs.
func (t *Timer) Stop() {
	if t.Running() {
		heap.Remove(t.heap(), int(t.position-1))
	}
}

func (t *Timer) heap() *timerHeap { return &t.clock.timers[t.urgency] }

func (t *Timer) before(u *Timer) bool {
	return t.deadline < u.deadline || t.deadline == u.deadline && t.order < u.order
}

type timerHeap []*Timer

func (h *timerHeap) Len() int { return len(*h) }

func (h *timerHeap) Less(i, j int) bool { return (*h)[i].before((*h)[j]) }

func (h *timerHeap) Swap(i, j int) {
	s := *h
	s[i], s[j] = s[j], s[i]
	s[i].position, s[j].position = int32(i+1), int32(j+1)
}

func (h *timerHeap) Push(x any) {
	t := x.(*Timer)
	*h = append(*h, t)
	t.position = int32(len(*h))
}

func (h *timerHeap) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	t.position = 0
	return t
}
