package sim

import (
	"flag"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim"
	"ramify/pim/wire"
)

var (
	seeds     = flag.Int("seeds", 300, "how many random networks a test runs, or a slow one a share of")
	firstSeed = flag.Uint64("seed", 1, "the seed of the first")
)

// settleTime outlasts every holdtime, and what its expiry sets off.
const settleTime = 10 * time.Minute

// forSeeds runs a test on random networks, of the two families in turn. The test
// returns how many datagrams reached members. Faults may leave a network with
// none, but if they did so to most, the test would prove little.
func forSeeds(t *testing.T, test func(t *testing.T, n *Network) int) {
	t.Helper()
	forSomeSeeds(t, 1, test)
}

// forSomeSeeds is forSeeds for a slow test, which gets a share of the networks.
func forSomeSeeds(t *testing.T, share float64, test func(t *testing.T, n *Network) int) {
	t.Helper()
	idle, networks := 0, max(int(share*float64(*seeds)), 1)
	for i := range uint64(networks) {
		seed := *firstSeed + i
		n := New(inet.Family(seed%2), seed)
		n.Budget = int(seed % 3) // so that in most networks inputs meet dirty entries
		if test(t, n) == 0 {
			idle++
		}
		if t.Failed() {
			t.Fatalf("replay with -seed %d -seeds 1", seed)
		}
	}
	if t.Logf("%d of %d networks delivered nothing", idle, networks); idle > max(networks/2, 5) {
		t.Error("that is too many")
	}
}

func pick[T any](n *Network, from []T) T { return from[n.Rand.IntN(len(from))] }

// grow builds a connected network with loops, LANs and stubs, and a host on
// every segment.
func grow(n *Network, routers int) {
	segment := func(members ...*Router) {
		s := n.AddSegment(fmt.Sprint("s", len(n.Segments)+1))
		for _, r := range members {
			if r.On(s) == nil {
				r.Attach(s).Cost = uint32(1 + n.Rand.IntN(3)) // few values, so that metrics tie
			}
		}
		n.AddHost("h"+s.Name, s)
	}
	for i := range routers {
		r := n.AddRouter(fmt.Sprint("r", i+1))
		members := []*Router{r}
		for others := 1 + n.Rand.IntN(3); i > 0 && others > 0; others-- {
			members = append(members, pick(n, n.Routers[:i]))
		}
		segment(members...)
		if n.Rand.IntN(2) == 0 {
			segment(r)
		}
	}
	for range routers / 2 {
		segment(pick(n, n.Routers), pick(n, n.Routers))
	}
}

// randomRPA is a loopback, a phantom, or a router's address on a link.
func randomRPA(n *Network) netip.Addr {
	r := pick(n, n.Routers)
	return pick(n, []netip.Addr{r.Loopback, pick(n, n.Segments).Phantom(), pick(n, r.Ports).Addr})
}

// shake spends some minutes losing packets, restarting routers, changing routes
// and changing memberships, and then lets the network settle.
func shake(n *Network, changeMembership func()) {
	n.Loss = pick(n, []float64{0, 0.1, 0.4})
	for range 30 {
		r := pick(n, n.Routers)
		switch p := pick(n, r.Ports); n.Rand.IntN(6) {
		case 0:
			r.Kill()
		case 1:
			r.Stop()
		case 2:
			p.SetUp(!p.Up)
		default:
			p.Cost = uint32(1 + n.Rand.IntN(5))
		}
		changeMembership()
		n.Reroute(pick(n, []time.Duration{0, 2 * time.Second}))
		n.Run(n.Within(pick(n, []time.Duration{300 * time.Millisecond, 3 * time.Second, 30 * time.Second})))
		if r.Engine == nil && n.Rand.IntN(8) > 0 {
			r.Start()
		}
		if p := pick(n, r.Ports); !p.Up {
			p.SetUp(true)
		}
	}
	n.Reroute(time.Second)
	n.Run(n.Within(time.Minute))
	n.Loss = 0
	n.Run(settleTime)
}

func addRanges(n *Network, ranges ...pim.Range) {
	for _, r := range n.Routers {
		r.Config.Ranges = append(r.Config.Ranges, ranges...)
	}
}

// bestCandidate returns the port that should be DF on a segment, or nil if the
// segment is the RPL or has no path.
func bestCandidate(s *Segment, rpa netip.Addr) (best *Port) {
	if s.Subnet.Contains(rpa) {
		return nil
	}
	for _, p := range s.Ports { // by rising address, so a tie goes to the later
		if !p.Live() {
			continue
		}
		route := p.Router.Route(rpa)
		if route.Interface != "" && route.Interface != s.Name && (best == nil || route.Metric <= best.Router.Route(rpa).Metric) {
			best = p
		}
	}
	return best
}

func checkElections(t *testing.T, n *Network, rpa netip.Addr) {
	t.Helper()
	for _, s := range n.Segments {
		best := bestCandidate(s, rpa)
		for _, p := range s.Ports {
			if !p.Live() {
				continue
			}
			state, df := "lose", netip.Addr{}
			if best != nil {
				df = best.Primary
			}
			if p == best {
				state = "win"
			} else if s.Subnet.Contains(rpa) {
				state = "rpl"
			}
			got := "no election"
			for _, e := range p.Router.Engine.Elections() {
				if e.RPA == rpa && e.Interface == s.Name {
					got = fmt.Sprint(e.State, " ", e.DF)
				}
			}
			if want := fmt.Sprint(state, " ", df); got != want {
				t.Errorf("%s on %s for %v: %s, want %s", p.Router.Name, s.Name, rpa, got, want)
			}
		}
	}
}

