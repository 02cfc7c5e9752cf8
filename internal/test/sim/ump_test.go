package sim

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

// An umpNet is a network with one range, which its new routers run as bidir-ump
// and its old ones as sparse. Each segment has a host, of the same name.
type umpNet struct {
	*Network
	t         *testing.T
	rp, group netip.Addr
	registers map[string]int // that held a packet, by sender
}

// newUMPNet takes routers as "name segments...". The first is the RP, those whose
// names start with "old" are old, and of a segment's routers the last is its DR.
func newUMPNet(t *testing.T, routers ...string) *umpNet {
	n := &umpNet{Network: New(inet.IPv4, 1), t: t}
	for _, line := range routers {
		words := strings.Fields(line)
		r := n.AddRouter(words[0])
		for _, name := range words[1:] {
			if n.host(name) == nil {
				n.AddHost(name, n.AddSegment(name))
			}
			r.Attach(n.host(name).Segment)
		}
	}
	n.configure(n.Routers[0].Loopback, func(r *Router) bool { return strings.HasPrefix(r.Name, "old") })
	return n
}

func (n *umpNet) configure(rp netip.Addr, old func(*Router) bool) {
	n.rp, n.group, n.registers = rp, n.Group(0, 1), map[string]int{}
	for _, r := range n.Routers {
		r.Config.Ranges = []pim.Range{{Groups: n.Groups(0), Mode: pim.BidirUMP, RP: rp}}
		if old(r) {
			r.Config.Ranges[0].Mode = pim.Sparse
		}
	}
	n.Observe = func(from string, _ *Segment, p pim.Packet) {
		if p.Iface == pim.Routed {
			if r, ok := must(wire.Parse(p.Payload, p.Source, p.Destination)).(*wire.Register); ok && !r.Null {
				n.registers[from]++
			}
		}
	}
}

func (n *umpNet) host(name string) *Host {
	for _, h := range n.Hosts {
		if h.Name == name {
			return h
		}
	}
	return nil
}

func (n *umpNet) router(name string) *Router {
	return n.Routers[slices.IndexFunc(n.Routers, func(r *Router) bool { return r.Name == name })]
}

// start lets the routers meet, and then some hosts join.
func (n *umpNet) start(members ...string) {
	n.Start()
	n.Run(10 * time.Second)
	for _, name := range members {
		n.host(name).Listen(n.group, AnySource())
	}
	n.Run(5 * time.Second)
}

func (n *umpNet) send(from *Host) *Delivery {
	clear(n.registers)
	d := from.Send(n.group)
	n.Run(100 * time.Millisecond)
	return d
}

// stream has the host named source send a datagram in each second.
func (n *umpNet) stream(d time.Duration) {
	for end := n.Now() + d; n.Now() < end; n.Run(900 * time.Millisecond) {
		if n.send(n.host("source")).Looped {
			n.t.Fatalf("a datagram looped\n%s", n.dump())
		}
	}
}

// wantOnce sends a datagram, which must reach each member once, and says which
// routers, if any, must register it.
func (n *umpNet) wantOnce(from string, registrars ...string) *Delivery {
	n.t.Helper()
	d := n.send(n.host(from))
	for _, h := range n.Hosts {
		if h.Filter(n.group).Any() && d.Copies[h.Segment] != 1 || d.Looped {
			n.t.Fatalf("from %s: %d copies on %s; looped %t\n%s", from, d.Copies[h.Segment], h.Name, d.Looped, n.dump())
		}
	}
	if got := slices.Sorted(maps.Keys(n.registers)); !slices.Equal(got, registrars) {
		n.t.Fatalf("from %s: registered by %v, want %v\n%s", from, got, registrars, n.dump())
	}
	return d
}

// wantFlows names the new routers that have (S,G) state.
func (n *umpNet) wantFlows(want ...string) {
	n.t.Helper()
	var got []string
	for _, r := range n.Routers {
		if r.Engine != nil && r.Config.Ranges[0].Mode == pim.BidirUMP &&
			slices.ContainsFunc(r.Engine.Keys(), func(k mfib.Key) bool { return k.Source.IsValid() }) {
			got = append(got, r.Name)
		}
	}
	if !slices.Equal(got, want) {
		n.t.Errorf("%v have (S,G) state, want %v", got, want)
	}
}

