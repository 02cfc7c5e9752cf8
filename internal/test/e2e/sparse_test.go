package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/ipv4"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
	"ramify/pim/wire"
)

// triangle has a source h1 behind r1 and a member h2 behind r3. The shared tree
// leads through r2, and the source tree over the link short.
func triangle(t *testing.T) *lab.Lab {
	t.Helper()
	return routed(t, lab.Wire("a", "h1", "r1"), lab.LAN("b", "r1", "r2"), lab.Wire("c", "r2", "r3"), lab.Wire("short", "r1", "r3"), lab.Wire("d", "r3", "h2"))
}

func sparseAt(n *lab.Node, f inet.Family) string { return labtest.Range(f, "sparse", n.Loopback(f)) }

// fullSize is the UDP payload that fills an MTU of 1500.
func fullSize(f inet.Family) int { return 1500 - f.HeaderLen() - 8 }

// awaitNeighbors waits until each router knows all the others on its links, and they
// have ended the first second, in which none wants to be DR.
func awaitNeighbors(t *testing.T, f inet.Family, routers map[string]*lab.Router) {
	t.Helper()
	for _, r := range routers {
		for _, own := range r.Node.Ports {
			for _, p := range own.Link.Ports {
				if p != own && routers[p.Node.Name] != nil {
					labtest.AwaitRow(t, r, api.Neighbors, p.Node.Name, func(n status.Neighbor) bool {
						return n.Address == p.Primary(f) && (n.DRPriority == nil || *n.DRPriority > 0)
					})
				}
			}
		}
	}
}

// startSparse runs the named routers, and waits until they know each other.
func startSparse(t *testing.T, l *lab.Lab, f inet.Family, config string, names ...string) map[string]*lab.Router {
	t.Helper()
	routers := map[string]*lab.Router{}
	for _, name := range names {
		routers[name] = labtest.Start(t, l.Node(name), l.Node(name).Interfaces(`hello_interval = "1s"`)+config)
	}
	awaitNeighbors(t, f, routers)
	return routers
}

func awaitSharedTree(t *testing.T, r *lab.Router, group netip.Addr, iface string) {
	t.Helper()
	labtest.Await(t, "the Join to reach "+r.Node.Name, func() bool { return sendsTo(r, group, iface) })
}

func awaitFlow(t *testing.T, r *lab.Router, s *lab.Sender, rpf string, flags ...string) {
	t.Helper()
	labtest.AwaitRow(t, r, api.Routes, fmt.Sprint("the flow from ", rpf, " with ", flags), func(route status.Route) bool {
		return route.Source == s.Source && route.Groups == hostPrefix(s.Group) && route.RPF == rpf && slices.Equal(route.Flags, flags)
	})
}

func TestSparseGoesFromRegistersToTheSourceTree(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, group := triangle(t), labtest.Group(f, 1)
		capture := labtest.Capture(t, l.Link("b"))
		routers := startSparse(t, l, f, sparseAt(l.Node("r2"), f), "r1", "r2", "r3")
		member, s := labtest.Join(t, l.Node("h2"), group), labtest.Sender(t, l.Node("h1"), group)
		awaitSharedTree(t, routers["r2"], group, "c")

		s.Size = fullSize(f)
		stop := s.Stream(10 * time.Millisecond)
		awaitFlow(t, routers["r3"], s, "short", status.FlagSPT, status.FlagRPTPruned)
		awaitFlow(t, routers["r1"], s, "a", status.FlagSPT, status.FlagRegisterStopped)
		labtest.Await(t, "the RP to leave", func() bool { return !sendsTo(routers["r1"], group, "b") })
		end := s.Sent() + 50
		labtest.Await(t, "the stream", func() bool { return member.Hears(s, end) })
		stop()

		got := member.FinalTally(s, 0, end)
		if t.Log(got); got.Lost+got.Doubled > 2 || member.Tally(s, 0, 1).Lost > 0 {
			t.Errorf("%v; of the first datagram, %v", got, member.Tally(s, 0, 1))
		}
		frames := labtest.SentBy(capture, l.Link("b").Ports...)
		labtest.Faultless(t, frames)
		kinds := labtest.Tshark(t, frames, "-Y", "pim", "-T", "fields", "-e", "pim.type")
		if !slices.Contains(kinds, "1") || !slices.Contains(kinds, "2") {
			t.Errorf("tshark saw no Register or no Register-Stop among %v", kinds)
		}
	})
}

