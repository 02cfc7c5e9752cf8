package pim_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/pim"
	"ramify/pim/wire"
)

// atBorder runs a test on a border router. Its region is side and stub, so S is
// external. The router lan.1 is in the sparse domain.
func atBorder(t *testing.T, test func(dmRig)) {
	t.Helper()
	inDenseMode(t, func(r dmRig) {
		r.inDomain()
		r.config.Sparse.BorderRouters = false // a region implies it
		r.config.Interfaces[2].DenseRegion, r.config.Interfaces[3].DenseRegion = true, true
		test(r)
	})
}

func (r dmRig) beginBorder() { r.among(r.toRP, r.below) }

// sourceInside puts S in the sparse domain, beyond lan.1.
func (r dmRig) sourceInside() { r.routes[r.s] = via(r.below, 30) }

const (
	borderTraffic  = ": (join-prune|assert|graft|graft-ack) .*G1|^routed: register|^data: "
	borderRegister = "routed: register (S,G1) border to RPA"
	borderProbe    = "routed: register (S,G1) null border to RPA"
)

func TestABorderRouterJoinsEachRPWhileItHasARegion(t *testing.T) {
	atBorder(t, func(r dmRig) {
		r.beginBorder()
		r.wait(time.Minute)
		r.want(joinPrunes, joinAll)

		// Two RPs share a learned range, and a third is of BIDIR.
		rp := func(name string, n int) wire.RP {
			r.routes[r.remote(name, n)] = r.toRP.gateway(20)
			return wire.RP{Addr: r.remote(name, n), Holdtime: 20}
		}
		r.toRP.says(&wire.Bootstrap{BSR: r.rpa, HashMaskLen: 30, Ranges: []wire.Range{
			{Group: wire.Group{Prefix: r.plan.Groups(2)}, RPCount: 2, RPs: []wire.RP{rp("RPB", 2), rp("RPC", 3)}},
			{Group: wire.Group{Prefix: r.plan.Groups(3), Bidir: true}, RPCount: 1, RPs: []wire.RP{rp("RPD", 4)}},
		}})
		r.want(joinPrunes, "up: join-prune to up.9: Join(*,*,RPB) Join(*,*,RPC)")
		r.wait(21 * time.Second)
		r.want(joinPrunes, "up: join-prune to up.9: Prune(*,*,RPB) Prune(*,*,RPC)")

		r.setLink("side", pim.Link{})
		r.want(joinPrunes)
		r.setLink("stub", pim.Link{})
		r.want(joinPrunes, pruneAll)
		r.setLink("stub", r.link("stub"))
		r.want(joinPrunes, joinAll)
	})
}

func TestAFlowTellsWhereItRunsInDenseMode(t *testing.T) {
	atBorder(t, func(r dmRig) {
		region := func(group netip.Addr) (names []string) {
			for _, l := range r.Flow(r.s, group).Links {
				if l.DenseRegion {
					names = append(names, l.Interface)
				}
			}
			return names
		}
		r.beginBorder()
		if sparse, other := region(r.plan.Groups(0).Addr().Next()), region(r.plan.Groups(3).Addr().Next()); !slices.Equal(sparse, []string{"stub", "side"}) || other != nil {
			r.t.Errorf("a sparse group is dense on %v, and one of no range on %v", sparse, other)
		}
	})
}

func TestAnExternalSourceIsRegisteredPrunedAndGrafted(t *testing.T) {
	atBorder(t, func(r dmRig) {
		r.beginBorder()
		r.arrives("side")
		r.want(borderTraffic, borderRegister, smPruneRPT)
		r.wantFlags("spt rpt-pruned registering external")
		i := slices.IndexFunc(r.sent, func(p pim.Packet) bool { return p.Destination == r.rpa })
		if from := r.sent[i].Source; from != r.toRP.self().global {
			r.t.Errorf("the Register is from %v, and not from the link towards the RP", from)
		}
		r.stopRegisters()
		r.want(borderTraffic, dmPrune)
		r.wantFlags("rpt-pruned register-stopped external pruned")

		r.tell(r.toRP, r.toRP.self(), "+S")
		r.want(borderTraffic, dmGraft, dmJoin)
		r.acknowledges(r.toS)
		r.member()
		r.wantArrival("side", "up stub")
		r.wantArrival("up", rejected)
	})
}

func TestAnExternalSourcesFirstDatagramGoesEveryWay(t *testing.T) {
	atBorder(t, func(r dmRig) {
		r.beginBorder()
		r.member()
		r.ask("+*")
		r.wantArrival("side", rejected)
		r.want("^(data|routed)", smData(63, "lan stub"), borderRegister)
	})
}

