package dataplane_test

import (
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"ramify/dataplane"
	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
	"ramify/mfib"
)

// A star is a router with a wire to a host on each of its ports, whose numbers they have.
type star struct {
	*router
	node  *lab.Node
	hosts []*lab.Port
	ports []*port
}

func newStar(t *testing.T, options dataplane.Options, ports int) *star {
	t.Helper()
	var plans []lab.Plan
	for i := range ports {
		plans = append(plans, lab.Plan{Name: fmt.Sprint("eth", i), Nodes: []string{"router", fmt.Sprint("h", i)}, GRO: true})
	}
	l := labtest.Build(t, plans...)
	s := &star{node: l.Node("router")}
	check(t, s.node.Do(func() error {
		s.router = newRouter(t, options)
		return nil
	}))
	for i, p := range s.node.Ports {
		s.hosts, s.ports = append(s.hosts, p.Link.Ports[1]), append(s.ports, s.attach(mfib.Iface(i), p, 0))
	}
	return s
}

// tend is a control goroutine's part.
func (s *star) tend() {
	_ = s.node.Do(func() error {
		s.Offload()
		return nil
	})
}

func (s *star) flow(p packet, to int) (*lab.Receiver, *lab.Sender) {
	s.t.Helper()
	tx := labtest.Sender(s.t, s.hosts[0].Node, p.Group)
	return labtest.Join(s.t, s.hosts[to].Node, p.Group), tx
}

// awaitOffload sends until XDP forwards a flow from the first port, or for a reason does not.
func (s *star) awaitOffload(tx *lab.Sender, whyNot string) {
	s.t.Helper()
	var got string
	if lab.Await("offload", func() (offloaded bool) {
		before := s.ports[0].counters().Offloaded
		check(s.t, tx.Send(1))
		time.Sleep(2 * time.Millisecond)
		s.tend()
		offloaded, got = s.ports[0].Offloaded(tx.Source, tx.Group)
		return offloaded == (whyNot == "") && strings.Contains(got, whyNot) && s.ports[0].counters().Offloaded > before == offloaded
	}) != nil {
		s.t.Fatalf("the flow is kept from XDP by %q, want %q", got, whyNot)
	}
}

// expectOnce requires that all that has been sent came once.
func expectOnce(t *testing.T, rx *lab.Receiver, tx *lab.Sender) {
	t.Helper()
	end := tx.Sent()
	_ = lab.Await("all", func() bool { return rx.Tally(tx, 0, end).Lost == 0 }) // the next line says more
	if got := rx.Tally(tx, 0, end); got.Lost+got.Doubled > 0 {
		t.Errorf("of %d datagrams to %v: %v", end, tx.Group, got)
	}
}

var offloading = dataplane.Options{Offload: true}

func TestOffloadCarriesTheDatagramsOfOrdinarySockets(t *testing.T) {
	s := newStar(t, offloading, 3)
	s.route(0, 1, 2)
	for f, p := range udp {
		rx, tx := s.flow(p, 2)
		s.awaitOffload(tx, "")
		before := s.ports[0].counters()
		for tx.Size = 8; tx.Size <= labtest.FullSize(inet.Family(f), 1500); tx.Size++ {
			s.tend()
			check(t, tx.Send(1))
			if tx.Size%100 == 0 {
				expectOnce(t, rx, tx)
			}
		}
		expectOnce(t, rx, tx)
		if c := s.ports[0].counters(); c.Offloaded-before.Offloaded < 1000 || c.Checksums-before.Checksums != c.RXPackets-before.RXPackets {
			t.Errorf("the counters went from %+v to %+v", before, c)
		}
	}
}

func TestAFlowMovesBetweenThePathsWithoutLossOrDuplicates(t *testing.T) {
	s := newStar(t, offloading, 3)
	s.route(0, 1)
	rx, tx := s.flow(udp4, 1)
	stop := tx.Stream(200 * time.Microsecond)
	var moves int
	for was := false; moves < 40; time.Sleep(time.Millisecond) {
		s.tend()
		if is, _ := s.ports[0].Offloaded(tx.Source, tx.Group); is == was {
			continue
		}
		time.Sleep(5 * time.Millisecond)
		was, moves = !was, moves+1
		route := mfib.Route{Accept: mfib.SetOf(0), Out: mfib.SetOf(1, mfib.Iface(1+moves/4%2))}
		if was {
			route.Watch = route.Accept
		}
		s.set(route)
	}
	stop()
	expectOnce(t, rx, tx)
	c, usage := s.ports[0].counters(), s.table.Usage(mfib.Key{Groups: allGroups[inet.IPv4]})
	if c.Offloaded == 0 || c.Offloaded == c.RXPackets || c.RXPackets != tx.Sent() || usage.Packets != tx.Sent() || s.ports[1].counters().TXPackets != tx.Sent() {
		t.Errorf("of %d datagrams the route has %+v, and the input %+v", tx.Sent(), usage, c)
	}
}