func TestALoneDatagramInFragmentsIsRegistered(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, group := triangle(t), labtest.Group(f, 1)
		routers := startSparse(t, l, f, sparseAt(l.Node("r2"), f)+"[sparse]\nswitchover = 'never'\n", "r1", "r2", "r3")
		member, s := labtest.Join(t, l.Node("h2"), group), labtest.Sender(t, l.Node("h1"), group)
		awaitSharedTree(t, routers["r2"], group, "c")
		s.Size = 4000
		check(t, s.Send(1))
		labtest.Await(t, "the datagram", func() bool { return member.Hears(s, 0) })

		labtest.Await(t, "the RP to stop the Registers", func() bool {
			return s.Send(1) == nil && labtest.Counters(t, routers["r2"], "b").Control.Received["register"] > 0 &&
				labtest.Counters(t, routers["r1"], "b").Control.Received["register-stop"] > 0
		})
		labtest.ExactlyOnce(t, s, member)
		if sendsTo(routers["r1"], group, "short") {
			t.Error("r3 has switched")
		}
	})
}

func TestSSMBesideBidirOnTheSameLinks(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l := routed(t, lab.LAN("a", "h1", "h3", "r1"), lab.Wire("b", "r1", "r2"), lab.Wire("c", "r2", "h2"))
		startSparse(t, l, f, bidirAt(l.Node("r1"), f), "r1", "r2")
		channel := netip.MustParseAddr([inet.Families]string{"232.1.1.1", "ff3e::8000:1"}[f])
		wanted, other := labtest.Sender(t, l.Node("h1"), channel), labtest.Sender(t, l.Node("h3"), channel)
		member, err := l.Node("h2").Ports[0].Join(channel, lab.Filter{Include: []netip.Addr{wanted.Source}})
		check(t, err)
		seen, err := l.Node("h2").Ports[0].Capture()
		check(t, err)

		check(t, member.Probe(wanted))
		check(t, other.Send(20))
		labtest.ExactlyOnce(t, wanted, member)
		labtest.ExactlyOnce(t, labtest.Sender(t, l.Node("h3"), labtest.Group(f, 1)), labtest.Join(t, l.Node("h2"), labtest.Group(f, 1)))
		from := func(s *lab.Sender) bool {
			return slices.ContainsFunc(seen.Frames(), func(frame lab.Frame) bool { _, ok := labtest.Datagram(frame, s); return ok })
		}
		if !from(wanted) || from(other) {
			t.Errorf("the member's link carried its source: %t, and the other: %t", from(wanted), from(other))
		}
	})
}

func TestAnAssertLeavesOneForwarder(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		plans := append(diamond(), lab.Wire("edge", "r4", "h4"))
		plans[3] = lab.LAN("lan", "r2", "r3", "r4", "h2")
		l, group := routed(t, plans...), labtest.Group(f, 1)
		capture := labtest.Capture(t, l.Link("lan"))

		// r4 joins through r2, and r3 serves the LAN's own member as its DR.
		routers := map[string]*lab.Router{}
		for name, priority := range map[string]int{"r1": 1, "r2": 1, "r3": 2, "r4": 1} {
			settings := l.Node(name).Interfaces(`hello_interval = "1s"`, fmt.Sprint("dr_priority = ", priority))
			routers[name] = labtest.Start(t, l.Node(name), settings+sparseAt(l.Node("r1"), f))
		}
		awaitNeighbors(t, f, routers)
		near, s := labtest.Join(t, l.Node("h2"), group), labtest.Sender(t, l.Node("h1"), group)
		awaitSharedTree(t, routers["r1"], group, "right")

		// Were both to start at once, the first on the source tree would win.
		stop := s.Stream(10 * time.Millisecond)
		awaitFlow(t, routers["r3"], s, "right", status.FlagSPT)
		far, winner := labtest.Join(t, l.Node("h4"), group), l.Node("r3").Port("lan").Primary(f)
		awaitOutcome := func() {
			for name, state := range map[string]string{"r2": "loser", "r3": "winner", "r4": "loser"} {
				labtest.AwaitRow(t, routers[name], api.Routes, "the Assert's outcome", func(r status.Route) bool {
					return r.Source == s.Source && len(r.Asserts) == 1 && r.Asserts[0].State == state && r.Asserts[0].Winner == winner
				})
			}
		}
		// r4's Join(S,G) may cross the Assert. That has r2 forward again, until a datagram starts another (RFC 7761 4.6.1).
		awaitOutcome()
		time.Sleep(100 * time.Millisecond)
		awaitOutcome()
		stop()
		labtest.ExactlyOnce(t, s, near, far)
		asserts := slices.DeleteFunc(capture.Frames(), func(f lab.Frame) bool { _, ok := pimIn(f).(*wire.Assert); return !ok })
		labtest.Faultless(t, asserts)

		check(t, routers["r3"].Stop())
		check(t, far.Probe(s))
		check(t, near.Probe(s))
	})
}

