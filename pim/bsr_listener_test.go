package pim_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim"
	"ramify/pim/wire"
)

func TestALearnedRangeIsBuiltMovedAndTornDown(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b, g := newBSRRig(r).begin(), r.group(1)
		first, second := b.rp(1, 1), b.rp(2, 2)
		electUp := func(rp wire.RP) {
			r.rpa = rp.Addr
			b.up.wins(10)
			b.wait(time.Second)
		}
		r.host("stub").listens(g)
		r.wantForward("up", g, noRoute)

		b.announces(b.bidir(0, second, first))
		b.wantLearned("#0 bidir R1", "#0 bidir R2 worse-priority")
		electUp(first)
		r.wantElections(first.Addr, "up lose up.1", "lan win self", "stub win self")
		r.wantElections(second.Addr)
		r.want(joinPrunes, "up: join-prune to up.1: Join(*,G1)")
		r.wantForward("up", g, "stub")

		// Neither a refresh nor a change of standby touches the table.
		b.announces(b.bidir(0, first, second))
		b.announces(b.bidir(0, first, second, b.rp(3, 3)))
		r.want("^table")

		b.announces(b.bidir(0, second))
		electUp(second)
		r.wantElections(first.Addr)
		r.want(joinPrunes, "up: join-prune to up.1: Prune(*,G1)", "up: join-prune to up.1: Join(*,G1)")
		r.wantForward("up", g, "stub")

		b.announces(b.sparse(0, second))
		b.wantLearned("#0 sparse R2")
		r.wantElections(second.Addr)

		b.announces(b.sparse(0))
		b.wantLearned()
		r.wantForward("up", g, noRoute)
	})
}

func TestStoringAnRPSet(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b := newBSRRig(r).begin()
		r1, r2, gone := b.rp(1, 0), b.rp(2, 0), b.rp(2, 0)
		gone.Holdtime = 0
		step := func(m *wire.Bootstrap, want ...string) {
			r.t.Helper()
			b.up.says(m)
			b.wantLearned(want...)
		}
		all := func(ranges ...wire.Range) *wire.Bootstrap { return b.bootstrap(1, 64, ranges...) }
		step(all(b.sparse(0, r1, r2), b.bidir(1, r1)), "#0 sparse R2", "#0 sparse R1", "#1 bidir R1")
		step(all(), "#0 sparse R2", "#0 sparse R1", "#1 bidir R1")
		step(all(b.sparse(0, r1, gone)), "#0 sparse R1", "#1 bidir R1")
		step(all(b.bidir(1, r2), b.sparse(1, r1)), "#0 sparse R1", "#1 bidir R2")

		// Faulty entries cost the message nothing else.
		linkLocal := wire.RP{Addr: netip.MustParseAddr(pick(r, "169.254.0.1", "fe80::1")), Holdtime: 150}
		unicast, hostBits := b.bidir(2, r1), b.bidir(3, r1)
		unicast.Group.Prefix, hostBits.Group.Prefix = netip.PrefixFrom(r.source(), 8), netip.PrefixFrom(r.group(3001), b.block(3).Bits())
		step(all(b.bidir(1, linkLocal, r1), unicast, hostBits), "#0 sparse R1", "#1 bidir R1", "#3 bidir R1")
		r.wantRefused("up", counts{"bad_mapping": 2})

		r.config.Discovery.LearnedBidir, r.config.Discovery.BSR.Ignore = pim.SSBidir, []netip.Prefix{b.block(1)}
		r.reload()
		b.wantLearned("#0 sparse R1", "#3 ssbidir R1")
		b.sent = nil
		step(all(b.bidir(1, r1)), "#0 sparse R1", "#3 ssbidir R1")
		b.wantBootstraps("lan", "B1/64 #1b R1/0/150")
	})
}

func TestTheLatestHashMaskAppliesToEveryRange(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b := newBSRRig(r).begin()
		b.announces(b.sparse(0, b.rp(1, 0), b.rp(2, 0), b.rp(3, 0)))
		for mask, want := range map[int]int{0: 1, r.rpa.BitLen(): 3} {
			m := b.bootstrap(1, 64, b.sparse(1, b.rp(1, 0)))
			m.HashMaskLen = uint8(mask)
			b.up.says(m)
			used := map[netip.Addr]bool{}
			for g := range 100 {
				c := r.Choice(r.group(g))
				if used[c.RP] = true; c.RP != c.Ranges[0].RP || *c.Ranges[0].Hash <= *c.Ranges[1].Hash {
					r.t.Fatalf("the choice is not as explained: %+v", c)
				}
			}
			if len(used) != want {
				r.t.Errorf("with a mask of %d the groups use %d RPs, want %d", mask, len(used), want)
			}
		}
	})
}

