package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
	"ramify/pim/wire"
)

// denseChain has a source h1 behind r1, and a host h2 behind r3.
func denseChain(t *testing.T) *lab.Lab {
	t.Helper()
	return routed(t, lab.Wire("a", "h1", "r1"), lab.LAN("b", "r1", "r2"), lab.Wire("c", "r2", "r3"), lab.Wire("d", "r3", "h2"))
}

func denseRange(group netip.Addr) string {
	return fmt.Sprintf("[[range]]\ngroups = %q\nmode = 'dense'\n", netip.PrefixFrom(group, 16).Masked())
}

func awaitPruned(t *testing.T, r *lab.Router, s *lab.Sender, iface string) {
	t.Helper()
	labtest.AwaitRow(t, r, api.Routes, "a Prune on "+iface, func(route status.Route) bool {
		return route.Source == s.Source && slices.ContainsFunc(route.Downstream, func(d status.Downstream) bool {
			return d.Interface == iface && d.State == "pruned"
		})
	})
}

// seenIn counts a capture's messages of one type, and a sender's datagrams from some number on.
func seenIn(c *lab.Capture, kind wire.Type, s *lab.Sender, from lab.Sequence) (messages, datagrams int) {
	for _, frame := range c.Frames() {
		if m := pimIn(frame); m != nil && m.Type() == kind {
			messages++
		} else if n, ok := labtest.Datagram(frame, s); ok && n >= from {
			datagrams++
		}
	}
	return messages, datagrams
}

func TestDenseFloodsPrunesAndGrafts(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, group := denseChain(t), labtest.Group(f, 1)
		capture := labtest.Capture(t, l.Link("b"))
		routers := startSparse(t, l, f, denseRange(group), "r1", "r2", "r3")
		s := labtest.Sender(t, l.Node("h1"), group)

		check(t, s.Send(1)) // which reaches r3, or that would not prune
		awaitFlow(t, routers["r3"], s, "c", status.FlagPruned)
		awaitFlow(t, routers["r2"], s, "b", status.FlagPruned)
		awaitPruned(t, routers["r1"], s, "b")

		stop := s.Stream(time.Millisecond)
		defer stop()
		labtest.AwaitRow(t, routers["r1"], api.Routes, "the workers to drop the flow", func(r status.Route) bool { return r.Packets > 200 })
		if _, datagrams := seenIn(capture, wire.TypeGraft, s, 0); datagrams != 1 {
			t.Errorf("%d datagrams crossed the pruned link, want the first alone", datagrams)
		}

		// The time includes the kernel's delay of the report. A loaded machine gets more tries.
		const target = 100 * time.Millisecond
		for try := 1; ; try++ {
			joined := time.Now()
			member := labtest.Join(t, l.Node("h2"), group)
			labtest.Await(t, "the Grafts", func() bool { return member.Hears(s, 0) })
			took := member.Arrivals(s)[0].At.Sub(joined)
			if t.Logf("the first datagram came %v after the join", took); took <= target {
				stop()
				labtest.ExactlyOnce(t, s, member)
				break
			}
			if try == 5 {
				t.Fatalf("no graft took less than %v", target)
			}
			member.Leave()
			awaitPruned(t, routers["r1"], s, "b")
		}
		awaitFlow(t, routers["r2"], s, "b") // acknowledged
		awaitFlow(t, routers["r3"], s, "c")
		labtest.Await(t, "a Graft-Ack in the capture", func() bool { acks, _ := seenIn(capture, wire.TypeGraftAck, s, 0); return acks > 0 })
		labtest.Faultless(t, slices.DeleteFunc(capture.Frames(), func(f lab.Frame) bool { return pimIn(f) == nil }))
	})
}

func TestALoneDatagramInFragmentsIsFlooded(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, group := denseChain(t), labtest.Group(f, 1)
		routers := startSparse(t, l, f, denseRange(group), "r1", "r2", "r3")
		member, s := labtest.Join(t, l.Node("h2"), group), labtest.Sender(t, l.Node("h1"), group)
		labtest.AwaitMember(t, routers["r3"], group)
		s.Size = 4000
		check(t, s.Send(1))
		labtest.Await(t, "the datagram", func() bool { return member.Hears(s, 0) })
		labtest.ExactlyOnce(t, s, member)
	})
}

