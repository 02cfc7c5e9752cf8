package targets

import (
	"fmt"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
)

const (
	lapTime = 50 * time.Millisecond
	million = 1_000_000
)

// A contender is one of the cases of a benchmark.
type contender struct {
	name string
	run  func(time.Duration) []lap
}

// race runs the cases in turns. It reports each one's rate on the workers'
// clocks, and for all but the first the ratio to the first in the same round.
func race(b *testing.B, cases ...contender) {
	b.Helper()
	for _, c := range cases {
		c.run(4 * lapTime) // to touch every page
	}
	var f figures
	for b.Loop() {
		var first float64
		for i, c := range cases {
			var rate, withNIC float64
			for _, l := range c.run(lapTime) {
				rate, withNIC = rate+l.mpps(l.working), withNIC+l.mpps(l.elapsed)
			}
			if f.add(c.name+"-Mpps", rate); i == 0 {
				first = rate
				f.add(c.name+"-Mpps-with-NIC", withNIC)
			} else {
				f.add(c.name+"/"+cases[0].name, rate/first)
			}
		}
	}
	f.report(b)
}

func BenchmarkThousandGroups(b *testing.B) {
	race(b, contender{"IPv4", newRig(b, load{}).run}, contender{"IPv6", newRig(b, load{family: inet.IPv6}).run})
}

func BenchmarkMillionRoutes(b *testing.B) {
	r := newRig(b, load{groups: million, sources: true})
	u := &updater{rig: r}
	race(b, contender{"quiet", r.run}, contender{"updated", u.run})
	b.ReportMetric(float64(u.updates)/u.elapsed.Seconds(), "updates/s")
}

func BenchmarkTwoWorkers(b *testing.B) {
	race(b, contender{"one", newRig(b, load{}).run}, contender{"two", newRig(b, load{workers: 2}).run})
}

func BenchmarkBoundaries(b *testing.B) {
	race(b, contender{"10", newRig(b, load{bounded: 10}).run}, contender{"10000", newRig(b, load{bounded: 10_000}).run})
}

// BenchmarkHarderLoads departs from the targets' loads, one way at a time.
func BenchmarkHarderLoads(b *testing.B) {
	for _, c := range harderLoads {
		b.Run(c.name, func(b *testing.B) { race(b, contender{"in", newRig(b, c.load).run}) })
	}
}

var harderLoads = []struct {
	name string
	load
}{
	{"8-outputs", load{spread: true}},
	{"distinct-routes", load{spread: true, distinct: true}},
	{"4-copies", load{copies: 4}},
	{"1400B-8-copies", load{size: 1400, copies: 8}},
	{"million-IPv6", load{family: inet.IPv6, groups: million, sources: true}},
	{"remote-NIC", load{remote: true}},
	{"remote-NIC-million", load{remote: true, groups: million, sources: true}},
}

// BenchmarkPauses is how long the worker is kept from its rings, beside nothing
// and beside an engine that joins and loses 100,000 groups without rest.
func BenchmarkPauses(b *testing.B) {
	for _, name := range []string{"quiet", "busy"} {
		b.Run(name, func(b *testing.B) {
			r := newRig(b, load{})
			r.run(lapTime)
			if name == "busy" {
				defer churn(b)()
			}
			var f figures
			for b.Loop() {
				l := r.run(time.Second)[0]
				f.add("longest-us", l.longest.Seconds()*1e6)
				f.add("%-paused", 100*float64(l.paused)/float64(l.elapsed))
			}
			f.report(b)
		})
	}
}

// churn keeps the control plane and the collector at work, until stop.
func churn(tb testing.TB) (stop func()) {
	var stopping atomic.Bool
	var wg sync.WaitGroup
	wg.Go(func() {
		for !stopping.Load() {
			e := newEngine(tb)
			e.join(manyGroups)
			e.change(down, winner)
			e.close()
		}
	})
	return func() { stopping.Store(true); wg.Wait() }
}

// An updater writes a rig's table from another core.
type updater struct {
	*rig
	updates int
	elapsed time.Duration
}

const updateInterval = time.Second / 100_000

func (u *updater) run(length time.Duration) []lap {
	start, before := time.Now(), u.updates
	stop := beside(u.tb, func() {
		if time.Duration(u.updates-before)*updateInterval < time.Since(start) {
			u.update()
		}
	})
	defer func() { stop(); u.elapsed += time.Since(start) }()
	return u.rig.run(length)
}

// update takes turns to change a route that has traffic, add one and delete one.
// None moves a packet to another port, so the NIC can still check every copy.
func (u *updater) update() {
	var err error
	switch group := rand.IntN(u.groups); u.updates % 3 {
	case 0:
		route := u.route(group)
		route.Accept = route.Accept.With(mfib.Iface(100 + u.updates/3%8))
		err = u.table.Set(u.key(group), route)
	case 1:
		err = u.table.Set(u.key(u.groups+u.updates/3%million), u.route(group))
	case 2:
		u.table.Delete(u.key(u.groups + u.updates/3%million))
	}
	if u.updates++; err != nil {
		u.tb.Error(err)
	}
}

// residentMB returns the memory that a process has touched and still holds.
func residentMB(tb testing.TB, pid int) float64 {
	statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	check(tb, err)
	var size, resident int
	_, err = fmt.Sscan(string(statm), &size, &resident)
	check(tb, err)
	return float64(resident*os.Getpagesize()) / 1e6
}

// BenchmarkTableMemory weighs a full table with one worker's counters.
func BenchmarkTableMemory(b *testing.B) {
	for b.Loop() {
		debug.FreeOSMemory()
		before := residentMB(b, os.Getpid())
		table, err := mfib.New(million + 1)
		check(b, err)
		_, err = table.NewReader()
		check(b, err)
		(&rig{tb: b, table: table, load: load{groups: million, copies: 1, sources: true}}).fillTable()
		debug.FreeOSMemory()
		b.ReportMetric(residentMB(b, os.Getpid())-before, "MB")
		check(b, table.Close())
	}
	b.ReportMetric(0, "ns/op")
}

func TestTheNICGetsEveryCopyOfEveryLoad(t *testing.T) {
	for _, c := range harderLoads {
		t.Run(c.name, func(t *testing.T) {
			c.groups = 1000
			r := newRig(t, c.load)
			u := &updater{rig: r}
			for range 30 {
				u.update()
			}
			var counted uint64
			done := r.run(time.Millisecond)[0]
			for group := range r.groups {
				counted += r.table.Usage(r.key(group)).Packets
			}
			if counted == 0 || counted != uint64(done.packets) {
				t.Errorf("the routes counted %d packets, and the NIC %d", counted, done.packets)
			}
		})
	}
}