// branch returns the segments from s up to the RPA, or nil if there is no way.
func branch(s *Segment, rpa netip.Addr) []*Segment {
	if s.Subnet.Contains(rpa) {
		return []*Segment{s}
	}
	df := bestCandidate(s, rpa)
	if df == nil {
		return nil
	}
	for _, p := range df.Router.Ports {
		if p.Segment.Name == df.Router.Route(rpa).Interface {
			return append(branch(p.Segment, rpa), s)
		}
	}
	return []*Segment{s}
}

// checkTree sends from every host. A datagram must cross exactly once each
// segment between its source and the RPA, and between the RPA and a host that
// wants it, and no other. It returns how many were forwarded to such a host.
func checkTree(t *testing.T, n *Network, group, rpa netip.Addr, wants func(h *Host, source netip.Addr) bool) (delivered int) {
	t.Helper()
	for _, source := range n.Hosts {
		want := map[*Segment]int{source.Segment: 1}
		for _, h := range n.Hosts {
			if (h == source || wants(h, source.Addr)) && branch(source.Segment, rpa) != nil {
				for _, s := range branch(h.Segment, rpa) {
					want[s] = 1
				}
			}
		}
		d := source.Send(group)
		for _, s := range n.Segments {
			if d.Copies[s] != want[s] || d.Looped {
				t.Errorf("%s to %v: %d copies on %s, want %d; looped %v", source.Name, group, d.Copies[s], s.Name, want[s], d.Looped)
				return delivered
			}
		}
		for _, h := range n.Hosts {
			if h.Segment != source.Segment && wants(h, source.Addr) {
				delivered += d.Copies[h.Segment]
			}
		}
	}
	return delivered
}

// checkSilence allows nothing of an election but the DFs' periodic Winners.
func checkSilence(t *testing.T, n *Network) {
	t.Helper()
	const listen = 5 * time.Minute
	winners, observer := map[string]int{}, n.Observe
	n.Observe = func(from string, on *Segment, p pim.Packet) {
		if observer != nil {
			observer(from, on, p)
		}
		if p.Protocol != pim.PIM {
			return
		}
		if e, ok := must(wire.Parse(p.Payload, p.Source, p.Destination)).(*wire.Election); ok {
			key := fmt.Sprint(on.Name, e.RPA)
			if winners[key]++; e.Subtype != wire.Winner || winners[key] > int(listen/time.Minute) {
				t.Errorf("%s sent %v on %s in a quiet network", from, e.Subtype, on.Name)
			}
		}
	}
	n.Run(listen)
	n.Observe = observer
}

// checkNoState has every host leave, and then allows only the ranges' routes.
func checkNoState(t *testing.T, n *Network, groups []netip.Addr) {
	t.Helper()
	for _, h := range n.Hosts {
		for _, g := range groups {
			h.Listen(g, Filter{})
		}
	}
	n.Run(settleTime)
	for _, r := range n.Routers {
		if r.Engine == nil {
			continue
		}
		keys := r.Engine.Keys()
		for _, k := range keys {
			if k.Groups.IsSingleIP() {
				t.Errorf("%s still has %v", r.Name, k)
			}
		}
		if r.Table.Len() != len(keys) {
			t.Errorf("%s has %d routes in its table and %d in its TIB", r.Name, r.Table.Len(), len(keys))
		}
	}
}

func runBidir(t *testing.T, n *Network, routers int) (delivered int) {
	t.Helper()
	grow(n, routers)
	rpas := []netip.Addr{randomRPA(n), randomRPA(n)}
	groups := []netip.Addr{n.Group(0, 1), n.Group(0, 2), n.Group(1, 1), n.Group(1, 2)}
	addRanges(n, pim.Range{Groups: n.Groups(0), Mode: pim.Bidir, RP: rpas[0]}, pim.Range{Groups: n.Groups(1), Mode: pim.Bidir, RP: rpas[1]})
	n.Start()
	shake(n, func() { pick(n, n.Hosts).Listen(pick(n, groups), Filter{Exclude: n.Rand.IntN(3) > 0}) })

	for _, rpa := range rpas {
		checkElections(t, n, rpa)
	}
	for i, g := range groups {
		delivered += checkTree(t, n, g, rpas[i/2], func(h *Host, _ netip.Addr) bool { return h.Filter(g).Any() })
	}
	checkSilence(t, n)
	checkNoState(t, n, groups)
	return delivered
}

func TestRandomBidirNetworks(t *testing.T) {
	forSeeds(t, func(t *testing.T, n *Network) int {
		t.Helper()
		return runBidir(t, n, 2+n.Rand.IntN(9))
	})
}

func TestHundredRouters(t *testing.T) {
	if runBidir(t, New(inet.IPv4, 1), 100) == 0 {
		t.Error("no datagram reached a member")
	}
}

func TestARunReplaysFromItsSeed(t *testing.T) {
	wantReplay(t, func(n *Network) { runBidir(t, n, 8) })
}

// wantReplay plays a network twice from one seed, and requires the same packets.
func wantReplay(t *testing.T, play func(*Network)) {
	t.Helper()
	run := func() (transcript []byte) {
		n := New(inet.IPv6, 7)
		n.Observe = func(from string, _ *Segment, p pim.Packet) {
			transcript = fmt.Appendf(transcript, "%v %s %x\n", n.Now(), from, p.Payload)
		}
		play(n)
		return transcript
	}
	if a, b := run(), run(); len(a) == 0 || string(a) != string(b) {
		t.Errorf("two runs from one seed sent %d and %d bytes, and not the same", len(a), len(b))
	}
}
