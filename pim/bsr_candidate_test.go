package pim_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim"
	"ramify/pim/wire"
)

func thrice(line string) []string { return slices.Repeat([]string{line}, 3) }

func TestACandidateRPAdvertises(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b := newBSRRig(r)
		b.serving(b.block(0), b.block(1)).begin().wait(time.Minute)
		b.wantAdvertisements()

		ours := b.bidir(0, wire.RP{Addr: b.own, Holdtime: 150})
		after := func(m *wire.Bootstrap, d time.Duration, want ...string) {
			r.t.Helper()
			b.up.says(m)
			b.wait(d)
			b.wantAdvertisements(want...)
		}
		const offer, backoffs = ": own/7/150 #0b #1b", 9 * time.Second
		after(b.bootstrap(1, 64, ours), backoffs, thrice("B1"+offer)...)
		after(b.bootstrap(1, 64, ours), 50*time.Second)
		after(b.bootstrap(1, 64, ours), 10*time.Second, "B1"+offer)
		after(b.bootstrap(2, 64, ours), backoffs, thrice("B2"+offer)...)
		after(b.bootstrap(2, 64), backoffs, thrice("B2"+offer)...) // it has restarted
		after(b.bootstrap(2, 64, b.bidir(0, wire.RP{Addr: b.own})), backoffs, thrice("B2"+offer)...)

		b.serving(b.block(1)).reload()
		b.wait(backoffs)
		b.wantAdvertisements(append([]string{"B2: own/7/0 #0b"}, thrice("B2: own/7/150 #1b")...)...)

		r.Shutdown(r.now)
		b.wantAdvertisements("B2: own/7/0 #1b")
	})
}

func TestACandidateRPNeedsItsAddressOrItsLink(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b, phantom := newBSRRig(r), r.peer("stub", 200).global
		b.serving(b.block(0))
		rps := &r.config.Discovery.BSR.RPs
		*rps = append(*rps,
			pim.CandidateRP{Address: phantom, Groups: []netip.Prefix{b.block(1)}, Bidir: true},
			pim.CandidateRP{Address: phantom, Groups: []netip.Prefix{b.block(2)}},
			pim.CandidateRP{Address: b.rp(1, 0).Addr, Groups: []netip.Prefix{b.block(3)}, Bidir: true})
		r.routes[phantom] = pim.Route{Interface: "stub"}
		b.begin().announces()
		b.wait(9 * time.Second)
		b.wantAdvertisements(slices.Repeat([]string{"B1: own/7/150 #0b", "B1: stub.200/0/150 #1b from self"}, 3)...)
		if problems := b.zones()[0].Problems; len(problems) != 2 {
			r.t.Errorf("the idle candidates are explained as %q", problems)
		}
		r.reroute(b.own, pim.Route{})
		b.wantAdvertisements("B1: own/7/0 #0b from self")
	})
}

func TestACandidateRPSharesItsRangesAmongZones(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b := newBSRRig(r)
		wide := netip.MustParsePrefix(pick(r, "224.0.0.0/4", "ff00::/12"))
		r.config.Interfaces[1].Boundary = []netip.Prefix{b.site()}
		b.serving(wide, b.block(1)).begin().announces()
		b.wait(9 * time.Second)
		b.wantAdvertisements(thrice("B1: own/7/150 " + wide.String() + "b #1b")...)

		b.up.says(b.bootstrap(2, 0, zoneRange(b.site())))
		b.wantAdvertisements("B1: own/7/0 #1b")
		b.wait(9 * time.Second)
		b.sent = slices.DeleteFunc(b.sent, func(p pim.Packet) bool { return p.Destination == b.bsr(1) })
		b.wantAdvertisements(thrice("B2: own/7/150 sitebz #1bz")...)
	})
}

func TestManyRangesTakeSeveralAdvertisements(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b := newBSRRig(r)
		var ranges []netip.Prefix
		for _, r := range b.many(0, 300) {
			ranges = append(ranges, r.Group.Prefix)
		}
		b.serving(ranges...).begin().announces()
		b.wait(9 * time.Second)
		groups := 0
		sentOn(b, "routed", func(p pim.Packet, m *wire.CandidateRP) {
			if groups += len(m.Groups); len(p.Payload)+r.plan.Family.HeaderLen() > 1280 {
				r.t.Errorf("an advertisement has %d bytes", len(p.Payload))
			}
		})
		if groups != 3*300 {
			r.t.Errorf("%d ranges were advertised", groups)
		}
	})
}

