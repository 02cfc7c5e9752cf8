// Package gen sends frames over AF_XDP, on a schedule or as fast as it can.
//
// A [Queue] is what to send on a socket, and when. The queues of one CPU share a
// thread, so that they never fight for it. Those may also share a socket.
package gen

import (
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"ramify/internal/linux/pinned"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/port"
)

// A Source is an endless series of frames.
type Source interface {
	// Len returns the length of the next frame.
	Len() int
	// Write fills a buffer of that length. The time is Unix nanoseconds.
	Write(frame []byte, now int64)
}

// A Schedule says when frame n, from 0, is due.
type Schedule func(n uint64) time.Duration

// Rate returns the schedule of some packets a second, or for 0 none.
func Rate(pps float64) Schedule {
	if pps == 0 {
		return nil
	}
	return func(n uint64) time.Duration { return time.Duration(float64(n)*1e9/pps + 0.5) }
}

// InBursts sends some frames together, at the time of the first of them.
func (s Schedule) InBursts(frames uint64) Schedule {
	if s == nil || frames <= 1 {
		return s
	}
	return func(n uint64) time.Duration { return s(n - n%frames) }
}

// AnyCPU leaves a queue's thread to the scheduler.
const AnyCPU = -1

// A Queue is a source of frames for a socket.
type Queue struct {
	Sender   *port.Output
	Source   Source
	Schedule Schedule // nil for flat out
	Count    uint64   // 0 for no limit
	CPU      int
	// It starts From after the generator, and stops at Until unless that is zero.
	From, Until time.Duration
	// Closing, if set, is the Source, and marks the last packet of each flow.
	Closing *packet.Writer
	// Polled are the memif ports that its thread receives on, between its turns.
	Polled []*port.Port

	// These have one writer, the queue's thread.
	sent, bytes, refused atomic.Uint64
	lag, held            atomic.Int64
	next                 time.Duration // when its next frame is due
	total, lastRound     uint64        // its frames, and the first of those that are marked
}

// Totals are what some queues have done.
type Totals struct {
	Packets, Bytes uint64        // handed to the device
	Refused        uint64        // of those packets, dropped by the device
	Lag            time.Duration // the furthest that a packet was behind its schedule
	Held           time.Duration // spent, by all queues together, waiting for the device to take more
}

// Sum returns the totals so far. Any goroutine may call it.
func Sum(queues ...*Queue) (t Totals) {
	for _, q := range queues {
		t.Packets, t.Bytes, t.Refused = t.Packets+q.sent.Load(), t.Bytes+q.bytes.Load(), t.Refused+q.refused.Load()
		t.Lag, t.Held = max(t.Lag, time.Duration(q.lag.Load())), t.Held+time.Duration(q.held.Load())
	}
	return t
}

// Spread shares a stream, with its rate and count, among sockets on some CPUs.
// A flow stays on one socket, so its packets stay in order.
func Spread(s packet.Stream, senders []*port.Output, cpus []int, pps float64, count uint64) (queues []*Queue) {
	flows, shares := uint64(s.Flows()), min(len(senders), s.Flows())
	for share := range shares {
		// Of the first n packets of a round of all flows, this many are the share's.
		own := func(n uint64) uint64 { return (n + uint64(shares-1-share)) / uint64(shares) }
		q := &Queue{Sender: senders[share], Source: s.Writer(share, shares), Schedule: Rate(pps), CPU: cpus[share]}
		if whole := q.Schedule; whole != nil && shares > 1 {
			q.Schedule = func(n uint64) time.Duration {
				return whole(n/own(flows)*flows + n%own(flows)*uint64(shares) + uint64(share))
			}
		}
		if q.Count = count/flows*own(flows) + own(count%flows); q.Count > 0 || count == 0 {
			queues = append(queues, q)
		}
	}
	return queues
}

// A Generator is queues that are running.
type Generator struct {
	start    time.Time
	limit    time.Duration
	stopping atomic.Bool
	done     chan struct{}
	elapsed  time.Duration
	err      error
}

// Start runs queues until each has sent its count, or the limit has passed if it
// is not zero, or the context ends.
func Start(ctx context.Context, limit time.Duration, queues ...*Queue) *Generator {
	g := &Generator{limit: limit, done: make(chan struct{})}
	if limit == 0 {
		g.limit = math.MaxInt64
	}
	threads := map[int][]*Queue{}
	for _, q := range queues {
		threads[q.CPU] = append(threads[q.CPU], q)
	}
	if runtime.GOMAXPROCS(0) <= len(threads) {
		runtime.GOMAXPROCS(len(threads) + 1) // each thread keeps a processor for itself
	}

	var running sync.WaitGroup
	ready, begin := make(chan error), make(chan struct{})
	started := sync.OnceFunc(func() { g.start = time.Now() })
	for cpu, own := range threads {
		running.Go(func() {
			thread, err := Pin(cpu)
			ready <- err
			<-begin
			started()
			g.run(thread, own)
		})
	}
	for range threads {
		g.err = errors.Join(g.err, <-ready)
	}
	g.stopping.Store(g.err != nil)
	close(begin)
	forget := context.AfterFunc(ctx, func() { g.stopping.Store(true) })
	go func() {
		running.Wait()
		g.elapsed = time.Since(g.start)
		forget()
		close(g.done)
	}()
	return g
}

// Pin gives the calling goroutine a thread on a CPU, which ends with it.
func Pin(cpu int) (*pinned.Thread, error) {
	if cpu == AnyCPU {
		runtime.LockOSThread()
		return nil, nil
	}
	return pinned.Pin(cpu)
}

// PinThread moves a thread to a CPU.
func PinThread(id, cpu int) error {
	var only unix.CPUSet
	only.Set(cpu)
	if unix.SchedSetaffinity(id, &only) != nil {
		return fmt.Errorf("CPU %d is absent, offline or outside this process's cpuset; choose another", cpu)
	}
	return nil
}

// Done is closed when the queues have ended.
func (g *Generator) Done() <-chan struct{} { return g.done }

// Wait returns how long the queues ran.
func (g *Generator) Wait() (time.Duration, error) {
	<-g.done
	return g.elapsed, g.err
}

// Stop ends the queues, and is otherwise Wait.
func (g *Generator) Stop() (time.Duration, error) {
	g.stopping.Store(true)
	return g.Wait()
}