func (n *umpNet) dump() string {
	run := sparseRun{Network: n.Network, rps: map[netip.Addr]netip.Addr{n.group: n.rp}}
	return run.dump(n.Hosts[0].Addr, n.group)
}

func TestTheEightMixturesOfOldAndNewRouters(t *testing.T) {
	for i, c := range []struct {
		rp, middle, dr string
		registrars     []string // for good
	}{
		{"old", "old", "old", nil},
		{"old", "old", "new", []string{"new-dr"}},
		{"old", "new", "old", []string{"old-dr"}},
		{"old", "new", "new", []string{"new-middle"}},
		{"new", "new", "new", nil},
		{"new", "new", "old", []string{"old-dr"}},
		{"new", "old", "new", []string{"new-dr"}},
		{"new", "old", "old", []string{"old-dr"}},
	} {
		t.Run(fmt.Sprint(i+1), func(t *testing.T) {
			n := newUMPNet(t, c.rp+"-rp far upper", c.middle+"-middle upper side lower", c.dr+"-dr lower near source")
			n.start("far", "side", "near", "source")
			if first := n.send(n.host("source")); first.Copies[n.host("far").Segment] != 1 {
				t.Errorf("the first datagram did not arrive once\n%s", n.dump())
			}
			n.stream(5 * time.Second)
			for range 20 { // past every Register and keepalive timer
				n.wantOnce("source", c.registrars...)
				n.Run(20 * time.Second)
			}
			n.wantFlows(slices.DeleteFunc(c.registrars, func(name string) bool { return name == "old-dr" })...)
			checkNoState(t, n.Network, []netip.Addr{n.group})
		})
	}
}

func TestAnUMPSenderOnlyBranchHasNoState(t *testing.T) {
	n := newUMPNet(t, "rp far upper", "middle upper lower", "dr lower source")
	n.start("far")
	n.wantOnce("source")
	for _, r := range n.Routers[1:] {
		if _, ok := r.Engine.Route(mfib.GroupKey(netip.Addr{}, n.group)); ok || r.Signals > 0 {
			t.Errorf("%s has state (%t), or has heard of data (%d times)", r.Name, ok, r.Signals)
		}
	}
}

func TestTheUnicastHopOnTheFirstLAN(t *testing.T) {
	n := newUMPNet(t, "rp far lan", "sibling lan side", "dr lan near")
	n.start("far", "side", "near", "lan")
	if d := n.wantOnce("lan"); d.Unicasts[n.host("lan").Segment] != 1 {
		t.Errorf("unicast hops: %v", d.Unicasts)
	}
	if d := n.wantOnce("near"); len(d.Unicasts) > 0 {
		t.Errorf("a transit LAN had a unicast hop: %v", d.Unicasts)
	}
}

// Were the copy to come back to the source's LAN, its DR would send it up again.
func TestNoCopyReturnsToTheSourcesLAN(t *testing.T) {
	for dr, registrars := range map[string][]string{"dr": nil, "old-dr": {"old-dr"}} {
		n := newUMPNet(t, "rp left right", "forwarder left lan", dr+" right lan", "below lan near")
		n.router(dr).Config.Interfaces[1].DRPriority = new(uint32(9))
		n.start("near")
		if next := n.router("below").Route(n.rp).Gateway; n.host("lan").Segment.Owner(next) != "forwarder" {
			t.Fatalf("the Join goes to %v", next)
		}
		for range 3 {
			if d := n.wantOnce("lan", registrars...); d.Copies[n.host("lan").Segment] != 1 {
				t.Errorf("with %s, the LAN had %d copies", dr, d.Copies[n.host("lan").Segment])
			}
			n.Run(2 * time.Second)
		}
		if signals := n.router("forwarder").Signals; signals > 0 {
			t.Errorf("with %s, the forwarder heard of its LAN's own source %d times", dr, signals)
		}
	}
}