func TestARangeInFragmentsWaitsForAllOfThem(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b := newBSRRig(r).begin()
		b.announces(b.bidir(0, b.rp(9, 0)))
		fragment := func(tag uint16, rp int, more ...wire.Range) {
			m := b.bootstrap(1, 64, append(more, b.bidir(0, b.rp(rp, uint8(rp))))...)
			m.FragmentTag, m.Ranges[len(more)].RPCount = tag, 2
			b.up.says(m)
			b.wait(time.Second)
		}
		fragment(100, 1, b.bidir(1, b.rp(1, 0)))
		fragment(100, 1)
		fragment(101, 2) // of another message
		b.wantLearned("#0 bidir R9", "#1 bidir R1")
		fragment(101, 3)
		b.wantLearned("#0 bidir R2", "#0 bidir R3 worse-priority", "#1 bidir R1")
	})
}

func TestABootstrapIsFragmentedForASmallerMTU(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b, narrow := newBSRRig(r).begin(), r.link("lan")
		narrow.MTU = 1280
		r.setLink("lan", narrow)
		var ranges []wire.Range
		for block := range pick(r, 64, 30) {
			ranges = append(ranges, b.sparse(block, b.rp(1, 0)))
		}
		b.announces(ranges...)
		for link, want := range map[string]struct{ fragments, mtu int }{"up": {1, 1500}, "lan": {2, 1280}} {
			var sizes []int
			sentOn(b, link, func(p pim.Packet, _ *wire.Bootstrap) { sizes = append(sizes, len(p.Payload)+r.plan.Family.HeaderLen()) })
			if len(sizes) != want.fragments || slices.Max(sizes) > want.mtu {
				r.t.Errorf("%s got fragments of %v bytes", link, sizes)
			}
		}
	})
}

func TestBootstrapChecks(t *testing.T) {
	says := func(b *bsrRig, m *wire.Bootstrap) { b.up.says(m) }
	for name, c := range map[string]struct {
		link, reason string
		send         func(*bsrRig, *wire.Bootstrap)
	}{
		"from a stranger":         {"up", "not_neighbor", func(b *bsrRig, m *wire.Bootstrap) { b.peer("up", 2).says(m) }},
		"from another neighbor":   {"up", "not_rpf", func(b *bsrRig, m *wire.Bootstrap) { b.peer("up", 2).hello().says(m) }},
		"on another link":         {"lan", "not_rpf", func(b *bsrRig, m *wire.Bootstrap) { b.lan.says(m) }},
		"without a route":         {"up", "not_rpf", func(b *bsrRig, m *wire.Bootstrap) { delete(b.routes, m.BSR); says(b, m) }},
		"in this router's name":   {"up", "not_rpf", func(b *bsrRig, m *wire.Bootstrap) { m.BSR = b.own; says(b, m) }},
		"from a group":            {"up", "malformed", func(b *bsrRig, m *wire.Bootstrap) { m.BSR = b.group(1); says(b, m) }},
		"with a foreign RP":       {"up", "malformed", func(b *bsrRig, m *wire.Bootstrap) { m.Ranges[0].RPs[0].Addr = b.foreign(); says(b, m) }},
		"unicast from a stranger": {"up", "not_neighbor", func(b *bsrRig, m *wire.Bootstrap) { b.peer("up", 2).unicasts(m, b.up.self().addr) }},
		"for an impossible zone": {"up", "malformed", func(b *bsrRig, m *wire.Bootstrap) {
			m.Ranges[0] = zoneRange(netip.MustParsePrefix(pick(b.rig, "224.0.0.0/3", "ff00::/15")))
			says(b, m)
		}},
		"no-forward, too late": {"up", "not_starting", func(b *bsrRig, m *wire.Bootstrap) {
			b.wait(time.Minute)
			m.NoForward = true
			says(b, m)
		}},
		"unicast, too late": {"up", "not_starting", func(b *bsrRig, m *wire.Bootstrap) {
			b.wait(time.Minute)
			b.up.unicasts(m, b.up.self().addr)
		}},
		"no-forward, after another": {"up", "not_starting", func(b *bsrRig, m *wire.Bootstrap) {
			b.up.says(b.bootstrap(2, 0))
			b.sent, m.NoForward = nil, true
			says(b, m)
		}},
		"unicast, turned off": {"up", "not_enabled", func(b *bsrRig, m *wire.Bootstrap) {
			b.config.Discovery.BSR.NoUnicast = true
			b.reload()
			b.up.unicasts(m, b.up.self().addr)
		}},
		"across a border": {"up", "boundary", func(b *bsrRig, m *wire.Bootstrap) {
			b.config.Interfaces[0].BSRBorder = true
			b.reload()
			says(b, m)
		}},
		"across its zone's boundary": {"up", "boundary", func(b *bsrRig, m *wire.Bootstrap) {
			b.config.Interfaces[0].Boundary = []netip.Prefix{b.site()}
			b.reload()
			m.Ranges = append([]wire.Range{zoneRange(b.site())}, m.Ranges...)
			says(b, m)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			inBothFamilies(t, func(r *rig) {
				b := newBSRRig(r).begin()
				c.send(b, b.bootstrap(1, 64, b.bidir(0, b.rp(1, 0))))
				b.wantLearned()
				b.wantBootstraps("up")
				b.wantBootstraps("lan")
				r.wantRefused(c.link, counts{c.reason: 1})
			})
		})
	}
}