func TestStateRefreshOutlastsThePruneHoldtime(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, group := denseChain(t), labtest.Group(f, 1)
		capture := labtest.Capture(t, l.Link("b"))
		config := denseRange(group) + "[dense]\nprune_holdtime = 3\nstate_refresh_interval = 1\n"
		routers := startSparse(t, l, f, config, "r1", "r2", "r3")
		s := labtest.Sender(t, l.Node("h1"), group)
		defer s.Stream(10 * time.Millisecond)()
		awaitPruned(t, routers["r1"], s, "b")

		quiet := s.Sent()
		labtest.Await(t, "State Refreshes at the last router", func() bool {
			return labtest.Counters(t, routers["r3"], "c").Control.Received["state-refresh"] > 3
		})
		if refreshes, datagrams := seenIn(capture, wire.TypeStateRefresh, s, quiet); refreshes == 0 || datagrams > 0 {
			t.Errorf("%d State Refreshes, and %d datagrams on the pruned link", refreshes, datagrams)
		}
		refreshes := slices.DeleteFunc(capture.Frames(), func(f lab.Frame) bool { _, ok := pimIn(f).(*wire.StateRefresh); return !ok })
		labtest.Faultless(t, refreshes)
		if got, want := pimIn(refreshes[0]).(*wire.StateRefresh), l.Link("a").Subnet(f).Bits(); int(got.MaskLen) != want || !got.PruneIndicator {
			t.Errorf("%+v, want P and a mask of %d", got, want)
		}

		check(t, routers["r1"].Reload(l.Node("r1").Interfaces(`hello_interval = "1s"`)+config+"state_refresh = false\n"))
		labtest.Await(t, "the next flood", func() bool { _, datagrams := seenIn(capture, wire.TypeStateRefresh, s, quiet); return datagrams > 0 })
	})
}

func TestADenseAssertLeavesOneForwarder(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, group := routed(t, diamond()...), labtest.Group(f, 1)
		routers := startSparse(t, l, f, denseRange(group), "r1", "r2", "r3")
		member, s := labtest.Join(t, l.Node("h2"), group), labtest.Sender(t, l.Node("h1"), group)
		labtest.AwaitMember(t, routers["r2"], group)
		labtest.AwaitMember(t, routers["r3"], group)
		stop := s.Stream(10 * time.Millisecond)
		awaitPruned(t, routers["r1"], s, "left") // of equal metrics, r3 wins by its address
		labtest.Await(t, "the stream", func() bool { return member.Hears(s, 0) })
		stop()
		labtest.ExactlyOnce(t, s, member)

		check(t, routers["r3"].Stop())
		check(t, member.Probe(s))
		labtest.ExactlyOnce(t, s, member)
	})
}

func TestDenseSparseAndBidirOnTheSameLinks(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l := denseChain(t)
		config := denseRange(labtest.Group(f, 1))
		for i, mode := range []string{"sparse", "bidir"} {
			config += fmt.Sprintf("[[range]]\ngroups = %q\nmode = %q\nrp = %q\n", hostPrefix(labtest.Group(f, 2+i)), mode, l.Node("r1").Loopback(f))
		}
		routers := startSparse(t, l, f, config, "r1", "r2", "r3")
		for i, mode := range []string{"dense", "sparse", "bidir"} {
			group := labtest.Group(f, 1+i)
			member := labtest.Join(t, l.Node("h2"), group) // first, or a dense Prune could cross the Graft
			labtest.AwaitMember(t, routers["r3"], group)
			labtest.ExactlyOnce(t, labtest.Sender(t, l.Node("h1"), group), member)
			labtest.AwaitRow(t, routers["r2"], api.Routes, mode, func(r status.Route) bool { return r.Groups == hostPrefix(group) && r.Mode == mode })
		}
	})
}

// A link that has just come up may still have a routing daemon's route to its own
// subnet, which in IPv6 the kernel prefers. The flood must not go back onto that link.
func TestAConnectedSourceIsNotSoughtBehindAGateway(t *testing.T) {
	t.Parallel()
	const f = inet.IPv6
	l, group := single(t), labtest.Group(f, 1)
	r1, s := l.Node("r1"), labtest.Sender(t, l.Node("h1"), group)
	check(t, r1.AddRoute(netip.PrefixFrom(s.Source, 64).Masked(), l.Node("h2").Port("b"), 20))
	labtest.Start(t, r1, r1.Interfaces()+denseRange(group))
	labtest.ExactlyOnce(t, s, labtest.Join(t, l.Node("h2"), group))
}