func TestABorderDRWhoseRPFInterfaceIsTheSourcesLAN(t *testing.T) {
	n := newUMPNet(t, "rp far upper", "old upper lan", "sibling lan side", "dr lan near")
	n.start("far", "side", "near", "lan")
	for range 3 {
		n.wantOnce("lan", "dr")
		n.Run(2 * time.Second)
	}
	n.wantFlows("dr")
}

// The sender's route leads through one router, and the other serves the LAN's members.
func TestPacketsClimbToTheAssertWinner(t *testing.T) {
	for winner, registrars := range map[string][]string{"winner": nil, "old-winner": {"sender"}} {
		n := newUMPNet(t, "rp far left right", "sender lan source", "next left lan", winner+" right lan")
		n.router(winner).Config.Sparse.NeverSwitch = true
		n.start("far", "lan")
		lan := n.host("lan").Segment
		if d := n.send(n.host("source")); d.Copies[lan] != 2 || d.Looped {
			t.Fatalf("before the Assert, the LAN had %d copies; looped %t", d.Copies[lan], d.Looped)
		}
		for range 20 {
			n.wantOnce("source", registrars...)
			n.Run(30 * time.Second)
		}
		if route, _ := n.router("sender").Engine.Route(mfib.GroupKey(netip.Addr{}, n.group)); lan.Owner(route.Upstream) != winner {
			t.Errorf("the sender names %v", route.Upstream)
		}
		n.router(winner).Stop()
		n.Run(time.Second)
		n.wantOnce("source")
		checkNoState(t, n.Network, []netip.Addr{n.group})
	}
}

func TestABetterRouterTakesTheLANWithNothingToForward(t *testing.T) {
	n := newUMPNet(t, "rp far left right", "sender lan source", "better left lan", "dr right lan")
	n.router("dr").Ports[0].Cost = 15
	n.start("far", "lan")
	n.send(n.host("source"))
	n.wantOnce("source")
	if d := n.wantOnce("far"); d.Copies[n.host("left").Segment] != 1 {
		t.Errorf("the LAN's members are served by the worse router\n%s", n.dump())
	}
}

func TestABorderForgetsItsFlowsWhenItsUpstreamIsUpgraded(t *testing.T) {
	n := newUMPNet(t, "rp far upper", "old upper lower", "dr lower near source")
	n.start("far", "near")
	n.wantOnce("source", "dr")
	n.wantFlows("dr")

	n.router("old").Config.Ranges[0].Mode = pim.BidirUMP
	n.router("old").Reload()
	n.Run(10 * time.Millisecond)
	n.wantFlows()
	n.wantOnce("source")
}

func TestAFormerBorderDoesNotBlockItsFlow(t *testing.T) {
	t.Run("another DR", func(t *testing.T) {
		n := newUMPNet(t, "rp far upper", "old upper left right", "second right source", "first left near source")
		n.start("far", "near")
		n.wantOnce("source", "first")
		n.router("second").Config.Interfaces[1].DRPriority = new(uint32(9))
		n.router("second").Reload()
		n.Run(10 * time.Millisecond)
		n.wantOnce("source", "second")
		n.wantFlows("second")
	})
	t.Run("another route", func(t *testing.T) {
		n := newUMPNet(t, "rp far upper", "old upper left right", "first left near a", "second right b", "dr a b source")
		n.start("far", "near")
		n.stream(5 * time.Second)
		n.wantOnce("source", "first")
		n.router("dr").Ports[0].Cost = 50
		n.Reroute(0)
		n.stream(3 * time.Second)
		n.wantOnce("source", "second")
		n.wantFlows("second")
	})
}

func TestAnUMPRPStopsRegistersOnlyWithoutMembers(t *testing.T) {
	n := newUMPNet(t, "rp far upper", "old upper lower", "dr lower source")
	n.start()
	n.wantOnce("source", "dr")
	n.wantOnce("source")
	n.stream(3 * time.Minute)
	n.wantOnce("source")

	n.host("far").Listen(n.group, AnySource())
	n.stream(91 * time.Second) // the longest that Registers stay suppressed
	n.wantOnce("source", "dr")
}

