package dataplane_test

import (
	"fmt"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"ramify/dataplane"
	"ramify/internal/packet/inet"
	"ramify/internal/test/xdptest"
	"ramify/mfib"
)

func TestEachFlowKeepsItsOrder(t *testing.T) {
	// With fewer queues than workers, some copies go through a relay.
	for _, c := range []struct {
		workers, outQueues int
		busy               bool
	}{{1, 1, true}, {2, 2, false}, {2, 1, false}, {3, 2, false}} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			const flows, each, window = 4, 5000, 200
			r := newRouter(t, dataplane.Options{CPUs: cpus(t, c.workers), BusyPoll: c.busy})
			in, out := r.memory(0, flows), r.memory(1, c.outQueues)
			r.route(0, 1)
			var next [flows]int
			for first := 0; first < each; first += window {
				for n := first * flows; n < (first+window)*flows; n++ {
					if !in.devices[n%flows].Deliver(udp[n%2].Numbered(n, 32).Frame()) {
						t.Fatal("the RX ring is full")
					}
				}
				for _, frame := range out.take(window * flows) {
					n := xdptest.Number(frame)
					if n/flows != next[n%flows] {
						t.Fatalf("flow %d: packet %d came in place of %d", n%flows, n/flows, next[n%flows])
					}
					next[n%flows]++
				}
			}
			if c := out.counters(); c.TXPackets != flows*each || out.dropped() > 0 {
				t.Errorf("sent %d packets, counted %+v", flows*each, c)
			}
		})
	}
}

// repeat calls step until stop is called or the test ends.
func repeat(t *testing.T, step func()) (stop func()) {
	t.Helper()
	var stopping atomic.Bool
	var wg sync.WaitGroup
	wg.Go(func() {
		for ; !stopping.Load(); runtime.Gosched() {
			step()
		}
	})
	stop = func() { stopping.Store(true); wg.Wait() }
	t.Cleanup(stop)
	return stop
}

func TestNothingOfTheOldRouteLeavesAfterBarrier(t *testing.T) {
	for workers := 1; workers <= 2; workers++ { // the second sends through a relay
		t.Run(fmt.Sprint(workers, " workers"), func(t *testing.T) {
			r := newRouter(t, dataplane.Options{CPUs: cpus(t, workers), RingSize: 64})
			in, out := r.memory(0, workers), r.memory(1, 1)
			var left atomic.Uint64
			frame := udp4.Frame()
			repeat(t, func() {
				for _, d := range in.devices {
					d.Deliver(frame)
				}
				out.drain(func([]byte) { left.Add(1) })
			})

			for clean, tries := 0, 0; clean < 30; tries++ {
				if tries == 500 {
					t.Fatal("Barrier keeps giving up on a port that works")
				}
				r.route(0, 1)
				before := left.Load()
				await(t, "traffic", func() bool { return left.Load() > before })
				r.route(0)
				start := time.Now()
				r.Barrier()
				atBarrier := left.Load()
				if time.Since(start) >= dataplane.BarrierPatience {
					continue // the machine was so busy that the port looked stalled
				}
				unsent := in.drops()["no_receivers"]
				await(t, "more traffic", func() bool { return in.drops()["no_receivers"] > unsent })
				if made := out.counters().TXPackets; made != atBarrier {
					t.Fatalf("%d copies were made, and %d had left at the barrier", made, atBarrier)
				}
				clean++
			}
		})
	}
}

func TestWhatArrivedBeforeDrainFollowsTheOldRoute(t *testing.T) {
	r := newRouter(t, dataplane.Options{})
	in, out := r.memory(0, 1), r.memory(1, 1)
	for n := range 50 {
		r.route(1, 0)
		r.table.Sync()
		in.deliver(udp4.Frame())
		for before := in.counters().RXPackets; before == uint64(2*n); before = in.counters().RXPackets {
			start := time.Now()
			if r.Drain(mfib.SetOf(0)); time.Since(start) < dataplane.BarrierPatience {
				break // else the machine is so busy that it gave up
			}
		}
		r.route(0, 1)
		in.deliver(udp6.Frame())
		out.expect(out.copyOf(udp6))
	}
}

func TestBarrierWaitsForAStalledPortThenGivesUp(t *testing.T) {
	r := newRouter(t, dataplane.Options{})
	in, out := r.memoryPair()
	in.deliver(udp4.Frame())
	await(t, "the copy", func() bool { return out.counters().TXPackets == 1 })
	start := time.Now()
	r.Barrier()
	if waited := time.Since(start); waited < dataplane.BarrierPatience {
		t.Errorf("Barrier gave up after %v", waited)
	}
}