func TestTheRPFNeighborOfABSR(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b := newBSRRig(r).begin()
		b.up.says(&wire.Hello{GenerationID: new(uint32(1)), Addresses: []netip.Addr{r.peer("up", 7).global}})
		for i, route := range []pim.Route{
			{Interface: "up", Gateway: r.peer("up", 7).global}, // a secondary address
			{Interface: "up", Gateway: r.foreign()},
			{Interface: "up"}, // the BSR itself
		} {
			m := b.bootstrap(1, 64, b.bidir(0, b.rp(i, 0)))
			if !route.Gateway.IsValid() {
				m.BSR, m.Priority = r.peer("up", 7).global, 65
			}
			r.routes[m.BSR] = route
			b.up.says(m)
			b.wantLearned(fmt.Sprint("#0 bidir R", i))
		}
	})
}

func TestCopiesOfABootstrapGoNoFurther(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b := newBSRRig(r).begin()
		m := b.bootstrap(1, 64)
		b.up.says(m)
		b.lan.says(m) // its echo
		b.up.says(m)  // as if up.1 had its route through this router
		b.wantBootstraps("lan", "B1/64")

		b.wait(time.Second)
		primed := *m // as when lan.1 takes this router for a new one
		primed.NoForward = true
		b.lan.says(&primed)
		b.wantBootstraps("up", "B1/64")
		r.wantRefused("lan", nil)

		b.wait(time.Minute) // some BSRs never change their tag
		b.up.says(m)
		b.wantBootstraps("lan", "B1/64")
	})
}

func TestAStartingRouterIsPrimed(t *testing.T) {
	for name, send := range map[string]func(peer, *wire.Bootstrap){
		"no-forward": func(p peer, m *wire.Bootstrap) { m.NoForward = true; p.says(m) },
		"unicast":    func(p peer, m *wire.Bootstrap) { p.unicasts(m, p.self().addr) },
	} {
		t.Run(name, func(t *testing.T) {
			inBothFamilies(t, func(r *rig) {
				b := newBSRRig(r).begin()
				for block := range 2 {
					fragment := b.bootstrap(1, 64, b.bidir(block, b.rp(1, 0)))
					fragment.FragmentTag = 9
					send(b.lan, fragment) // which is not the RPF neighbour
				}
				b.wantLearned("#0 bidir R1", "#1 bidir R1")
				b.wantBootstraps("up", "B1/64 #0b R1/0/150", "B1/64 #1b R1/0/150")
			})
		})
	}
}

func TestTheDRPrimesANewNeighbor(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b := newBSRRig(r).begin()
		b.announces(b.bidir(0, b.rp(1, 0)))
		const stored = "B1/64 #0b R1/0/150 no-forward"
		greets := func(p peer, genID uint32, want ...string) {
			r.t.Helper()
			b.sent, b.lines = nil, nil
			p.says(helloWith(genID))
			b.wait(100 * time.Millisecond)
			if lines := r.take("^lan: (hello|bootstrap)"); len(want) > 0 && lines[0] != "lan: hello 105s" {
				r.t.Errorf("no Hello came first: %q", lines)
			}
			b.wantBootstraps("lan", want...)
		}
		greets(b.lan, 1)
		greets(b.lan, 2, stored, stored+" to lan.1")
		greets(r.peer("lan", 9), 1, stored, stored+" to lan.9") // the new DR
		greets(r.peer("lan", 2), 1)

		r.config.Discovery.BSR.NoUnicast = true
		r.reload()
		greets(r.peer("lan", 9), 2, stored)
		r.config.Interfaces[1].BSRBorder = true
		r.reload()
		greets(r.peer("lan", 9), 3)
	})
}

