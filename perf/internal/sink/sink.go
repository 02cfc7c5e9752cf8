// Package sink receives test traffic and judges it: loss, duplicates,
// reordering and one-way latency, flow by flow.
//
// Any goroutine may call a Sink's methods.
package sink

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"ramify/perf/internal/gen"
	"ramify/perf/internal/port"
)

// A Sink judges the packets of a port.
type Sink struct {
	feed     port.Feed
	stopping atomic.Bool
	done     chan struct{}

	mu sync.Mutex
	analyzer
}

// Start reads a feed on a CPU, or gen.AnyCPU, until Stop.
func Start(feed port.Feed, cpu int) (*Sink, error) {
	s := &Sink{feed: feed, done: make(chan struct{}), analyzer: analyzer{flows: map[uint64]*Flow{}}}
	pinned := make(chan error)
	go func() {
		defer close(s.done)
		_, err := gen.Pin(cpu)
		if pinned <- err; err == nil {
			s.run()
		}
	}()
	return s, <-pinned
}

func (s *Sink) run() {
	const lastCall = 20 * time.Millisecond
	take := s.take
	poll := func() int {
		s.mu.Lock()
		defer s.mu.Unlock()
		return s.feed.Poll(take)
	}
	for !s.stopping.Load() {
		if poll() == 0 {
			s.feed.Wait()
		}
	}
	for start := time.Now(); poll() > 0 && time.Since(start) < lastCall; {
		continue // with what had arrived before Stop
	}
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