// Were it not, the RP would forget the source, and a new receiver would never get it.
func TestAPrunedExternalSourceStaysKnownToTheRP(t *testing.T) {
	for name, refreshed := range map[string]bool{"by State Refresh": true, "by a Graft": false} {
		t.Run(name, func(t *testing.T) {
			atBorder(t, func(r dmRig) {
				r.beginBorder()
				r.arrives("side")
				r.stopRegisters()
				probes, grafts := 0, 0
				for second := range 600 {
					if r.lines = nil; refreshed && second%50 == 0 {
						r.toS.says(r.stateRefresh(20, true))
					}
					r.wait(time.Second)
					for _, line := range r.take(borderTraffic) {
						switch line {
						case borderProbe:
							probes++
							r.stopRegisters()
						case dmGraft:
							grafts++
							r.acknowledges(r.toS)
							r.arrives("side")
							r.stopRegisters()
						}
					}
				}
				if want := map[bool]int{true: 0, false: 2}[refreshed]; probes < 5 || grafts != want {
					r.t.Errorf("%d Null-Registers and %d Grafts, want %d of the latter", probes, grafts, want)
				}
			})
		})
	}
}

func TestABorderRouterOverridesThePruneOfASourceThatItHasNotRegistered(t *testing.T) {
	atBorder(t, func(r dmRig) {
		sibling := r.peer("side", 1)
		r.among(r.toRP, sibling)
		r.tellFor(210, sibling, r.toS, "-S")
		r.wait(3 * time.Second)
		r.want("^side"+dmTraffic, dmJoin)
	})
}

func TestAnInternalSourceIsFloodedPrunedAndGrafted(t *testing.T) {
	atBorder(t, func(r dmRig) {
		r.sourceInside()
		r.config.Sparse.NeverSwitch = true
		r.beginBorder()
		r.wantArrival("up", rejected)
		r.want(borderTraffic, smData(63, "side"))
		r.flows("up", time.Second, 61*time.Second)
		r.want(dmRefreshes, "side: state-refresh (S,G1) 110/30 /24 TTL 64 O")
		r.wantNative("up", "side")
		r.lines = nil

		r.prunes(r.toS)
		r.want(borderTraffic, smPruneRPT)
		r.wantFlags("rpt-pruned originator")
		r.grafts(r.toS)
		r.want(borderTraffic, "side: graft-ack to side.9: Join(S,G1)", smJoinRPT+" Prune(*,G1)")
		r.wantArrival("up", "side")

		r.wait(10 * time.Minute)
		r.wantNoState()
	})
}

// Without traffic the border router forgets a source, and no Prune of it may stay behind.
func TestAForgottenInternalSourceIsJoinedAgain(t *testing.T) {
	atBorder(t, func(r dmRig) {
		r.sourceInside()
		r.beginBorder()
		r.toS.goodbye()
		r.arrives("up")
		r.want(borderTraffic, smPruneRPT)
		r.wait(209 * time.Second)
		r.lines = nil
		r.wait(time.Second)
		r.want(borderTraffic, smJoinRPT+" Prune(*,G1)")
		r.wantNoState()
	})
}

func TestABorderRouterMovesItsRegionToTheSourceTree(t *testing.T) {
	atBorder(t, func(r dmRig) {
		r.sourceInside()
		r.beginBorder()
		r.arrives("up")
		r.want(borderTraffic, smData(63, "side"), "lan: join-prune to lan.1: Join(S,G1)")
		r.number++
		r.arrives("lan")
		r.wait(smHandover)
		r.want(borderTraffic, smData(63, "side"), smPruneRPT)
		r.wantNative("lan", "side")
	})
}

func TestBorderRoutersAssertInDenseMode(t *testing.T) {
	atBorder(t, func(r dmRig) {
		rival := r.peer("side", 1)
		r.sourceInside()
		r.config.Sparse.NeverSwitch = true
		r.among(r.toRP, r.below, rival)
		r.arrives("up")
		r.arrives("side")
		r.want(smAsserts, "side: assert (S,G1) 110/30")
		r.assertSource(rival, 20)
		r.want(borderTraffic, "side: join-prune to side.1: Prune(S,G1)", smPruneRPT)
		r.wantAsserts(r.sourceKey(), "side loser side.1 180s")
		rival.goodbye()
		r.want(borderTraffic, smJoinRPT+" Prune(*,G1)")
		r.wantArrival("up", "side")
	})
}