// runUMP shakes a random network in which a share of the routers, but for the RP,
// is old. With even costs, no route to the RP crosses a link of its own router
// after the first hop; then a datagram must cross no segment twice. Otherwise a
// DR may be above its own upstream router, and only loss and loops are faults.
func runUMP(t *testing.T, network *Network, routers int, oldShare float64, evenCosts bool) (delivered int) {
	t.Helper()
	network.Family = inet.IPv4
	grow(network, routers)
	n, rp := &umpNet{Network: network, t: t}, pick(network, network.Routers)
	n.configure(pick(network, []netip.Addr{rp.Loopback, pick(network, rp.Ports).Addr}), func(r *Router) bool { return r != rp && n.Rand.Float64() < oldShare })
	for _, r := range n.Routers {
		r.Config.Sparse.NeverSwitch = true
		for i := range r.Config.Interfaces {
			r.Config.Interfaces[i].DRPriority = new(uint32(n.Rand.IntN(3)))
		}
	}
	traffic := sparseRun{Network: network, t: t, groups: []netip.Addr{n.group}, rps: map[netip.Addr]netip.Addr{n.group: n.rp}, sending: true}
	for range 3 {
		traffic.sources = append(traffic.sources, pick(network, n.Hosts))
	}

	n.Start()
	traffic.keepSending()
	shake(network, func() { pick(network, n.Hosts).Listen(n.group, Filter{Exclude: n.Rand.IntN(3) > 0}) })
	if evenCosts {
		for _, s := range n.Segments {
			for _, p := range s.Ports {
				p.Cost = s.Ports[0].Cost
			}
		}
		n.Reroute(time.Second)
		n.Run(settleTime)
	}
	for range 3 {
		for _, source := range traffic.sources {
			if evenCosts && !n.hasSourceTree(source) {
				delivered += traffic.checkFlow(source, n.group)
			} else {
				delivered += n.checkReach(&traffic, source)
			}
			if t.Failed() {
				return delivered
			}
		}
		n.Run(n.Within(3 * time.Minute))
	}

	traffic.sending = false
	checkNoState(t, network, traffic.groups)
	return delivered
}

// hasSourceTree reports whether an old router has won Assert(S,G), which the new
// ones cannot honour.
func (n *umpNet) hasSourceTree(source *Host) bool {
	return slices.ContainsFunc(n.Routers, func(r *Router) bool {
		if r.Engine == nil {
			return false
		}
		route, _ := r.Engine.Route(mfib.GroupKey(source.Addr, n.group))
		return len(route.Asserts) > 0
	})
}

// checkReach is sparseRun.checkFlow, but allows duplicates.
func (n *umpNet) checkReach(traffic *sparseRun, source *Host) (delivered int) {
	n.t.Helper()
	d := n.send(source)
	for _, h := range n.Hosts {
		if owed := h != source && traffic.owed(h, source, n.group); d.Looped || owed && d.Copies[h.Segment] == 0 {
			n.t.Errorf("from %s: %d copies on %s; looped %t\n%s", source.Name, d.Copies[h.Segment], h.Segment.Name, d.Looped, traffic.dump(source.Addr, n.group))
			break
		} else if owed {
			delivered++
		}
	}
	return delivered
}

func TestRandomUMPNetworks(t *testing.T) {
	for _, c := range []struct {
		name      string
		oldShare  float64
		evenCosts bool
	}{{"new", 0, true}, {"uneven", 0, false}, {"mixed", 0.4, true}} {
		t.Run(c.name, func(t *testing.T) {
			forSomeSeeds(t, 0.15, func(t *testing.T, n *Network) int {
				t.Helper()
				return runUMP(t, n, 2+n.Rand.IntN(9), c.oldShare, c.evenCosts)
			})
		})
	}
}

func TestHundredUMPRouters(t *testing.T) {
	if runUMP(t, New(inet.IPv4, 1), 100, 0, true) == 0 {
		t.Error("no datagram reached a member")
	}
}
