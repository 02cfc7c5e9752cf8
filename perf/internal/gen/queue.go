package gen

import (
	"cmp"
	"math"
	"sort"
	"time"

	"ramify/perf/internal/packet"
)

// prepare works out how many frames the queue has to send within a limit, where that can be known.
func (q *Queue) prepare(limit time.Duration) {
	q.Until, q.total, q.lastRound = min(cmp.Or(q.Until, never), limit), cmp.Or(q.Count, math.MaxUint64), math.MaxUint64
	if q.Schedule != nil && q.Until != never {
		late := func(n int) bool { return q.From+q.Schedule(uint64(n)) >= q.Until }
		const plenty = 1 << 60
		bound := 1
		for bound < plenty && !late(bound) {
			bound *= 2
		}
		q.total = min(q.total, uint64(sort.Search(bound, late)))
	}
	if q.Closing != nil {
		q.lastRound = q.total - min(uint64(q.Closing.Flows()), q.total)
	}
	q.next = q.due(0)
}

// Owed returns how many frames a paced queue that has ended was too slow to send.
func (q *Queue) Owed() uint64 {
	if q.Schedule == nil || q.total == math.MaxUint64 {
		return 0
	}
	return q.total - q.sent.Load()
}

// Sent returns how many frames it has sent. Any goroutine may call it.
func (q *Queue) Sent() uint64 { return q.sent.Load() }

func (q *Queue) due(n uint64) time.Duration {
	switch {
	case n == q.total:
		return never
	case q.Schedule == nil:
		return q.From
	}
	return q.From + q.Schedule(n)
}

// send writes some of the frames that are due, and returns how many.
func (q *Queue) send(elapsed time.Duration, stamp int64, most int) (written int) {
	if elapsed >= q.Until && (q.Schedule == nil || elapsed-grace >= q.Until) {
		q.next = never
		return 0
	}
	if q.Schedule != nil && int64(elapsed-q.next) > q.lag.Load() {
		q.lag.Store(int64(elapsed - q.next))
	}
	sent, bytes, source := q.sent.Load(), 0, q.Source
	for ; written < most && q.next <= elapsed; written++ {
		frame := q.Sender.Next(source.Len())
		if frame == nil {
			break
		}
		if sent == q.lastRound {
			q.Closing.End()
		}
		source.Write(frame, stamp)
		if sent, bytes = sent+1, bytes+len(frame)+packet.FCSLen; q.Schedule != nil || sent == q.total {
			q.next = q.due(sent)
		}
	}
	if written > 0 {
		q.sent.Store(sent)
		q.bytes.Add(uint64(bytes))
	}
	return written
}

// close makes one marked round due at once, if the queue has stopped before its last.
func (q *Queue) close() {
	const mostFlows = 1024 // more would be a burst that a device may drop
	sent := q.sent.Load()
	if q.next = never; q.Closing == nil || sent == 0 || q.Closing.Flows() > mostFlows {
		return
	}
	q.lastRound = min(q.lastRound, sent)
	q.total, q.Schedule, q.From = min(q.total, q.lastRound+uint64(q.Closing.Flows())), nil, 0
	q.next = q.due(sent)
}
