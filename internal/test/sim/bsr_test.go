package sim

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim"
	"ramify/pim/wire"
)

func (r *Router) standAsBSR(priority uint8, zone netip.Prefix) {
	bsr := &r.Config.Discovery.BSR
	bsr.Candidates = append(bsr.Candidates, pim.CandidateBSR{Address: r.Loopback, Zone: zone, Priority: priority, HashMask: uint8(r.Loopback.BitLen() - 2)})
}

func (r *Router) standAsRP(groups netip.Prefix, bidir bool, priority uint8) {
	bsr := &r.Config.Discovery.BSR
	bsr.RPs = append(bsr.RPs, pim.CandidateRP{Address: r.Loopback, Groups: []netip.Prefix{groups}, Bidir: bidir, Priority: priority})
}

// rpSet lists what a router has learned, as "groups mode rp".
func rpSet(r *Router) (set []string) {
	for _, m := range r.Engine.Ranges() {
		if m.Origin == "bsr" {
			set = append(set, fmt.Sprint(m.Groups, m.Mode, m.RP))
		}
	}
	slices.Sort(set)
	return set
}

// domain returns the running routers that r has a route to, by address.
func domain(r *Router) []*Router {
	return slices.DeleteFunc(slices.Clone(r.net.Routers), func(o *Router) bool { return o.Engine == nil || r.Route(o.Loopback).Interface == "" })
}

// checkDomain works out from the configurations what a router should have learned.
func checkDomain(t *testing.T, r *Router) (bidirRP netip.Addr) {
	t.Helper()
	var bsr pim.CandidateBSR
	var want []string
	bestPriority := 256
	for _, o := range domain(r) {
		for _, c := range o.Config.Discovery.BSR.Candidates {
			if c.Priority >= bsr.Priority {
				bsr = c
			}
		}
		for _, c := range o.Config.Discovery.BSR.RPs {
			want = append(want, fmt.Sprint(c.Groups[0], map[bool]string{true: "bidir", false: "sparse"}[c.Bidir], c.Address))
			if c.Bidir && int(c.Priority) <= bestPriority {
				bidirRP, bestPriority = c.Address, int(c.Priority)
			}
		}
	}
	if slices.Sort(want); !bsr.Address.IsValid() {
		want, bidirRP = nil, netip.Addr{}
	}
	var elected netip.Addr
	if b := r.Engine.Zones()[r.net.Family].BSR; b != nil {
		elected = b.Address
	}
	if got := r.Engine.Choice(r.net.Group(0, 1)).RP; elected != bsr.Address || !slices.Equal(rpSet(r), want) || got != bidirRP {
		t.Errorf("%s has the BSR %v, the set %v and the RPA %v; want %v, %v and %v", r.Name, elected, rpSet(r), got, bsr.Address, want, bidirRP)
	}
	for g := range 20 {
		group := r.net.Group(1, 4*g)
		if ours, theirs := r.Engine.Choice(group).RP, domain(r)[0].Engine.Choice(group).RP; ours != theirs {
			t.Errorf("%s maps %v to %v, and %s to %v", r.Name, group, ours, domain(r)[0].Name, theirs)
		}
	}
	return bidirRP
}

// After loss, restarts and partitions, each part has the best BSR and its RPs.
func TestRandomNetworksAgreeOnTheirRPs(t *testing.T) {
	forSomeSeeds(t, 0.2, func(t *testing.T, n *Network) int { // the trees have tests of their own
		t.Helper()
		grow(n, 2+n.Rand.IntN(5))
		for i, r := range n.Routers {
			if i == 0 || n.Rand.IntN(2) == 0 {
				r.standAsBSR(uint8(n.Rand.IntN(3)), netip.Prefix{})
			}
			for block := range 2 {
				if i == 1 || n.Rand.IntN(2) == 0 {
					r.standAsRP(n.Groups(block), block == 0, uint8(n.Rand.IntN(2)))
				}
			}
		}
		n.Start()
		group := n.Group(0, 1)
		shake(n, func() { pick(n, n.Hosts).Listen(group, Filter{Exclude: n.Rand.IntN(3) > 0}) })

		rpas := map[netip.Addr]bool{}
		for _, r := range n.Routers {
			if r.Engine != nil {
				rpas[checkDomain(t, r)] = true
			}
		}
		if delete(rpas, netip.Addr{}); len(rpas) != 1 {
			return 0 // checkTree knows of one tree
		}
		rpa := slices.Collect(maps.Keys(rpas))[0]
		return checkTree(t, n, group, rpa, func(h *Host, _ netip.Addr) bool { return h.Filter(group).Any() })
	})
}

// A square has a source at west and a member at east. North is the better BSR
// and south the better RP; each is the other's standby.
type square struct {
	*Network
	t                        *testing.T
	west, north, south, east *Router
	source, member           *Host
}