// The RP's source tree crosses the LAN, and the shared tree of the LAN's DR leads
// back onto it. Only a datagram that takes that circle can start the Assert.
func TestAnAssertEndsACircleThroughTheRP(t *testing.T) {
	const f = inet.IPv4
	l := routed(t, lab.Wire("a", "h1", "r4"), lab.LAN("lan", "r2", "r3", "r4", "h2"), lab.Wire("up", "r2", "r1"), lab.Wire("down", "r1", "r3"), lab.Wire("b", "r1", "h3"))
	rp, group := l.Node("r1"), labtest.Group(f, 1)
	s := labtest.Sender(t, l.Node("h1"), group)
	check(t, rp.AddRoute(hostPrefix(s.Source), l.Node("r2").Port("up"), 1))
	routers := map[string]*lab.Router{}
	for name, priority := range map[string]int{"r1": 1, "r2": 1, "r3": 2, "r4": 1} {
		settings := l.Node(name).Interfaces(`hello_interval = "1s"`, fmt.Sprint("dr_priority = ", priority))
		routers[name] = labtest.Start(t, l.Node(name), settings+sparseAt(rp, f))
	}
	awaitNeighbors(t, f, routers)
	far, stop := labtest.Join(t, l.Node("h3"), group), s.Stream(10*time.Millisecond)
	awaitFlow(t, routers["r1"], s, "up", status.FlagSPT)
	awaitFlow(t, routers["r4"], s, "a", status.FlagSPT, status.FlagRegisterStopped)
	stop()
	labtest.ExactlyOnce(t, s, far)

	near, first := labtest.Join(t, l.Node("h2"), group), s.Sent()
	awaitSharedTree(t, routers["r1"], group, "down")
	check(t, s.Send(1))
	labtest.AwaitRow(t, routers["r3"], api.Routes, "the Assert's outcome", func(r status.Route) bool {
		return r.Source == s.Source && len(r.Asserts) == 1 && r.Asserts[0].State == "loser"
	})
	check(t, far.Probe(s))
	labtest.ExactlyOnce(t, s, near, far)
	copies := slices.DeleteFunc(slices.Clone(far.Arrivals(s)), func(a lab.Arrival) bool { return a.Sequence != first })
	if len(copies) == 0 {
		t.Fatal("the first datagram was lost")
	}
	lasted := copies[len(copies)-1].At.Sub(copies[0].At)
	if t.Logf("the first datagram came %d times in %v", len(copies), lasted); lasted > time.Second {
		t.Error("no loop may last a second")
	}
	if got := far.Tally(s, first+1, s.Sent()); got.Doubled > 0 {
		t.Errorf("after that one: %v", got)
	}
}

func TestAnycastRPsShareTheirSources(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "r2"), lab.Wire("c", "r2", "r3"), lab.Wire("d", "r3", "h2"))
		rp, group := netip.MustParseAddr([inet.Families]string{"10.254.0.1", "fd00:fe::1"}[f]), labtest.Group(f, 1)
		check(t, l.Node("r2").AddLoopback(rp))
		check(t, l.Node("r3").AddLoopback(rp))
		check(t, l.Node("r1").AddRoute(hostPrefix(rp), l.Node("r2").Port("b"), 10))
		anycast := fmt.Sprintf("[[anycast_rp]]\naddress = %q\nmembers = [%q, %q]\n", rp, l.Node("r2").Loopback(f), l.Node("r3").Loopback(f))
		routers := startSparse(t, l, f, labtest.Range(f, "sparse", rp)+anycast, "r1", "r2", "r3")
		member, s := labtest.Join(t, l.Node("h2"), group), labtest.Sender(t, l.Node("h1"), group)
		awaitSharedTree(t, routers["r3"], group, "d")

		check(t, s.Send(1))
		labtest.Await(t, "the first datagram", func() bool { return member.Hears(s, 0) })
		stop := s.Stream(10 * time.Millisecond)
		awaitFlow(t, routers["r3"], s, "c", status.FlagSPT)
		stop()
		labtest.ExactlyOnce(t, s, member)
	})
}