func TestABorderRouterThatIsTheRP(t *testing.T) {
	atBorder(t, func(r dmRig) {
		r.beRP()
		r.beginBorder()
		r.unicast(r.dr(), r.rpa, &wire.Register{Border: true, Packet: r.datagram(r.s, r.g, 63)})
		r.want(borderTraffic, smStop)
		r.wantFlags(noEntry)
		r.arrives("side")
		r.want(borderTraffic, dmPrune)
		r.ask("+*")
		r.want(borderTraffic, dmGraft, dmJoin)
		r.wantArrival("side", "lan")

		r.g = r.group(2)
		r.reroute(r.s, via(r.toRP, 30))
		r.lines = nil
		r.registers()
		r.want("G2", "data: (S,G2) TTL 62 to [side]", "up: join-prune to up.9: Join(S,G2)")
	})
}

func TestASourceMovesAcrossTheBorder(t *testing.T) {
	atBorder(t, func(r dmRig) {
		r.beginBorder()
		r.member()
		r.arrives("side")
		r.lines = nil
		r.reroute(r.s, via(r.below, 30))
		r.want("^lan"+dmTraffic, "lan: join-prune to lan.1: Join(S,G1)")
		r.wantArrival("lan", "stub side")
		r.reroute(r.s, via(r.toS, 30))
		r.want(borderTraffic, dmGraft, "lan: join-prune to lan.1: Prune(S,G1)")
		r.wantArrival("side", "stub")
		r.want(smRegisters, borderRegister)
	})
}

func TestNoSparseTreeEntersTheRegion(t *testing.T) {
	atBorder(t, func(r dmRig) {
		r.beginBorder()
		r.wantNoChange(func() {
			r.tell(r.toS, r.toS.self(), "+*")
			r.joinsAll(r.toS)
		})
		r.reroute(r.rpa, r.toS.gateway(20))
		r.ask("+*")
		r.arrives("side")
		r.want("^side: join-prune|^routed")
	})
}

func TestOtherModesCrossTheBorderAsTheyAre(t *testing.T) {
	atBorder(t, func(r dmRig) {
		r.config.Ranges = append(r.config.Ranges, pim.Range{Groups: r.plan.Groups(2), Mode: pim.Dense})
		r.beginBorder()
		r.g = r.group(1001)
		r.subscribe("stub")
		r.want(smTraffic, "side: join-prune to side.9: Join(S,G1001)")
		r.g = r.group(2001)
		r.arrives("side")
		r.want(smTraffic, "data: (S,G2001) TTL 63 to [up lan]")
		if r.g.Is4() {
			return
		}
		r.config.Discovery.NoEmbedded = false
		r.routes[netip.MustParseAddr("2001:db8::1")] = r.toRP.gateway(20)
		r.reload()
		r.g = r.named("E", netip.MustParseAddr("ff7e:140:2001:db8::1"))
		r.member()
		r.want(joinPrunes, "up: join-prune to up.9: Join(*,E)")
	})
}

func TestAReloadMovesTheBorder(t *testing.T) {
	atBorder(t, func(r dmRig) {
		region := func(on bool) {
			r.config.Interfaces[2].DenseRegion, r.config.Interfaces[3].DenseRegion = on, on
			r.reload()
			r.toS.says(denseHello(1))
			r.wait(5 * time.Second)
		}
		r.beginBorder()
		r.member()
		r.arrives("side")
		r.wantNoChange(r.reload)

		region(false)
		r.arrives("side")
		r.wait(smHandover)
		r.wantArrival("side", "stub")
		r.wantFlags("spt rpt-pruned")
		if r.rpTree() != nil {
			r.t.Error("it is still on the RP's tree")
		}
		region(true)
		r.acknowledges(r.toS)
		r.wantArrival("side", "stub")
		r.wantFlags("spt rpt-pruned registering external")

		r.Shutdown(r.now)
		if r.table.Len() > 0 {
			r.t.Errorf("%d routes outlast the router", r.table.Len())
		}
	})
}

func TestAFlowAtTheBorderCountsOnce(t *testing.T) {
	atBorder(t, func(r dmRig) {
		r.config.Limits.Flows = 2
		r.beginBorder()
		for range 2 {
			for n := range 3 {
				r.g = r.group(1 + n)
				r.arrives("side")
				r.prunes(r.toS)
			}
			r.wantFlags(noEntry)
			r.g = r.group(2)
			r.wantFlags("spt rpt-pruned registering external")
			r.wait(10 * time.Minute)
			r.wantNoState()
		}
		r.wantRefused("side", counts{"flow_limit": 4})
	})
}
