package gen

import (
	"math"
	"time"

	"golang.org/x/sys/unix"

	"ramify/internal/linux/pinned"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/port"
)

const (
	batchSize = 64
	never     = time.Duration(math.MaxInt64)

	// spinTime is the end of each wait, in which the thread does not trust a timer.
	spinTime = 150 * time.Microsecond
	// longestNap is how long a stop may go unnoticed.
	longestNap = 20 * time.Millisecond
	// grace lets a thread that is held up at the very end finish its schedule.
	grace = 20 * time.Millisecond
	// flightTime is how long a thread polls on after it has sent its last packet.
	flightTime = 2 * time.Millisecond
)

// run is the loop of one thread.
func (g *Generator) run(thread *pinned.Thread, queues []*Queue) {
	var polled []*port.Port
	for _, q := range queues {
		q.turned, polled = time.Now(), append(polled, q.Polled...)
	}
	for _, p := range polled {
		defer p.Borrow()()
	}
	poll := func() (frames int) {
		for _, p := range polled {
			frames += p.Poll()
		}
		return frames
	}
	for !g.stopping.Load() {
		next := never
		for _, q := range queues {
			next = min(next, g.turn(q))
		}
		thread.Spin(poll() + batchSize/4)
		if next == never {
			break
		}
		if next > 0 && polled == nil {
			nap(next - time.Since(g.start) - spinTime)
		}
	}
	for _, q := range queues {
		q.drain(poll)
	}
	for end := time.Now(); polled != nil && time.Since(end) < flightTime; {
		poll()
	}
}

func nap(d time.Duration) {
	if d > 0 {
		_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)                           // without it, sleeps are 50 µs late
		_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(min(d, longestNap)))), nil) // the loop looks at the clock again
	}
}

// turn sends up to a batch of the frames that are due. It returns when the next is.
func (g *Generator) turn(q *Queue) (next time.Duration) {
	now := time.Now()
	elapsed, sent, bytes := now.Sub(g.start), q.sent.Load(), 0
	if elapsed >= g.limit && (q.Schedule == nil || elapsed-grace >= g.limit) {
		return never
	}
	first, full := sent, false
	if next = q.due(sent, g.limit); q.Schedule != nil && int64(elapsed-next) > q.lag.Load() {
		q.lag.Store(int64(elapsed - next))
	}
	var stamp int64
	if next <= elapsed {
		// Not now's wall time: that is read first, and the thread may be preempted in between.
		stamp = time.Now().UnixNano()
	}
	for ; next <= elapsed && sent-first < batchSize; next = q.due(sent, g.limit) {
		frame := q.Sender.Next(q.Source.Len())
		if full = frame == nil; full {
			break
		}
		q.Source.Write(frame, stamp)
		sent, bytes = sent+1, bytes+len(frame)+packet.FCSLen
	}
	if sent > first {
		q.sent.Store(sent)
		q.bytes.Add(uint64(bytes))
	}
	if q.flush(); full {
		q.held.Add(int64(now.Sub(q.turned)))
	}
	q.turned = now
	return next
}

func (q *Queue) due(n uint64, limit time.Duration) time.Duration {
	if n == q.Count && n > 0 {
		return never
	}
	if q.Schedule == nil {
		return 0
	}
	if at := q.Schedule(n); at < limit {
		return at
	}
	return never
}

func (q *Queue) flush() {
	if q.Sender.InFlight() == 0 {
		return
	}
	if dropped := q.Sender.Flush(); dropped > 0 {
		q.refused.Add(uint64(dropped))
	}
}

// drain waits until the device has all the frames, unless it is stalled.
func (q *Queue) drain(poll func() int) {
	const patience = time.Second
	for start := time.Now(); q.Sender.InFlight() > 0 && time.Since(start) < patience; q.flush() {
		if poll() == 0 {
			nap(spinTime)
		}
	}
}
