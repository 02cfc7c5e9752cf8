//go:build interop

package interop

import (
	"net/netip"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

var denseRanges = labtest.Range(inet.IPv4, "dense", netip.Addr{}) + labtest.Range(inet.IPv6, "dense", netip.Addr{})

func startDenseFRR(t *testing.T, g *guest.Guest) *guest.FRR {
	t.Helper()
	return startFRR10(t, g, [inet.Families]string{}, "ip pim dm", "ipv6 pim dm")
}

func TestFRR10OnEitherSideInDenseMode(t *testing.T) {
	t.Parallel()
	p := bootPair(t)
	captureAll(t, p.lab, "r1")
	r := startRamify(t, p.r1, denseRanges)
	meet(t, r.Router, startDenseFRR(t, p.Guest), "b")

	t.Run("flood", func(t *testing.T) { p.bothWays(t, "239.1.0.1", "ff05::1:1") })
	t.Run("prune and graft", func(t *testing.T) {
		var ways []way
		var stops []func()
		for _, f := range families {
			for i, from := range []*lab.Node{p.behindFRR, p.behindRamify} {
				s := labtest.Sender(t, from, labtest.Group(f, 3+i))
				ways, stops = append(ways, way{Sender: s}), append(stops, s.Stream(period))
			}
		}
		for _, w := range ways {
			guest.Poll(t, "the prune", func() status.Route { return r.find(w.Source, w.Group) }, func(r status.Route) bool { return r.Source.IsValid() && len(r.Out) == 0 })
		}
		for i, w := range ways {
			stops[i]()
			ways[i].member = join(t, []*lab.Node{p.behindRamify, p.behindFRR}[i%2], w.Sender)
		}
		carry(t, ways...) // long before a prune would expire
		if c := labtest.Counters(t, r.Router, "b").Control; c.Received["graft"] < 2 || c.Received["graft-ack"] < 2 {
			t.Errorf("Ramify has had %+v", c)
		}
	})
}

// Both routers lead from the source's LAN to the member's, so one loses an Assert on each.
func TestFRR10OnTheSameLANsInDenseMode(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.LAN("up", "h1", "low", "frr", "high"), lab.LAN("down", "low", "frr", "high", "h2"))
	down := captureAll(t, l, "low", "high")["down"]
	g := frr10.Boot(t, l.Node("frr"))
	for n, name := range []string{"low", "high"} {
		t.Run(name, func(t *testing.T) {
			r := startRamify(t, l.Node(name), denseRanges)
			meet(t, r.Router, startDenseFRR(t, g), "down")
			var ways []way
			for _, f := range families {
				ways = append(ways, newWay(t, l.Node("h1"), l.Node("h2"), labtest.Group(f, 1+n)))
			}
			startInOrder(t, l, down, ways)
			guest.Await(t, "the end of the duplicates", func() bool { // FRR ignores the first Asserts that it loses
				lost, doubled := watch(t, ways, 2*time.Second)
				if lost > 0 {
					t.Fatalf("%d datagrams were lost", lost)
				}
				return doubled == 0
			})
			carry(t, ways...)
			labtest.AwaitRow(t, r.Router, api.Routes, "a route that expires", func(r status.Route) bool { return r.Source.IsValid() && r.Keepalive > 0 })
			for _, f := range families {
				startOutOfOrder(t, l, newWay(t, l.Node("h1"), l.Node("h2"), labtest.Group(f, 3+n)))
			}
		})
	}
}

// hideFromFRR keeps a LAN's multicast from FRR while flows start.
func hideFromFRR(t *testing.T, lan *lab.Link, start func()) {
	t.Helper()
	time.Sleep(1500 * time.Millisecond) // until the members' reports are over, since a later one adds the output
	labtest.Shell(t, lan.Switch, "bridge link set dev frr mcast_flood off")
	start()
	labtest.Shell(t, lan.Switch, "bridge link set dev frr mcast_flood on")
}

// startInOrder has FRR forward some flows before it sees Ramify's copies.
func startInOrder(t *testing.T, l *lab.Lab, down *lab.Capture, ways []way) {
	t.Helper()
	hideFromFRR(t, l.Link("down"), func() {
		for _, w := range ways {
			stop := w.Stream(period)
			guest.Await(t, "FRR's copy", func() bool { return carried(labtest.SentBy(down, l.Node("frr").Port("down")), w.Sender, 0) > 0 })
			stop()
		}
	})
}

// startOutOfOrder has FRR see a flow first as Ramify's copy. It then asserts with no output,
// and if it wins, the flow pauses until it has taken Ramify's Graft.
func startOutOfOrder(t *testing.T, l *lab.Lab, w way) {
	t.Helper()
	hideFromFRR(t, l.Link("up"), func() { awaitDelivery(t, w.Sender, w.member) })
	time.Sleep(time.Second) // for the Assert
	first := w.Sent()
	awaitDelivery(t, w.Sender, w.member)
	if got := w.member.Tally(w.Sender, first, first+1); got.Lost > 0 {
		t.Errorf("the flow to %v stopped at the Assert, for %d datagrams", w.Group, w.Sent()-first)
	}
}

// watch waits for some streams, and then counts their faults for a while.
func watch(t *testing.T, ways []way, d time.Duration) (lost, doubled int) {
	t.Helper()
	var first []lab.Sequence
	for _, w := range ways {
		awaitDelivery(t, w.Sender, w.member)
		first = append(first, w.Sent())
	}
	for end := time.Now().Add(d); time.Now().Before(end); time.Sleep(period) {
		for _, w := range ways {
			check(t, w.Send(1))
		}
	}
	for i, w := range ways {
		end := w.Sent()
		awaitDelivery(t, w.Sender, w.member)
		got := w.member.Tally(w.Sender, first[i], end)
		t.Logf("to %v: %v", w.Group, got)
		lost, doubled = lost+got.Lost, doubled+got.Doubled
	}
	return lost, doubled
}

// It passes as long as docs/dense.md is right about FRR.
func TestTwoFRR10sInDenseMode(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.LAN("up", "h1", "frr1", "frr2"), lab.LAN("down", "frr1", "frr2", "h2"), lab.Wire("near", "h3", "frr1"), lab.Wire("far", "frr2", "h4"))
	first, second := frr10.Boot(t, l.Node("frr1")), frr10.Boot(t, l.Node("frr2"))
	startDenseFRR(t, first)
	guest.AwaitQuery(t, startDenseFRR(t, second), "show ip pim neighbor", "the other", func(all frrNeighbors) bool { return len(all["up"]) == 1 && len(all["down"]) == 1 })

	t.Run("the start of a flow from afar is lost", func(t *testing.T) {
		w := newWay(t, l.Node("h3"), l.Node("h4"), labtest.Group(inet.IPv4, 1))
		time.Sleep(time.Second)
		awaitDelivery(t, w.Sender, w.member)
		if got := w.member.Tally(w.Sender, 0, w.Sent()); got.Lost < 10 {
			t.Errorf("FRR no longer loses it: %v", got)
		}
	})
	t.Run("an Assert takes seconds", func(t *testing.T) {
		w := newWay(t, l.Node("h1"), l.Node("h2"), labtest.Group(inet.IPv4, 2))
		if _, doubled := watch(t, []way{w}, 3*time.Second); doubled < 10 {
			t.Errorf("FRR now doubles only %d datagrams", doubled)
		}
	})
}
