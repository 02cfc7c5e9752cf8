package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim"
)

// A denseRun is a random network with a dense range, and a few sources that keep
// sending. To a sparseRun, its groups are ones that need no RP.
type denseRun struct {
	*sparseRun
	refreshed  bool // every router runs State Refresh
	lostGrafts int
}

func newDenseRun(t *testing.T, n *Network, routers int, refreshed bool) *denseRun {
	grow(n, routers)
	r := &denseRun{sparseRun: &sparseRun{Network: n, t: t, groups: []netip.Addr{n.Group(0, 1), n.Group(0, 2)}}, refreshed: refreshed}
	addRanges(n, pim.Range{Groups: n.Groups(0), Mode: pim.Dense})
	for _, router := range n.Routers {
		router.Config.Dense.NoStateRefresh = !refreshed && n.Rand.IntN(2) == 0
	}
	for range 2 {
		if h := pick(n, n.Hosts); !slices.Contains(r.sources, h) {
			r.sources = append(r.sources, h)
		}
	}
	return r
}

func (r *denseRun) changeMembership() {
	f := Filter{Exclude: r.Rand.IntN(2) == 0}
	if r.Rand.IntN(2) == 0 {
		f.Sources = []netip.Addr{pick(r.Network, r.sources).Addr}
	}
	pick(r.Network, r.Hosts).Listen(pick(r.Network, r.groups), f)
}

// loseGrafts drops a third of the Grafts and Graft-Acks, for good.
func (r *denseRun) loseGrafts() {
	r.Drop = func(_ string, _ *Segment, p pim.Packet) bool {
		lost := p.Protocol == pim.PIM && !p.Destination.IsMulticast() && r.Rand.IntN(3) == 0
		if lost {
			r.lostGrafts++
		}
		return lost
	}
}

// tree returns the segments between a source and the hosts that want it.
func (r *denseRun) tree(source *Host, group netip.Addr) map[*Segment]int {
	want := map[*Segment]int{source.Segment: 1}
	for _, h := range r.Hosts {
		if h.Filter(group).Wants(source.Addr) {
			for _, s := range branch(h.Segment, source.Addr) {
				want[s] = 1
			}
		}
	}
	return want
}

// strays sends a datagram, and says how it has strayed from its tree, if at all.
func (r *denseRun) strays(source *Host, group netip.Addr) (problem string, missed bool) {
	d, want := source.Send(group), r.tree(source, group)
	r.Run(100 * time.Millisecond)
	for _, s := range r.Segments {
		if d.Copies[s] != want[s] || d.Looped {
			problem = fmt.Sprintf("%s (%v) to %v: %d copies on %s, want %d; looped %v", source.Name, source.Addr, group, d.Copies[s], s.Name, want[s], d.Looped)
			if d.Copies[s] == 0 && want[s] > 0 && !d.Looped {
				return problem, true
			}
		}
	}
	return problem, false
}

// checkTrees requires each flow to cross the segments of its tree once, and no
// other. Without State Refresh, Prunes and Asserts expire by design, so a flow
// has some tries to be seen between two floods.
func (r *denseRun) checkTrees() (delivered int) {
	r.t.Helper()
	for _, source := range r.sources {
		for _, group := range r.groups {
			problem, missed := r.strays(source, group)
			for try := 0; problem != "" && !missed && !r.refreshed && try < 60; try++ {
				r.Run(sendPeriod)
				problem, missed = r.strays(source, group)
			}
			if problem != "" {
				r.t.Errorf("%s\n%s", problem, r.dump(source.Addr, group))
				return delivered
			}
			delivered += len(r.tree(source, group)) - 1
		}
	}
	return delivered
}

// checkGraft has a host join, and get its flows as soon as the Grafts are through.
func (r *denseRun) checkGraft() {
	r.t.Helper()
	group, source := pick(r.Network, r.groups), pick(r.Network, r.sources)
	pick(r.Network, r.Hosts).Listen(group, AnySource())
	r.Run(45 * time.Second)
	if problem, missed := r.strays(source, group); missed {
		r.t.Errorf("after a join: %s\n%s", problem, r.dump(source.Addr, group))
	}
}

