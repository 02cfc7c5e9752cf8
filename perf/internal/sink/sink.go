// Package sink receives test traffic and judges it: loss, duplicates,
// reordering, gaps, jitter and one-way latency, flow by flow.
//
// Any goroutine may call a Sink's methods.
package sink

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"ramify/perf/internal/gen"
	"ramify/perf/internal/hist"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/port"
	"ramify/perf/internal/result"
)

// A Sink judges the packets of a port.
type Sink struct {
	feed     port.Feed
	stopping atomic.Bool
	done     chan struct{}

	mu sync.Mutex
	analyzer
}

// Options say how to judge.
type Options struct {
	CPU      int // or gen.AnyCPU
	RTP      bool
	RTPClock uint32       // by default that of the payload type
	Runs     []packet.Run // those whose latencies are kept apart, and out of the Tally
}

// Start reads a feed until Stop.
func Start(feed port.Feed, o Options) (*Sink, error) {
	s := &Sink{feed: feed, done: make(chan struct{}), analyzer: newAnalyzer(o)}
	pinned := make(chan error)
	go func() {
		defer close(s.done)
		_, err := gen.Pin(o.CPU)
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
	s.mu.Lock()
	defer s.mu.Unlock()
	s.timeline.reach(time.Now().UnixNano())
}

// Take returns what has arrived since the last Take, and the number of flows so far.
func (s *Sink) Take() (t *Tally, flows int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	t, s.tally = new(s.tally), Tally{}
	return t, len(s.all)
}

// Cut returns what has come of some flows since their last cut.
func (s *Sink) Cut(keys []Key) []Stretch {
	stretches := make([]Stretch, len(keys))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.catchUp()
	for i, key := range keys {
		if f := s.stamped[key]; f != nil {
			stretches[i], f.Stretch = f.Stretch, Stretch{}
		}
	}
	return stretches
}

// CutAll is Cut for every flow, in the order of their first packets.
func (s *Sink) CutAll() (flows []Flow) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.catchUp()
	for _, f := range s.all {
		flows, f.Stretch = append(flows, *f), Stretch{}
	}
	return flows
}

// catchUp takes what waits in the feed, unless that is more than it can.
func (s *Sink) catchUp() {
	for start := time.Now(); !s.stopping.Load() && s.feed.Poll(s.take) > 0 && time.Since(start) < time.Millisecond; {
		continue
	}
}

// The rest are for a sink that has stopped.

// Series returns the rate over time of a flow, if that is kept.
func (s *Sink) Series(f *Flow) *result.Series {
	if f == nil {
		return nil
	}
	return s.timeline.rates(f.series)
}

// Flow returns one of the generator's, or nil.
func (s *Sink) Flow(key Key) *Flow { return s.stamped[key] }

// Latencies returns those of one of the Options' runs.
func (s *Sink) Latencies(run packet.Run) *hist.Histogram { return s.byRun[run] }

// HasOthers reports whether a group has had packets that could only be counted.
func (s *Sink) HasOthers(group netip.Addr) bool {
	_, has := s.others[group]
	return has || len(s.others) == MaxFlows
}

// Stop ends the reading. The results stay.
func (s *Sink) Stop() {
	s.stopping.Store(true)
	<-s.done
}
