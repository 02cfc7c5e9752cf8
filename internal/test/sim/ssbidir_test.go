package sim

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/pim"
)

// An ssbidirNetwork is a random network with two ranges, which may share their RPA.
type ssbidirNetwork struct {
	*Network
	rpas    []netip.Addr // of each range
	groups  []netip.Addr // one of each range
	sources []netip.Addr // that filters name: few, so that filters meet
}

func growSSBidir(n *Network, routers int) *ssbidirNetwork {
	grow(n, routers)
	rpa := randomRPA(n)
	s := &ssbidirNetwork{Network: n, rpas: []netip.Addr{rpa, pick(n, []netip.Addr{rpa, randomRPA(n)})}}
	for block, rpa := range s.rpas {
		s.groups = append(s.groups, n.Group(block, 1))
		addRanges(n, pim.Range{Groups: n.Groups(block), Mode: pim.SSBidir, RP: rpa})
	}
	for range 4 {
		s.sources = append(s.sources, pick(n, n.Hosts).Addr)
	}
	return s
}

func (n *ssbidirNetwork) changeFilter() {
	f := Filter{Exclude: n.Rand.IntN(3) == 0}
	for _, source := range n.sources {
		if n.Rand.IntN(2) == 0 && !slices.Contains(f.Sources, source) {
			f.Sources = append(f.Sources, source)
		}
	}
	pick(n.Network, n.Hosts).Listen(pick(n.Network, n.groups), f)
}

// changeModes makes a router plain, source-specific, or one for each range.
func (n *ssbidirNetwork) changeModes(r *Router) {
	for i := range r.Config.Ranges {
		r.Config.Ranges[i].Mode = pick(n.Network, []pim.Mode{pim.Bidir, pim.SSBidir})
	}
	r.Reload()
}

// checkExact requires that each link carries just what is wanted below it, or is
// on its way up.
func (n *ssbidirNetwork) checkExact(t *testing.T) (delivered int) {
	t.Helper()
	for i, g := range n.groups {
		delivered += checkTree(t, n.Network, g, n.rpas[i], func(h *Host, source netip.Addr) bool { return h.Filter(g).Wants(source) })
	}
	return delivered
}

// checkEnough requires one copy of what is wanted, and allows one of the rest
// where plain BIDIR would send it.
func (n *ssbidirNetwork) checkEnough(t *testing.T) (delivered int) {
	t.Helper()
	for i, g := range n.groups {
		for _, source := range n.Hosts {
			least, most := map[*Segment]int{source.Segment: 1}, map[*Segment]int{source.Segment: 1}
			for _, h := range n.Hosts {
				if branch(source.Segment, n.rpas[i]) == nil || h != source && !h.Filter(g).Any() {
					continue
				}
				for _, s := range branch(h.Segment, n.rpas[i]) {
					if most[s] = 1; h == source || h.Filter(g).Wants(source.Addr) {
						least[s] = 1
					}
				}
				if h != source && h.Filter(g).Wants(source.Addr) {
					delivered += least[h.Segment]
				}
			}
			d := source.Send(g)
			for _, s := range n.Segments {
				if d.Copies[s] < least[s] || d.Copies[s] > most[s] || d.Looped {
					t.Errorf("at %v, %s to %v: %d copies on %s, want %d to %d; looped %v", n.Now(), source.Name, g, d.Copies[s], s.Name, least[s], most[s], d.Looped)
					return delivered
				}
			}
		}
	}
	return delivered
}

// watch checks at random moments of a few refresh periods, since a Prune and its
// override come back in each.
func (n *ssbidirNetwork) watch(t *testing.T, check func(*testing.T) int) (delivered int) {
	t.Helper()
	for range 6 {
		delivered += check(t)
		n.Run(n.Within(time.Minute))
	}
	return delivered
}

func TestRandomSSBidirNetworks(t *testing.T) {
	forSomeSeeds(t, 0.2, func(t *testing.T, network *Network) int {
		t.Helper()
		n := growSSBidir(network, 2+network.Rand.IntN(9))
		n.Start()
		shake(network, n.changeFilter)
		delivered := n.watch(t, n.checkExact)

		// Triggered messages alone must do it: a leave, then an override interval a hop.
		for range 5 {
			n.changeFilter()
			n.Run(3 * time.Second * time.Duration(1+len(n.Routers)))
			n.checkExact(t)
		}
		checkNoState(t, network, n.groups)
		return delivered
	})
}

func TestRandomMixedBidirNetworks(t *testing.T) {
	forSomeSeeds(t, 0.2, func(t *testing.T, network *Network) int {
		t.Helper()
		n := growSSBidir(network, 2+network.Rand.IntN(9))
		for _, r := range n.Routers {
			n.changeModes(r)
		}
		n.Start()
		shake(network, func() {
			n.changeFilter()
			n.changeModes(pick(network, n.Routers))
		})
		delivered := n.watch(t, n.checkEnough)

		for range 5 { // a change of mode waits for no refresh
			n.changeModes(pick(network, n.Routers))
			n.Run(100 * time.Millisecond)
			n.checkEnough(t)
		}
		checkNoState(t, network, n.groups)
		return delivered
	})
}