// checkFlood has a new source send once, which must reach every member. Where
// costs are uneven it may circle until the Asserts arrive, and the
// simulator, whose data takes no time, cuts such a storm short.
func (r *denseRun) checkFlood() {
	r.t.Helper()
	source, group := r.AddHost("newcomer", pick(r.Network, r.Segments)), r.groups[0]
	d := source.Send(group)
	r.Run(time.Second)
	want := r.tree(source, group)
	for _, s := range r.Segments {
		if want[s] > d.Copies[s] && d.copies <= mostCopies {
			r.t.Errorf("the first datagram from %v missed %s\n%s", source.Addr, s.Name, r.dump(source.Addr, group))
			return
		}
	}
}

func runDense(r *denseRun) (delivered int) {
	r.t.Helper()
	r.Start()
	r.loseGrafts()
	r.sending = true
	r.keepSending()
	shake(r.Network, r.changeMembership)
	for range 4 { // over several holdtimes
		if delivered = r.checkTrees(); r.t.Failed() {
			return delivered
		}
		r.Run(r.Within(3 * time.Minute))
	}
	if r.refreshed {
		r.checkNative(pick(r.Network, r.sources), pick(r.Network, r.groups))
	}
	r.checkGraft()
	r.checkFlood()

	r.sending = false
	r.Run(settleTime)
	checkNoState(r.t, r.Network, r.groups)
	return delivered
}

func TestRandomDenseNetworks(t *testing.T) {
	for name, refreshed := range map[string]bool{"with State Refresh": true, "with it in some routers": false} {
		t.Run(name, func(t *testing.T) {
			lostGrafts := 0
			forSomeSeeds(t, 0.15, func(t *testing.T, n *Network) int {
				t.Helper()
				r := newDenseRun(t, n, 2+n.Rand.IntN(9), refreshed)
				defer func() { lostGrafts += r.lostGrafts }()
				return runDense(r)
			})
			if t.Logf("%d Grafts and Graft-Acks were dropped", lostGrafts); lostGrafts == 0 {
				t.Error("that tests no retry")
			}
		})
	}
}

func TestHundredDenseRouters(t *testing.T) {
	if runDense(newDenseRun(t, New(inet.IPv4, 1), 100, true)) == 0 {
		t.Error("no datagram reached a member")
	}
}

func TestADenseRunReplaysFromItsSeed(t *testing.T) {
	wantReplay(t, func(n *Network) { runDense(newDenseRun(t, n, 8, true)) })
}

// The source sends once a second for half an hour, to nobody, with the RFC's timers.
func TestStateRefreshKeepsAPrunedBranchQuiet(t *testing.T) {
	for family := range inet.Family(inet.Families) {
		for refreshed, want := range map[bool][]int{true: {0}, false: {0, 211, 422, 633, 844, 1055, 1266, 1477, 1688}} {
			n := New(family, 1)
			a, b, c, d := n.AddSegment("a"), n.AddSegment("b"), n.AddSegment("c"), n.AddSegment("d")
			routers := []*Router{n.AddRouter("r1", a, b), n.AddRouter("r2", b, c), n.AddRouter("r3", c, d)}
			source, member, group := n.AddHost("h1", a), n.AddHost("h2", d), n.Group(0, 1)
			addRanges(n, pim.Range{Groups: n.Groups(0), Mode: pim.Dense})
			for _, r := range routers {
				r.Config.Dense.NoStateRefresh = !refreshed
			}
			n.Start()
			n.Run(10 * time.Second)

			var floods []int
			for second := range 1800 {
				delivery := source.Send(group)
				if n.Run(time.Second); delivery.Copies[b]+delivery.Copies[c] > 0 {
					floods = append(floods, second)
				}
			}
			if !slices.Equal(floods, want) {
				t.Errorf("%v, State Refresh %t: floods at %v s, want %v", family, refreshed, floods, want)
			}
			if signals := routers[0].Signals + routers[1].Signals + routers[2].Signals; refreshed && signals != len(routers) {
				t.Errorf("%v: %d signals, want one in each router", family, signals)
			}
			member.Listen(group, AnySource())
			if n.Run(5 * time.Millisecond); source.Send(group).Copies[d] != 1 {
				t.Errorf("%v, State Refresh %t: the new member was not grafted", family, refreshed)
			}
		}
	}
}
