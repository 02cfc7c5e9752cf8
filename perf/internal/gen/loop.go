package gen

import (
	"math"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"ramify/internal/linux/pinned"
	"ramify/perf/internal/port"
)

const (
	never = time.Duration(math.MaxInt64)

	// turnCost is the packets that a turn counts as, for the scheduler's sake.
	turnCost = 16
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
	var lanes []*lane
	for _, q := range queues {
		q.prepare(g.limit)
		at := slices.IndexFunc(lanes, func(l *lane) bool { return l.sender == q.Sender })
		if at < 0 {
			at, lanes = len(lanes), append(lanes, &lane{sender: q.Sender, turned: time.Now()})
		}
		lanes[at].queues, polled = append(lanes[at].queues, q), append(polled, q.Polled...)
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
		for _, l := range lanes {
			next = min(next, l.turn(g.start))
		}
		thread.Spin(poll() + turnCost)
		if next == never {
			break
		}
		if next > 0 && polled == nil {
			nap(next - time.Since(g.start) - spinTime)
		}
	}
	for _, l := range lanes {
		l.finish(poll)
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

// A lane is the queues of one socket, which take turns. The first keeps the socket's accounts.
type lane struct {
	sender *port.Output
	queues []*Queue
	cursor int
	turned time.Time // when its last turn began
}

// turn sends up to a batch of the frames that are due. It returns when the next is.
func (l *lane) turn(start time.Time) (next time.Duration) {
	now, room, full := time.Now(), l.sender.Batch(), false
	elapsed, stamp := now.Sub(start), int64(0)
	next = never
	for range l.queues {
		q := l.queues[l.cursor]
		if q.next <= elapsed {
			if stamp == 0 { // not now's wall time: that is read first, and the thread may be preempted in between
				stamp = time.Now().UnixNano()
			}
			sent := q.send(elapsed, stamp, room)
			if full, room = sent < room && q.next <= elapsed, room-sent; full && sent == 0 {
				next = 0
				break
			}
		}
		if next, l.cursor = min(next, q.next), l.cursor+1; l.cursor == len(l.queues) {
			l.cursor = 0
		}
		if full || room == 0 {
			next = 0
			break
		}
	}
	if l.flush(); full {
		l.queues[0].held.Add(int64(now.Sub(l.turned)))
	}
	l.turned = now
	return next
}

func (l *lane) flush() {
	if l.sender.InFlight() == 0 {
		return
	}
	if dropped := l.sender.Flush(); dropped > 0 {
		l.queues[0].refused.Add(uint64(dropped))
	}
}

// finish ends the flows that were stopped short, and waits until the device has all the
// frames, unless it is stalled.
func (l *lane) finish(poll func() int) {
	const patience = time.Second
	for _, q := range l.queues {
		q.close()
	}
	for start := time.Now(); time.Since(start) < patience; l.flush() {
		owed := false
		for _, q := range l.queues {
			if q.next == 0 {
				q.send(0, time.Now().UnixNano(), l.sender.Batch())
				owed = true
			}
		}
		if !owed && l.sender.InFlight() == 0 {
			return
		}
		if poll() == 0 {
			nap(spinTime)
		}
	}
}