func TestBordersAndBoundariesStopBootstraps(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b := newBSRRig(r).begin()
		lan := &r.config.Interfaces[1]
		for boundary, stops := range pick(r,
			map[string]bool{"239.0.0.0/8": true, "238.0.0.0/7": true, "239.0.0.0/9": false, "ff0e::/16": false},
			map[string]bool{"ff05::/16": true, "ff18::/16": true, "ff00::/8": true, "ff04::/16": false, "ff05::/32": false}) {
			lan.Boundary = []netip.Prefix{netip.MustParsePrefix(boundary)}
			r.reload()
			b.announces(b.sparse(0))
			b.announces(zoneRange(b.site()))
			if stops {
				b.wantBootstraps("lan", "B1/64 #0")
			} else {
				b.wantBootstraps("lan", "B1/64 #0", "B1/64 sitez")
			}
		}
		lan.BSRBorder = true
		r.reload()
		b.announces(b.sparse(0))
		b.wantBootstraps("lan")
	})
}

func TestAZoneHasItsOwnBSRAndRPs(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b := newBSRRig(r).begin()
		b.announces(b.bidir(0, b.rp(1, 0)))
		outside := b.bidir(1, b.rp(2, 9))
		outside.Group.Prefix = netip.MustParsePrefix(pick(r, "238.0.0.0/8", "ff08::/16"))
		b.up.says(b.bootstrap(2, 0, zoneRange(b.site()), b.bidir(0, b.rp(2, 9)), outside))
		b.wantZones("accept-preferred B1 130s", "accept-preferred B2 130s")
		b.wantLearned("#0 bidir R2")
		r.wantRefused("up", counts{"bad_mapping": 1})

		b.up.says(b.bootstrap(2, 0, zoneRange(b.site()))) // an empty one
		b.wantLearned("#0 bidir R2")
	})
}

// many returns sparse ranges of one group each.
func (b *bsrRig) many(first, n int, rps ...wire.RP) (ranges []wire.Range) {
	for i := range n {
		g := b.plan.Group(0, first+i)
		ranges = append(ranges, wire.Range{Group: wire.Group{Prefix: netip.PrefixFrom(g, g.BitLen())}, RPCount: uint8(len(rps)), RPs: rps})
	}
	return ranges
}

func TestTheLimitsOfABootstrap(t *testing.T) {
	r := newRig(t, inet.IPv4)
	b := newBSRRig(r).begin()
	r.config.Interfaces = r.config.Interfaces[:1]
	r.reload()
	b.announces(b.bidir(1, b.rp(1, 0)))
	b.announces(b.many(0, 4097, b.rp(1, 0))...)
	b.announces(b.bidir(1, b.rp(2, 0))) // which takes the place of R1
	if got := b.learned(); len(got) != 4096 || got[4095].RP != b.rp(2, 0).Addr {
		t.Errorf("it holds %d mappings", len(got))
	}
	b.announces(b.many(0, 16385)...)
	b.wantLearned("#1 bidir R2")

	for zone := range 65 {
		b.announces(zoneRange(b.block(zone)))
	}
	r.wantRefused("up", counts{"rp_limit": 2, "bootstrap_limit": 1, "zone_limit": 1})
}

func TestLearnedRPsLeaveTreesForTheConfiguredOnes(t *testing.T) {
	r := newRig(t, inet.IPv6)
	b := newBSRRig(r).begin()
	r.config.Interfaces = r.config.Interfaces[:1]
	r.reload()
	var ranges []wire.Range
	for i := range 502 {
		ranges = append(ranges, b.many(i, 1, b.rp(i, 0))...)
		ranges[i].Group.Bidir = true
	}
	b.announces(ranges...)
	if r.wantRefused("up", counts{"rp_limit": 2}); len(r.Elections()) != 500 {
		t.Errorf("%d RPs have an election", len(r.Elections()))
	}

	// They are of the other family, which is configured first.
	for i := range 623 {
		a := [4]byte{10, 9, byte(i >> 8), byte(i)}
		rp := netip.AddrFrom4(a)
		a[0] = 239
		r.config.Ranges = append(r.config.Ranges, pim.Range{Groups: netip.PrefixFrom(netip.AddrFrom4(a), 32), Mode: pim.Bidir, RP: rp})
	}
	r.reload()
	routes := 0
	for _, k := range r.Keys() {
		if k.Groups.IsSingleIP() {
			routes++
		}
	}
	if evicted := r.Messages(pim.Routed).Refused["rp_limit"]; routes != 623+200 || evicted != 300 {
		t.Errorf("%d ranges have a route, and %d RPs were given up", routes, evicted)
	}
}
