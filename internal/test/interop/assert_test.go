//go:build interop

package interop

import (
	"fmt"
	"net/netip"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
)

// A contest has FRR and Ramify forward one flow onto a LAN, since each of the two
// routers below joins through the one of the other kind.
//
//	               ┌─ low or high ─┬─ frr-below ─ h3
//	h1 ─ top (RP) ─┤              lan
//	               └───── frr ─────┴─── below ─── h2
type contest struct {
	*lab.Lab
	lan             *lab.Capture
	rival, frrBelow frr
	below           ramify
}

// A flow is a stream with its first member, h2.
type flow struct {
	*lab.Sender
	member *lab.Receiver
	stop   func()
}

func TestFRRAndRamifyAgreeOnTheAssertWinner(t *testing.T) {
	t.Parallel()
	const frrMetric = 5 // and its preference is 0, as for any route of the kernel
	cases := []struct {
		name               string
		ramify             string
		preference, metric int
		winner             string
	}{
		{"FRR by address", "low", 0, frrMetric, "frr"},
		{"Ramify by metric", "low", 0, frrMetric - 1, "low"},
		{"Ramify by address", "high", 0, frrMetric, "high"},
		{"FRR by preference", "high", 1, frrMetric - 1, "frr"},
	}

	// The lab numbers its nodes in this order, so FRR's address is in the middle.
	l := routed(t, lab.LAN("lan", "low", "frr", "high", "below", "frr-below"),
		lab.Wire("to-low", "top", "low"), lab.Wire("to-frr", "top", "frr"), lab.Wire("to-high", "top", "high"),
		lab.Wire("a", "h1", "top"), lab.Wire("b", "below", "h2"), lab.Wire("c", "frr-below", "h3"),
		lab.Wire("d", "low", "low-host"), lab.Wire("e", "high", "high-host"))
	c, rp := &contest{Lab: l, lan: captureAll(t, l, "low", "high", "below")["lan"]}, l.Node("top").Loopback(inet.IPv4)
	ours, theirs := labtest.Range(inet.IPv4, "sparse", rp), fmt.Sprintf("ip pim rp %v 239.0.0.0/8\n", rp)
	c.leadUp(t, "below", "frr", "lan", 1)
	c.leadUp(t, "frr", "top", "to-frr", frrMetric)
	c.rival, c.below = startFRR(t, guest.Boot(t, l.Node("frr")), theirs), startRamify(t, l.Node("below"), ours)
	top := startRamify(t, l.Node("top"), ours)
	awaitNeighbors(t, top, c.rival, c.below)

	// FRR asserts only once it has set the SPT bit, which can take it a minute. So
	// the flows of all cases start through it now.
	flows := make([]map[string]flow, len(cases))
	for i := range flows {
		flows[i] = map[string]flow{"SSM": c.begin(t, [4]byte{232, 1, 0, byte(i)}), "sparse": c.begin(t, [4]byte{239, 1, 0, byte(i)})}
	}
	// FRR goes on joining a loser, and each such Join starts the contest again.
	c.frrBelow = startFRR(t, guest.Boot(t, l.Node("frr-below")), theirs+"ip pim join-prune-interval 600\n")

	for i, tc := range cases {
		t.Run(tc.name, func(t *testing.T) {
			c.leadUp(t, tc.ramify, "top", "to-"+tc.ramify, tc.metric)
			c.leadUp(t, "frr-below", tc.ramify, "lan", 1)
			c.frrBelow.guest.Sync(t)
			r := startRamify(t, l.Node(tc.ramify), ours+fmt.Sprintf("[preference]\nstatic = %d\n", tc.preference))
			awaitNeighbors(t, top, r, c.rival, c.below, c.frrBelow)
			mustAcceptAll(t, r)
			var winner, loser router = r, c.rival
			if tc.winner == "frr" {
				winner, loser = loser, winner
			}
			for mode, f := range flows[i] {
				t.Run(mode, func(t *testing.T) { c.decide(t, f, winner, loser) })
			}
		})
	}
}

// leadUp routes one node to the source and the RP through another.
func (c *contest) leadUp(t *testing.T, node, via, link string, metric int) {
	t.Helper()
	for _, to := range []netip.Prefix{c.Link("a").Subnet(inet.IPv4), hostPrefix(c.Node("top").Loopback(inet.IPv4))} {
		check(t, c.Node(node).AddRoute(to, c.Node(via).Port(link), metric))
	}
}

func (c *contest) begin(t *testing.T, group [4]byte) flow {
	t.Helper()
	s := labtest.Sender(t, c.Node("h1"), netip.AddrFrom4(group))
	return flow{s, join(t, c.Node("h2"), s), s.Stream(period)}
}

// decide draws a flow through the second forwarder too, and checks the outcome.
func (c *contest) decide(t *testing.T, f flow, winner, loser router) {
	t.Helper()
	s := f.Sender
	defer f.member.Leave()
	defer f.stop()
	awaitRoute(t, c.rival, s, "set the SPT bit", func(r route) bool { return r.SPT })
	if winner != c.rival {
		// Only on the source tree can Ramify win. The FRR below does not move it there if an
		// Assert overtakes its first packet, so a host of its own does.
		defer join(t, c.Node(winner.node().Name+"-host"), s).Leave()
		awaitRoute(t, winner, s, "join the source tree", func(r route) bool { return r.Out != "" && (r.SPT || ssmGroups.Contains(s.Group)) })
	}
	second := join(t, c.Node("h3"), s)
	defer second.Leave()

	names := func(judge router) {
		t.Helper()
		guest.Poll(t, judge.node().Name+" to name "+winner.node().Name, func() netip.Addr { return judge.assertWinner(t, s, "lan") },
			func(got netip.Addr) bool { return got == addressOn(winner, "lan") })
	}
	// A loser forgets the Assert once the routers below have pruned it, so it goes first.
	names(loser)
	names(winner)
	names(c.below)
	if ssmGroups.Contains(s.Group) { // in sparse mode the Assert may come before it has the flow's state
		names(c.frrBelow)
	}
	guest.Await(t, "the FRR below to forward", func() bool { return second.Hears(s, 0) })
	if got := c.below.find(s.Source, s.Group).Upstream; got != addressOn(winner, "lan") {
		t.Errorf("the Ramify below joins %v, and not the winner", got)
	}

	if loser == c.rival {
		// FRR 8.4 knows that it has lost, yet forwards for as long as its Join lasts.
		from := s.Sent()
		guest.Await(t, "the winner to forward", func() bool {
			return carried(labtest.SentBy(c.lan, winner.node().Port("lan")), s, from) > 0 && f.member.Hears(s, from) && second.Hears(s, from)
		})
		t.Log("datagrams that the loser has sent since:", carried(labtest.SentBy(c.lan, loser.node().Port("lan")), s, from))
		return
	}
	awaitPruned(t, loser, s)
	f.stop()
	from := s.Sent()
	labtest.ExactlyOnce(t, s, f.member, second)
	if n := carried(labtest.SentBy(c.lan, loser.node().Port("lan")), s, from); n > 0 {
		t.Errorf("the loser sent %d datagrams", n)
	}
}