func inSquares(t *testing.T, test func(*square)) {
	t.Helper()
	for family := range inet.Family(inet.Families) {
		t.Run(family.String(), func(t *testing.T) {
			n := New(family, 1)
			s, link := &square{Network: n, t: t}, n.AddSegment
			a, nw, sw, ne, se, b := link("a"), link("nw"), link("sw"), link("ne"), link("se"), link("b")
			s.west, s.east = n.AddRouter("west", a, nw, sw), n.AddRouter("east", b, ne, se)
			s.north, s.south = n.AddRouter("north", nw, ne), n.AddRouter("south", sw, se)
			s.source, s.member = n.AddHost("source", a), n.AddHost("member", b)
			s.north.standAsBSR(100, netip.Prefix{})
			s.south.standAsBSR(64, netip.Prefix{})
			s.north.standAsRP(n.Groups(0), true, 2)
			s.south.standAsRP(n.Groups(0), true, 1)
			n.Start()
			s.member.Listen(n.Group(0, 1), AnySource())
			test(s)
		})
	}
}

// loses streams for ten minutes, and checks for how long nothing arrived.
func (s *square) loses(what string, most time.Duration, bsr, rp *Router) {
	s.t.Helper()
	const period = 100 * time.Millisecond
	var lost time.Duration
	for range 10 * time.Minute / period {
		d := s.source.Send(s.Group(0, 1))
		if s.Run(period); d.Looped || d.Copies[s.member.Segment] > 1 {
			s.t.Fatalf("%s: a datagram went %+v", what, d)
		} else if d.Copies[s.member.Segment] == 0 {
			lost += period
		}
	}
	if s.t.Logf("%s: %v lost", what, lost); lost > most {
		s.t.Errorf("that is more than %v", most)
	}
	for _, r := range domain(s.west) {
		if z := r.Engine.Zones()[s.Family]; z.BSR == nil || z.BSR.Address != bsr.Loopback || r.Engine.Choice(s.Group(0, 1)).RP != rp.Loopback {
			s.t.Errorf("%s: %s has %+v and %v", what, r.Name, z.BSR, rpSet(r))
		}
	}
}

func TestBSRFailoverAtTheDefaultTimers(t *testing.T) {
	inSquares(t, func(s *square) {
		s.loses("start", 16*time.Second, s.north, s.south)
		for _, fault := range []struct {
			what     string
			do       func(*Router)
			to, left *Router
			most     time.Duration
		}{
			{"the BSR stops", (*Router).Stop, s.north, s.south, 0},
			{"the BSR crashes", (*Router).Kill, s.north, s.south, 0},
			{"the RP stops", (*Router).Stop, s.south, s.north, 11 * time.Second},
			{"the RP crashes", (*Router).Kill, s.south, s.north, 161 * time.Second},
		} {
			fault.do(fault.to)
			s.Reroute(0)
			s.loses(fault.what, fault.most, fault.left, fault.left)
			fault.to.Start()
			s.Reroute(0)
			s.loses("it returns", time.Second, s.north, s.south)
		}
	})
}

func TestARestartedRouterNeedNotWaitForTheNextBootstrap(t *testing.T) {
	inSquares(t, func(s *square) {
		s.Run(20 * time.Second) // the next is due at 75 s
		s.east.Kill()
		s.east.Start()
		if s.Run(200 * time.Millisecond); len(rpSet(s.east)) != 2 {
			s.t.Errorf("it has learned %v", rpSet(s.east))
		}
	})
}

// Two sites use the same scoped range, each with its own BSR and RP.
func TestScopeZonesKeepTheirRPsApart(t *testing.T) {
	for family := range inet.Family(inet.Families) {
		n := New(family, 1)
		zone := netip.MustParsePrefix([inet.Families]string{"239.0.0.0/8", "ff05::/16"}[family])
		wide, unscoped := netip.MustParsePrefix([inet.Families]string{"224.0.0.0/4", "ff00::/8"}[family]), netip.MustParseAddr([inet.Families]string{"238.0.0.1", "ff0e::1"}[family])
		core := n.AddSegment("core")
		root := n.AddRouter("root", core)
		root.standAsBSR(1, netip.Prefix{})
		root.standAsRP(wide, true, 0)
		root.standAsRP(n.Groups(0), true, 0) // longer than what the sites' RPs offer
		want := map[*Router]*Router{root: root}
		for _, name := range []string{"a", "b"} {
			site := n.AddSegment(name)
			border, inner := n.AddRouter(name+"-border", core, site), n.AddRouter(name+"-inner", site)
			border.Config.Interfaces[0].Boundary = []netip.Prefix{zone}
			border.standAsBSR(200, zone)
			inner.standAsRP(wide, true, 9)
			want[border], want[inner] = inner, inner
		}
		n.Observe = func(from string, on *Segment, p pim.Packet) {
			if p.Protocol != pim.PIM || on != core {
				return
			}
			if m, ok := must(wire.Parse(p.Payload, p.Source, p.Destination)).(*wire.Bootstrap); ok && m.BSR != root.Loopback {
				t.Errorf("%s let a site's Bootstrap out", from)
			}
		}
		n.Start()
		n.Run(5 * time.Minute)
		for r, rp := range want {
			if scoped, global := r.Engine.Choice(n.Group(0, 1)), r.Engine.Choice(unscoped); scoped.RP != rp.Loopback || global.RP != root.Loopback {
				t.Errorf("%s has the RPs %v and %v", r.Name, scoped.RP, global.RP)
			}
		}
	}
}
