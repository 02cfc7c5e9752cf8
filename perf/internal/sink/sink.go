// Package sink receives test traffic over AF_XDP and judges it: loss, duplicates,
// reordering and one-way latency, flow by flow.
//
// One thread reads all the queues, so a flow may move between them. Any
// goroutine may call a Sink's methods.
package sink

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"ramify/perf/internal/gen"
	"ramify/ring"
)

// A Sink reads sockets whose frames start with their time of arrival.
type Sink struct {
	sockets  []*ring.Socket
	stopping atomic.Bool
	done     chan struct{}

	mu sync.Mutex
	analyzer
}

// Start reads the sockets on a CPU, or gen.AnyCPU, until Stop.
func Start(sockets []*ring.Socket, cpu int) (*Sink, error) {
	s := &Sink{sockets: sockets, done: make(chan struct{}), analyzer: analyzer{flows: map[uint64]*Flow{}}}
	pinned := make(chan error)
	go func() {
		defer close(s.done)
		err := gen.Pin(cpu)
		if pinned <- err; err == nil {
			s.run()
		}
	}()
	return s, <-pinned
}

// run never spins. The kernel has timed each packet, so a nap costs nothing but
// room in the ring, and it spares the receiving CPU a wake-up for each packet.
func (s *Sink) run() {
	const nap, idle = 100 * time.Microsecond, 20 * time.Millisecond
	var polls []unix.PollFd
	for _, socket := range s.sockets {
		polls = append(polls, unix.PollFd{Fd: int32(socket.FD()), Events: unix.POLLIN})
	}
	for !s.stopping.Load() {
		if s.poll() > 0 {
			continue
		}
		_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(nap))), nil)
		_, _ = unix.Poll(polls, int(idle.Milliseconds())) // whatever the cause, the rings are next
	}
	for start := time.Now(); s.poll() > 0 && time.Since(start) < idle; {
		continue // with what had arrived before Stop
	}
}

func (s *Sink) poll() (taken int) {
	const batchSize = 256
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, socket := range s.sockets {
		batch := socket.Receive(batchSize)
		for _, d := range batch {
			s.take(socket.Bytes(d))
		}
		socket.Recycle(batch)
		taken += len(batch)
	}
	return taken
}

// Take returns what has arrived since the last Take, and the number of flows so far.
func (s *Sink) Take() (t *Tally, flows int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	t, s.tally = new(s.tally), Tally{}
	return t, len(s.flows)
}

// Flows returns each flow's totals, by group, source and run.
func (s *Sink) Flows() []Flow {
	s.mu.Lock()
	defer s.mu.Unlock()
	flows := make([]Flow, 0, len(s.flows))
	for _, f := range s.flows {
		flows = append(flows, *f)
	}
	slices.SortFunc(flows, func(a, b Flow) int {
		return cmp.Or(a.Group.Compare(b.Group), a.Source.Compare(b.Source), cmp.Compare(a.Run, b.Run))
	})
	return flows
}

// Stop ends the reading. The results stay.
func (s *Sink) Stop() {
	s.stopping.Store(true)
	<-s.done
}