// holdWorker stops the worker at an idle port, with datagrams of a flow that it forwards in its ring.
func holdWorker(t *testing.T, idle *memoryPort, tx *lab.Sender) (release func()) {
	t.Helper()
	held, released := make(chan struct{}), make(chan struct{})
	idle.devices[0].Drive(sync.OnceFunc(func() { close(held); <-released }))
	check(t, tx.Send(1)) // wakes the worker
	<-held
	check(t, tx.Send(3))
	time.Sleep(50 * time.Millisecond) // until they are in the ring
	return sync.OnceFunc(func() { close(released) })
}

func TestAMoveWaitsForAWorkerThatIsBehindButNotForEver(t *testing.T) {
	s := newStar(t, offloading, 2)
	idle := s.memory(2, 1)
	s.route(0, 1)
	rx, tx := s.flow(udp4, 1)
	s.awaitOffload(tx, "")
	s.set(mfib.Route{Accept: mfib.SetOf(0), Out: mfib.SetOf(1), Watch: mfib.SetOf(0)})

	release := holdWorker(t, idle, tx)
	defer release()
	s.route(0, 1)
	if offloaded, why := s.ports[0].Offloaded(tx.Source, tx.Group); offloaded || !strings.Contains(why, "wait for a worker") {
		t.Errorf("with packets in the ring: offloaded %t, %q", offloaded, why)
	}
	await(t, "the move", func() bool {
		s.tend()
		offloaded, _ := s.ports[0].Offloaded(tx.Source, tx.Group)
		return offloaded
	})
	release()
	expectOnce(t, rx, tx)
}

func TestAWorkerIsBehindUntilItHasSentTheCopies(t *testing.T) {
	in, out := newRouter(t, dataplane.Options{}).memoryPair()
	held, released := make(chan struct{}), make(chan struct{})
	release := sync.OnceFunc(func() { close(released) })
	defer release()
	hold := sync.OnceValue(func() int { close(held); <-released; return 0 })
	in.devices[0].Drive(sync.OnceFunc(func() { // on the worker, so that no flush is under way
		out.devices[0].OnFlush(func() int {
			if len(out.devices[0].Transmitted(1)) == 0 {
				return 0
			}
			return hold()
		})
		in.devices[0].Deliver(udp4.Frame())
	}))
	if <-held; !in.Behind() || out.Behind() {
		t.Errorf("while a copy is being sent, its input is behind: %t, and its output: %t", in.Behind(), out.Behind())
	}
	release()
	await(t, "the worker to catch up", func() bool { return !in.Behind() })
}

func TestFlowsReturnToXDPOnlyWhenTheWorkerHasCaughtUpOrHadTimeTo(t *testing.T) {
	for after, interrupt := range map[string]func(*star) (end func()){
		"a stall": func(s *star) func() {
			s.Stall()
			return func() {}
		},
		"a lease that ran out": func(s *star) func() {
			s.ports[2].Lease(time.Now())
			return func() { s.ports[2].Lease(time.Time{}) }
		},
	} {
		t.Run(after, func(t *testing.T) {
			s := newStar(t, offloading, 3)
			idle := s.memory(3, 1)
			s.route(0, 1)
			rx, tx := s.flow(udp4, 1)
			s.awaitOffload(tx, "")
			expectOnce(t, rx, tx)

			end := interrupt(s)
			release := holdWorker(t, idle, tx)
			defer release()
			end()
			s.tend()
			next := tx.Sent()
			check(t, tx.Send(1))
			if time.Sleep(50 * time.Millisecond); rx.Hears(tx, next) {
				t.Error("a datagram overtook those that wait for the worker")
			}
			s.awaitOffload(tx, "")
			release()
			expectOnce(t, rx, tx)
		})
	}
}

func TestWhatKeepsAFlowOnTheWorkersIsNamed(t *testing.T) {
	s := newStar(t, offloading, 2)
	s.route(0, 1)
	rx, tx := s.flow(udp6, 1)
	var trace *dataplane.Trace
	for why, set := range map[string]func(on bool){
		"eth1: its far end has neither XDP nor GRO": func(on bool) {
			check(t, s.hosts[1].Node.SetGRO("eth1", !on))
			await(t, "the news", func() bool {
				s.tend()
				_, out := s.ports[1].OffloadObstacles()
				return out != "" == on
			})
		},
		"being traced": func(on bool) {
			if !on {
				trace.Close()
				return
			}
			var err error
			trace, err = s.Trace(dataplane.TraceFilter{Groups: netip.PrefixFrom(tx.Group, 128)}, 1)
			check(t, err)
		},
		"the control plane needs": func(on bool) { s.set(mfib.Route{Accept: mfib.SetOf(0), Out: mfib.SetOf(1), Punt: on}) },
		"eth1: a program of this machine": func(on bool) {
			check(t, s.node.Do(func() error { return s.ports[1].ShareWithHost(map[bool][]netip.Addr{true: {tx.Group}}[on]) }))
		},
		"eth1: it has no native XDP": func(on bool) {
			check(t, s.node.Do(func() error { return s.ports[1].SetXDP(map[bool]dataplane.XDP{true: "generic", false: "copy"}[on]) }))
		},
	} {
		s.awaitOffload(tx, "")
		expectOnce(t, rx, tx)
		set(true)
		s.awaitOffload(tx, why)
		expectOnce(t, rx, tx)
		set(false)
	}
	s.awaitOffload(tx, "")
	check(t, tx.SetTTL(9))
	s.awaitOffload(tx, "several TTLs")
	s.awaitOffload(tx, "")
	expectOnce(t, rx, tx)
}