// flood sends one datagram to a group from each of many addresses of 10.64.0.0/16.
// It pauses only so as not to overrun the router's RX ring.
func flood(t *testing.T, host *lab.Node, r *lab.Router, group netip.Addr, sources int) {
	t.Helper()
	var conn *ipv4.RawConn
	check(t, host.Do(func() error {
		socket, err := net.ListenPacket("ip4:253", "0.0.0.0") // a protocol for experiments
		if err == nil {
			conn, err = ipv4.NewRawConn(socket)
		}
		return err
	}))
	defer conn.Close()
	check(t, conn.SetMulticastLoopback(false))
	payload := make([]byte, 100)
	for n := range sources {
		if n%500 == 0 {
			labtest.Await(t, "the worker", func() bool { return labtest.Counters(t, r, host.Ports[0].Link.Name).RXPackets >= uint64(n) })
		}
		header := &ipv4.Header{
			Version: ipv4.Version, Len: ipv4.HeaderLen, TotalLen: ipv4.HeaderLen + len(payload), TTL: 32, Protocol: 253,
			Src: net.IPv4(10, 64, byte(n>>8), byte(n)), Dst: group.AsSlice(),
		}
		check(t, conn.WriteTo(header, payload, nil))
	}
}

func TestTenThousandNewSources(t *testing.T) {
	const f, sources, firstHopLimit, rpLimit = inet.IPv4, 10_000, 6000, 4500 // of one link: 15/16 of flows
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("crowd", "h3", "r1"), lab.Wire("b", "r1", "r2"), lab.Wire("c", "r2", "h2"))
	r1, r2, crowd := l.Node("r1"), l.Node("r2"), netip.MustParsePrefix("10.64.0.0/16")
	onLink := &net.IPNet{IP: crowd.Addr().AsSlice(), Mask: net.CIDRMask(crowd.Bits(), 32)}
	check(t, r1.Netlink.RouteAdd(&netlink.Route{Dst: onLink, LinkIndex: r1.Port("crowd").Index, Scope: netlink.SCOPE_LINK}))
	check(t, r2.AddRoute(crowd, r1.Port("b"), 10))
	routers := map[string]*lab.Router{}
	for n, limit := range map[*lab.Node]int{r1: firstHopLimit, r2: rpLimit} {
		routers[n.Name] = labtest.Start(t, n, n.Interfaces(`hello_interval = "1s"`)+sparseAt(r2, f)+fmt.Sprintf("[limits]\nflows = %d\n", limit/15*16))
	}
	awaitNeighbors(t, f, routers)

	group, crowded := labtest.Group(f, 1), labtest.Group(f, 2)
	member, s := labtest.Join(t, l.Node("h2"), group), labtest.Sender(t, l.Node("h1"), group)
	labtest.Join(t, l.Node("h2"), crowded)
	awaitSharedTree(t, routers["r2"], crowded, "c")
	stop := s.Stream(2 * time.Millisecond)
	awaitFlow(t, routers["r1"], s, "a", status.FlagSPT, status.FlagRegisterStopped)

	first := s.Sent()
	flood(t, l.Node("h3"), routers["r1"], crowded, sources)
	labtest.Await(t, "each new source to be admitted or refused", func() bool { // the established flow has one place
		return labtest.Counters(t, routers["r1"], "crowd").Control.Refused["flow_limit"] == sources-(firstHopLimit-1) &&
			labtest.Counters(t, routers["r2"], "b").Control.Refused["flow_limit"] == firstHopLimit-rpLimit
	})
	end := s.Sent() + 50
	labtest.Await(t, "the stream", func() bool { return member.Hears(s, end) })
	stop()

	got := member.FinalTally(s, first, end)
	if t.Log("the established flow:", got); got.Lost+got.Doubled > 0 {
		t.Fail()
	}
	for name, limit := range map[string]int{"r1": firstHopLimit, "r2": rpLimit} {
		flows := slices.DeleteFunc(lab.Show(routers[name], api.Routes), func(r status.Route) bool { return !r.Source.IsValid() })
		if len(flows) != limit {
			t.Errorf("%s has %d flows, and a limit of %d", name, len(flows), limit)
		}
	}
}
