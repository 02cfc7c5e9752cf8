package dataplane_test

import (
	"cmp"
	"fmt"
	"testing"

	"ramify/dataplane"
	"ramify/internal/lab"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
	"ramify/mfib"
)

// attach serves a lab's port.
func (r *router) attach(iface mfib.Iface, at *lab.Port, mtu int) *port {
	r.t.Helper()
	p := &port{t: r.t, link: dataplane.Link{Name: at.Link.Name, Index: at.Index, MAC: at.MAC, MTU: cmp.Or(mtu, 1500), Up: true, Virtual: true}}
	check(r.t, at.Node.Do(func() (err error) {
		p.Port, err = r.Attach(iface, p.link)
		return err
	}))
	return p
}

const inIface, outIface mfib.Iface = 2, 1

// A network is a router between two hosts, with a route from source to sink.
type network struct {
	*router
	node         *lab.Node
	source, sink *lab.Port
	in, out      *port
	mtu          int
}

// newIdleNetwork makes both links like the plan, and attaches to neither.
func newIdleNetwork(t *testing.T, options dataplane.Options, like lab.Plan) *network {
	t.Helper()
	in, out := like, like
	in.Name, in.Nodes = "in", []string{"source", "router"}
	out.Name, out.Nodes = "out", []string{"router", "sink"}
	l := labtest.Build(t, in, out)
	return &network{
		router: newRouter(t, options), node: l.Node("router"), mtu: like.MTU,
		source: l.Node("source").Port("in"), sink: l.Node("sink").Port("out"),
	}
}

func (n *network) serve() {
	n.t.Helper()
	n.in, n.out = n.attach(inIface, n.node.Port("in"), n.mtu), n.attach(outIface, n.node.Port("out"), n.mtu)
	n.route(inIface, outIface)
}

func newNetwork(t *testing.T, options dataplane.Options, like lab.Plan) *network {
	t.Helper()
	n := newIdleNetwork(t, options, like)
	n.serve()
	return n
}

// flow opens ordinary sockets on both hosts for a packet's group.
func (n *network) flow(p packet) (*lab.Receiver, *lab.Sender) {
	n.t.Helper()
	rx, err := n.sink.Join(p.Group, lab.Filter{})
	check(n.t, err)
	tx, err := n.source.Sender(p.Group)
	check(n.t, err)
	return rx, tx
}

// expectDelivery sends datagrams and requires each once, in order, and no other.
func expectDelivery(t *testing.T, rx *lab.Receiver, tx *lab.Sender, count int) {
	t.Helper()
	first, before := tx.Sent(), len(rx.Arrivals(tx))
	check(t, tx.Send(count))
	expectArrivals(t, rx, tx, before, first)
}

func expectArrivals(t *testing.T, rx *lab.Receiver, tx *lab.Sender, skip int, first lab.Sequence) {
	t.Helper()
	await(t, "the last datagram", func() bool { return rx.Hears(tx, tx.Sent()-1) })
	for i, a := range rx.Arrivals(tx)[skip:] {
		if want := first + lab.Sequence(i); a.Sequence != want {
			t.Fatalf("datagram %d to %v came in place of %d", a.Sequence, tx.Group, want)
		}
	}
}

func TestOrdinarySocketsGetEachDatagramOnce(t *testing.T) {
	n := newNetwork(t, dataplane.Options{}, lab.Plan{})
	if mode, why := n.in.Mode(); mode != "native" || why == "" {
		t.Errorf("the mode is %q because %q", mode, why)
	}
	for _, p := range udp {
		rx, tx := n.flow(p)
		for _, tx.Size = range []int{8, 101, 1452, 4000} { // the sender fragments the last
			expectDelivery(t, rx, tx, 200)
		}
	}
	if c := n.in.counters(); c.Checksums == 0 || n.in.dropped()+n.out.dropped() > 0 {
		t.Errorf("finished %d checksums, dropped %v and %v", c.Checksums, n.in.drops(), n.out.drops())
	}
}

func TestTheKernelReassemblesOurFragments(t *testing.T) {
	n := newNetwork(t, dataplane.Options{}, lab.Plan{})
	n.out.update(func(l *dataplane.Link) { l.MTU = 576 })
	check(t, n.source.Node.Sysctl("ipv4/ip_no_pmtu_disc", "1")) // no DF
	rx, tx := n.flow(udp4)
	tx.Size = 1400
	expectDelivery(t, rx, tx, 10)
	if got := n.out.counters().TXPackets; got != 30 {
		t.Errorf("sent %d fragments, want 30", got)
	}
}

func TestFortyPorts(t *testing.T) {
	const ports = 40
	var plans []lab.Plan
	for i := range ports {
		plans = append(plans, lab.Wire(fmt.Sprint("eth", i), "router", "hosts"))
	}
	l := labtest.Build(t, plans...)
	r := newRouter(t, dataplane.Options{RingSize: 64})
	var all []mfib.Iface
	var captures []*lab.Capture
	var attached []*port
	for i, p := range l.Node("router").Ports {
		capture, err := l.Node("hosts").Ports[i].Capture()
		check(t, err)
		all, captures, attached = append(all, mfib.Iface(i)), append(captures, capture), append(attached, r.attach(mfib.Iface(i), p, 0))
	}
	r.route(ports-1, all...)
	check(t, l.Node("hosts").Ports[ports-1].Inject(udp4.Frame()))
	for i, p := range attached[:ports-1] {
		await(t, "the copy on "+p.link.Name, func() bool { return captured(captures[i], p.copyOf(udp4)) })
	}
}

func TestTwoWorkersOnSeveralQueuesKeepEachFlowInOrder(t *testing.T) {
	for _, queues := range []int{4, 1} { // with one, the ports have different workers and a relay
		t.Run(fmt.Sprint(queues, " queues"), func(t *testing.T) {
			n := newNetwork(t, dataplane.Options{CPUs: cpus(t, 2)}, lab.Plan{Queues: queues})
			if n.in.Queues() != queues {
				t.Fatalf("the port has %d queues", n.in.Queues())
			}
			flows := map[*lab.Sender]*lab.Receiver{}
			for i := range 20 {
				rx, tx := n.flow(xdptest.To(fmt.Sprintf([]string{"239.1.1.%d", "ff05::%d"}[i%2], i)))
				flows[tx] = rx
			}
			for range 10 { // each round fits the rings
				for range 50 {
					for tx := range flows {
						check(t, tx.Send(1))
					}
				}
				for tx, rx := range flows {
					expectArrivals(t, rx, tx, 0, 0)
				}
			}
			if a, b := n.in.ReceivedBy(0), n.in.ReceivedBy(1); queues > 1 && min(a, b) == 0 {
				t.Errorf("the workers received %d and %d packets", a, b)
			}
		})
	}
}