// Until a Bootstrap has told the others, the BSR must not use an RP either.
func TestTheBSRUsesTheSetThatItAnnounces(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b := newBSRRig(r).elect()
		step := func(d time.Duration, sent string, learned ...string) {
			r.t.Helper()
			b.wait(d)
			b.wantBootstraps("lan", unlessEmpty(sent)...)
			b.wantLearned(learned...)
		}
		brief, gone := b.rp(2, 5), b.rp(1, 9)
		brief.Holdtime, gone.Holdtime = 30, 0
		b.advertises(b.rp(1, 9), b.bidir(0), b.sparse(1))
		b.advertises(b.rp(3, 0), b.sparse(0)) // which yields to BIDIR
		step(10*time.Second-time.Millisecond, "")
		step(time.Millisecond, "own/64 #0b R1/9/150 #1 R1/9/150", "#0 bidir R1", "#1 sparse R1")

		b.advertises(brief, b.bidir(0))
		step(0, "", "#0 bidir R1", "#1 sparse R1")
		step(10*time.Second, "own/64 #0b R2/5/150 R1/9/150 #1 R1/9/150", "#0 bidir R2", "#0 bidir R1 worse-priority", "#1 sparse R1")
		step(20*time.Second, "own/64 #0b R1/9/150 R2/5/0 #1 R1/9/150", "#0 bidir R1", "#1 sparse R1")

		b.advertises(b.rp(1, 9), b.bidir(0), b.sparse(1)) // nothing new
		step(20*time.Second, "", "#0 bidir R1", "#1 sparse R1")
		b.advertises(gone, b.bidir(0), b.sparse(1))
		step(0, "own/64 #0 R3/0/150 R1/9/0 #1 R1/9/0", "#0 sparse R3")
		for _, sent := range []string{" #1", " #1", ""} { // for BS_Timeout
			b.advertises(b.rp(3, 0), b.sparse(0))
			step(time.Minute, "own/64 #0 R3/0/150"+sent, "#0 sparse R3")
		}
	})
}

func TestWhichAdvertisementsABSRTakes(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b := newBSRRig(r).standing(64, netip.Prefix{})
		r.config.Discovery.BSR.Candidates[0].AllowRPs = []netip.Prefix{netip.PrefixFrom(b.rp(0, 0).Addr, r.rpa.BitLen()-1)}
		r.config.Discovery.BSR.Ignore = []netip.Prefix{b.block(9)}
		b.begin().advertises(b.rp(1, 0), b.bidir(0)) // while it is pending
		b.wait(3 * time.Second)
		b.advertises(b.rp(2, 0), b.bidir(1))
		b.advertises(wire.RP{Addr: r.group(1), Holdtime: 150}, b.bidir(2))
		b.advertises(wire.RP{Addr: r.foreign(), Holdtime: 150}, b.bidir(2))
		b.advertises(b.rp(1, 0), b.bidir(9))
		b.advertises(b.rp(1, 0))
		r.config.Interfaces[0].BSRBorder = true
		r.reload()
		b.advertises(b.rp(1, 0), b.bidir(3))
		b.wait(10 * time.Second)
		b.wantBootstraps("lan", "own/64", "own/64 "+pick(r, "224.0.0.0/4", "ff00::/8")+" R1/0/150")
		r.wantRefused("up", counts{"not_bsr": 1, "not_allowed": 1, "bad_mapping": 1, "malformed": 1, "boundary": 1})
	})
}

func TestABSROfTwoZonesPutsEachRangeInOne(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b := newBSRRig(r)
		b.standing(64, netip.Prefix{}).standing(9, b.site()).begin().wait(3 * time.Second)
		b.wantBootstraps("lan", "own/64", "own/9 sitez")
		outside := wire.Range{Group: wire.Group{Prefix: netip.MustParsePrefix(pick(r, "238.0.0.0/8", "ff08::/16"))}}
		b.advertises(b.rp(1, 0), outside, b.bidir(1), zoneRange(b.site()))
		b.wait(10 * time.Second)
		b.wantBootstraps("lan", "own/64 "+outside.Group.Prefix.String()+" R1/0/150", "own/9 sitez R1/0/150 #1b R1/0/150")
	})
}

func TestTheGoodbyeOfABSRThatIsAnRP(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		b := newBSRRig(r)
		b.serving(b.block(0)).elect().advertises(b.rp(1, 9), b.bidir(0))
		b.wait(10 * time.Second)
		b.wantBootstraps("lan", "own/64 #0b own/7/150 R1/9/150")
		b.lines = nil
		r.Shutdown(r.now)
		b.wantBootstraps("lan", "own/0 #0b R1/9/150 own/7/0")
		r.want("^lan: ", "lan: bootstrap", "lan: hello 0s", "lan: router-termination")
	})
}

func TestABSRBoundsItsCandidates(t *testing.T) {
	r := newRig(t, inet.IPv4)
	b := newBSRRig(r).elect()
	for i := range 501 {
		b.advertises(b.rp(i, uint8(255-i/2)), b.sparse(0))
	}
	r.wantRefused("up", counts{"rp_limit": 1})
	b.wait(10 * time.Second)
	if got := b.learned(); len(got) != 255 || got[0].RP != b.rp(499, 0).Addr {
		t.Errorf("it announced %d RPs, of which the best is %v", len(got), got[0].RP)
	}
}