func TestPortsComeAndGoWithoutDisturbingOthers(t *testing.T) {
	r := newRouter(t, dataplane.Options{CPUs: cpus(t, 2), RingSize: 256})
	in, steady := r.memory(0, 1), r.memory(1, 1)
	r.route(0, 1, 2)
	sent, received := 0, 0
	stop := repeat(t, func() {
		if sent-received < 32 && in.devices[0].Deliver(udp4.Numbered(sent, 32).Frame()) {
			sent++
		}
		steady.drain(func(frame []byte) {
			if n := xdptest.Number(frame); n != received {
				t.Errorf("packet %d came in place of %d", n, received)
			}
			received++
		})
	})

	for round := range 30 {
		p := r.memory(2, 1+round%2)
		p.take(1)
		p.update(func(l *dataplane.Link) { l.MAC[1]++ })
		steady.update(func(l *dataplane.Link) { l.MTU-- })
		await(t, "the new MAC address", func() (seen bool) {
			p.drain(func(frame []byte) { seen = inet.MAC(frame[6:]) == p.link.MAC })
			return seen
		})
		check(t, p.Detach())
	}
	stop()
	if received += len(steady.take(sent - received)); received != sent || steady.dropped() > 0 {
		t.Errorf("%d packets of %d came; dropped %v", received, sent, steady.drops())
	}
}

func TestUpdateRefusesWhatNeedsNewSockets(t *testing.T) {
	p := newRouter(t, dataplane.Options{}).memory(0, 1)
	jumbo, other := p.link, p.link
	jumbo.MTU, other.Index = 9000, 7
	if p.Update(jumbo) || p.Update(other) || p.MTU() != 1500 {
		t.Errorf("Update took a new frame size or device; the MTU is %d", p.MTU())
	}
}

func TestForwardingAllocatesNothing(t *testing.T) {
	r := newRouter(t, dataplane.Options{CPUs: cpus(t, 2)})
	in, direct, relayed := r.memory(0, 1), r.memory(2, 1), r.memory(1, 1)
	r.route(0, 1, 2)
	in.update(func(l *dataplane.Link) { l.Virtual = true })
	direct.update(func(l *dataplane.Link) { l.MTU = 1280 })
	frames := [][]byte{
		udp4.Frame(), withChecksum(udp6.Frame(), udp6, unfinished(udp6)),
		udp4.Numbered(0, 1400).Frame(), // one copy is cut in two
		udp4.With(func(p *packet) { p.TTL = 1 }).Frame(),
	}
	const copies = 2 + 2 + 3
	// The count is of the whole process, and rounded down: one allocation for
	// any one of the frames would show.
	allocations := testing.AllocsPerRun(200, func() {
		for _, f := range frames {
			in.devices[0].Deliver(f)
		}
		for n := 0; n < copies; time.Sleep(time.Microsecond) {
			n += direct.drain(discard) + relayed.drain(discard)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations for %d packets", allocations, len(frames))
	}
}

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestBadOptionsAreRefused(t *testing.T) {
	table := newRouter(t, dataplane.Options{}).table
	for want, options := range map[string]dataplane.Options{
		"cannot pin a worker to CPU 1000": {CPUs: append(cpus(t, 1), 1000)},
		"cannot pin a worker to CPU -100": {CPUs: []int{-100}},
		"ring size 1000":                  {RingSize: 1000},
	} {
		_, err := dataplane.New(table, options)
		expectError(t, err, want)
	}
}

func TestAnInterfaceNumberHasOnePortAtATime(t *testing.T) {
	r := newRouter(t, dataplane.Options{})
	in, old := r.memoryPair()
	for _, iface := range []mfib.Iface{1, mfib.MaxIfaces} {
		_, _, err := r.AttachMemory(iface, memoryLink(iface), 1)
		expectError(t, err, "is taken or out of range")
	}

	check(t, old.Detach())
	out := r.memory(1, 1)
	check(t, old.Detach())
	in.deliver(udp4.Frame())
	out.expect(out.copyOf(udp4))

	check(t, r.Close())
	check(t, out.Detach())
	_, _, err := r.AttachMemory(1, memoryLink(1), 1)
	expectError(t, err, "mem1: the dataplane is closed")
}
