package pim_test

import (
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

// A stopwatch drives a crowd in real time, as the daemon does. An election message
// waits for at most one call, so it keeps the longest. It also keeps a Join on its
// way at all times, and times that until it has left for the router upstream.
type stopwatch struct {
	*crowd
	call, join time.Duration

	probes   int
	probe    wire.GroupSet
	probedAt time.Time // zero while no Join is on its way
}

func (s *stopwatch) time(call func()) {
	start := time.Now()
	call()
	took := time.Since(start)
	s.now, s.call = s.now.Add(took), max(s.call, took)
}

func (s *stopwatch) hearProbe(p pim.Packet) {
	if !s.probedAt.IsZero() && names(p, s.probe.Group) {
		s.join, s.probedAt = max(s.join, time.Since(s.probedAt)), time.Time{}
	}
}

// run returns how long an upheaval and all its consequences take.
func (s *stopwatch) run(b *testing.B, u upheaval) time.Duration {
	b.Helper()
	const spacing = 10 * time.Millisecond
	start, last := time.Now(), time.Time{}
	s.time(func() { u.happen(b, s.crowd) })
	for next, _ := s.Deadline(); next.Sub(s.now) < spacing || !s.probedAt.IsZero(); next, _ = s.Deadline() {
		if time.Since(start) > time.Minute {
			b.Fatalf("%s does not end", u.name)
		}
		arrived := time.Now() // just too late for this call
		s.time(func() {
			for began := time.Now(); time.Since(began) < min(next.Sub(s.now), time.Millisecond); {
				continue
			}
			s.Advance(s.now)
		})
		if s.probedAt.IsZero() && time.Since(last) > spacing && len(s.Neighbors()) == 2 {
			s.probes++
			s.probe, s.probedAt, last = entryOf(pim.SSM, 1<<23+s.probes), arrived, arrived
			s.probe.Group.Prefix = hostOf(nth(233, s.probes))
			s.time(func() { s.Receive(s.now, joinPruneFromBelow(s.probe)) })
		}
	}
	return time.Since(start)
}

// addLinks gives a crowd 250 links in all.
func (c *crowd) addLinks(b *testing.B) {
	b.Helper()
	for n := 2; n < 250; n++ {
		c.config.Interfaces = append(c.config.Interfaces, pim.Interface{Name: fmt.Sprint("e", n)})
	}
	c.config.Ranges = append(c.config.Ranges, pim.Range{Groups: bystanders, Mode: pim.SSM})
	c.configure(b)
	for n := 2; n < 250; n++ {
		c.SetLink(c.now, mfib.Iface(n), pim.Link{Up: true, MTU: 1500, Addresses: []netip.Prefix{netip.PrefixFrom(nth(11, n<<8+1), 24)}})
	}
	for range 100 {
		c.wait(100 * time.Millisecond)
	}
}

// BenchmarkUpheavals runs each event among 500,000 entries on 250 links, without
// the system calls. It reports the longest wait of an election message and of a
// Join, and the cost of an entry over that among 50,000.
func BenchmarkUpheavals(b *testing.B) {
	for _, p := range populations {
		b.Run(p.name, func(b *testing.B) {
			defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4)) // as the dataplane sets it, so that the collector borrows none
			var call, join time.Duration
			measure := func(entries int) (each float64) {
				before := upheavals
				for _, ending := range endings {
					s := &stopwatch{crowd: p.crowd(b, entries)}
					s.addLinks(b)
					s.wall, s.onSend = time.Now, s.hearProbe
					runtime.GC()
					for _, u := range append(slices.Clip(before), ending) {
						s.call, s.join = 0, 0
						took := s.run(b, u)
						b.Logf("%d, %s: %v; a call %v, a Join %v", entries, u.name, took, s.call, s.join)
						each, call, join = each+took.Seconds()/float64(entries), max(call, s.call), max(join, s.join)
					}
					before = nil
				}
				return each
			}
			var growth float64
			for b.Loop() {
				growth = 1 / measure(50_000) * measure(500_000)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(call.Seconds()*1e3, "election-ms")
			b.ReportMetric(join.Seconds()*1e3, "join-ms")
			b.ReportMetric(growth, "growth")
		})
	}
}