func TestAFullMapLeavesFlowsToTheWorkersUntilOneIsIdle(t *testing.T) {
	t.Parallel()
	s := newStar(t, dataplane.Options{Offload: true, OffloadFlows: 1}, 2)
	s.route(0, 1)
	_, first := s.flow(udp4, 1)
	rx, second := s.flow(udp6, 1)
	s.awaitOffload(first, "")
	s.awaitOffload(second, "the map of flows is full")
	s.awaitOffload(second, "")
	expectOnce(t, rx, second)
	if usage := s.table.Usage(mfib.Key{Groups: allGroups[inet.IPv4]}); usage.Packets != first.Sent() {
		t.Errorf("of the %d datagrams of the flow that has gone, its route has %+v", first.Sent(), usage)
	}
}

func TestALeaseEndsAnOffloadedFlow(t *testing.T) {
	s := newStar(t, offloading, 2)
	s.route(0, 1)
	rx, tx := s.flow(udp4, 1)
	s.awaitOffload(tx, "")
	expectOnce(t, rx, tx)
	until := time.Now().Add(50 * time.Millisecond)
	s.ports[1].Lease(until)
	time.Sleep(time.Until(until))
	first := tx.Sent()
	check(t, tx.Send(10))
	if s.ports[1].awaitDrops(drops{"holdtime_lapsed": 10}); rx.Hears(tx, first) {
		t.Error("a datagram came after the lease")
	}
	s.ports[1].Lease(time.Time{})
	s.awaitOffload(tx, "")
}

func TestAChangeOfTreeEndsManyOffloadedFlowsAtOnce(t *testing.T) {
	const flows = 1000
	s := newStar(t, offloading, 3)
	s.table.SetTree(1, mfib.Tree{RPF: mfib.SetOf(0), DF: mfib.SetOf(1, 2)})
	s.set(mfib.Route{Tree: 1, Out: mfib.SetOf(1, 2)})
	sent := uint64(0)
	round := func() (offloaded uint64) {
		before := s.ports[0].counters().Offloaded
		for n := range flows {
			check(t, s.hosts[0].Inject(xdptest.To(labtest.Group(inet.Family(n%2), n).String()).Frame()))
			if sent++; n%10 == 0 {
				s.tend()
			}
			if sent%100 == 0 {
				await(t, "the packets", func() bool { return s.ports[0].counters().RXPackets == sent })
			}
		}
		return s.ports[0].counters().Offloaded - before
	}
	await(t, "most flows in XDP", func() bool { return round() > flows/2 })
	time.Sleep(50 * time.Millisecond) // for the last copies, and the counters of so many flows
	before := s.ports[2].counters().TXPackets
	s.table.SetTree(1, mfib.Tree{RPF: mfib.SetOf(0), DF: mfib.SetOf(1)})
	s.Barrier()
	heard, err := s.hosts[2].Capture()
	check(t, err)
	await(t, "most flows in XDP again", func() bool { return round() > flows/2 })
	time.Sleep(50 * time.Millisecond)
	if got := len(routedIn(heard.Frames())); got > 0 || s.ports[2].counters().TXPackets != before || s.ports[1].counters().TXPackets != sent {
		t.Errorf("%d frames left where it is DF no more, or the counters are wrong", got)
	}
}

func TestOffloadedCopiesThatADeviceDropsAreCounted(t *testing.T) {
	s := newStar(t, offloading, 3)
	s.route(0, 1, 2)
	rx, tx := s.flow(udp4, 1)
	s.awaitOffload(tx, "")
	expectOnce(t, rx, tx)
	s.ports[2].awaitDrops(drops{})
	before := s.ports[0].counters().Offloaded
	check(t, s.hosts[2].SetUp(false)) // and nobody tells the router
	s.Resume()
	check(t, tx.Send(20))
	expectOnce(t, rx, tx)
	if s.ports[2].awaitDrops(drops{"tx_dropped": 20}); s.ports[0].counters().Offloaded == before {
		t.Error("none was offloaded")
	}
}
