package pim_test

import (
	"net/netip"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

func TestADenseSourcesFirstDatagramsAreFlooded(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.among(r.below)
		r.member()
		_, first := r.work("side", r.s, r.g)
		_, second := r.work("side", r.s, r.g)
		first()
		second()
		r.want("^data: |"+dmTraffic, smData(63, "lan stub"), smData(63, "lan stub"))
		r.wantNative("side", "lan stub")
	})
}

func TestDenseRPFCheck(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.among(r.below)
		r.member()
		r.wantArrival("lan", rejected)
		r.wantArrival("stub", rejected) // where a router may be that is not yet known
		r.want("^data: |"+dmTraffic, "lan: assert (S,G1) 110/30", "stub: assert (S,G1) 110/30")

		r.reroute(r.s, pim.Route{})
		r.want(dmTraffic, "stub: assert (S,G1) cancel", "lan: assert (S,G1) cancel")
		r.wantFlags("no-path")
		before := r.signals
		for _, link := range []string{"side", "lan", "stub"} {
			r.wantArrival(link, rejected)
		}
		if r.signals != before {
			r.t.Error("a flow without a path was signalled")
		}
	})
}

func TestAPrunedFlowRaisesNoSignal(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.among()
		r.flows("side", time.Second, 210*time.Second) // as if another router overrode the Prune
		r.want(dmTraffic, dmPrune)
		if r.signals != 1 || r.holdtime() != 210 {
			r.t.Errorf("%d signals, and a holdtime of %d", r.signals, r.holdtime())
		}
		r.wantArrival("side", "")
		r.want(dmTraffic, dmPrune) // PLT has expired

		for range 10 {
			r.toS.says(r.stateRefresh(20, true))
			r.flows("side", time.Second, time.Minute)
		}
		if r.want(dmTraffic); r.signals != 2 {
			r.t.Errorf("%d signals", r.signals)
		}
		r.wait(7 * time.Minute)
		r.wantNoState()
	})
}

func TestADenseRouteSaysWhenItEnds(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.among(r.below)
		r.flows("side", time.Second, 100*time.Second)
		r.wait(time.Minute)
		key := mfib.GroupKey(r.s, r.g)
		route, _ := r.Route(key)
		r.wait(time.Duration(route.Keepalive-1) * time.Second)
		_, before := r.Route(key)
		r.wait(2 * time.Second)
		if _, after := r.Route(key); !before || after {
			r.t.Errorf("it had %v s left; a second earlier it was there: %t, and a second later: %t", route.Keepalive, before, after)
		}
	})
}

func TestAPruneTravelsUpAndAGraftFollows(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.among(r.below)
		r.prunes(r.below) // of a flow that has no state
		r.want(dmTraffic, dmPrune)
		r.wantPruneState("pruned 210s")
		r.wantArrival("side", "")
		r.wait(time.Second)
		r.grafts(r.below)
		r.want(dmTraffic, "lan: graft-ack to lan.1: Join(S,G1)", dmGraft)
		r.wantArrival("side", "lan")
		last := r.sent[len(r.sent)-1]
		if last.Destination != r.toS.addr || last.TTL != 1 {
			r.t.Errorf("the Graft went to %v with a TTL of %d", last.Destination, last.TTL)
		}
		r.wantLastBytes("26 00 0000  family", r.toS.addr, "00 01 0000  family 00 mask", r.g, "0001 0000  family 00 mask", r.s)
	})
}

func TestAPruneForEverHolds(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.among(r.below)
		r.ask("-S")
		r.wait(48 * time.Hour)
		r.wantPruneState("pruned -1s")
		r.below.goodbye()
		r.wantNoState()
	})
}

func TestAPruneDoesNotCutOffMembers(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.among(r.below)
		r.host("lan").listens(r.g)
		r.arrives("side")
		r.prunes(r.below)
		r.wantArrival("side", "lan")
		r.want(dmTraffic)
	})
}

func TestAnotherRoutersPruneOfAnUnknownFlow(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		sibling := r.peer("side", 1)
		r.among(sibling)
		r.tellFor(1000, sibling, r.toS, "-S")
		r.wait(900 * time.Second)
		r.member()
		r.want(dmTraffic, dmGraft)

		r.g = r.group(2)
		r.member()
		r.tellFor(210, sibling, r.toS, "-S")
		r.wait(2500 * time.Millisecond)
		r.want(joinPrunes, "side: join-prune to side.9: Join(S,G2)")
	})
}

func TestAJoinFollowsAGraftThatMayHaveOvertakenItsPrune(t *testing.T) {
	for pause, want := range map[time.Duration][]string{0: {dmPrune, dmGraft, dmJoin}, time.Second: {dmPrune, dmGraft}} {
		inDenseMode(t, func(r dmRig) {
			r.among()
			r.arrives("side")
			r.wait(pause)
			r.toS.says(r.stateRefresh(20, true)) // which is no new Prune
			r.member()
			r.wait(time.Millisecond)
			r.want(dmTraffic, want...)
		})
	}
}

func TestGraftsAreRetriedSoOften(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.config.Dense.GraftRetries, r.config.Dense.GraftRetryPeriod = 2, time.Second
		r.among()
		r.arrives("side")
		r.member()
		r.wait(2 * time.Second)
		r.want(dmTraffic, dmPrune, dmGraft, dmJoin, dmGraft, dmGraft)
		r.wait(time.Minute)
		if lines := r.take(dmTraffic + "|" + warnings); len(lines) != 1 || lines[0][:4] != "log:" {
			r.t.Errorf("want one warning, got %q", lines)
		}
		r.wantFlags("")
	})
}

func TestGraftsThatAreRefused(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.among(r.below)
		r.prunes(r.below)
		r.wantNoChange(func() {
			r.whisper(r.below, new(wire.Graft(r.graftOf(r.peer("lan", 2)))))
			r.below.says(new(wire.Graft(r.graftOf(r.peer("lan", 2))))) // overheard, and no fault
			r.g = r.group(1001)
			r.grafts(r.below)
			r.g, r.s = r.group(1), r.group(2)
			r.prunes(r.below)
		})
		r.wantRefused("lan", counts{"bad_destination": 1, "not_enabled": 1, "malformed": 1})
	})
}

func TestStateRefreshIsPassedOn(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.config.Interfaces[0].TTLThreshold = 9
		r.among(r.below, r.toRP)
		r.tellFor(300, r.below, r.below.self(), "-S")
		r.prunes(r.below)
		send := func(from peer, ttl uint8) {
			r.wait(time.Second)
			sr := r.stateRefresh(20, false)
			sr.TTL, sr.PruneNow = ttl, true
			from.says(sr)
		}
		send(r.toS, 10)
		r.want(dmTraffic, "up: state-refresh (S,G1) 110/30 /24 TTL 9 N O", "lan: state-refresh (S,G1) 110/30 /24 TTL 9 P N O")
		r.wantLastBytes("29 00 0000  family 00 mask", r.g, "family", r.s, "family", r.dr(), "0000006e 0000001e  18 09 e0 32")
		r.wantPruneState("pruned 300s") // erratum 3271

		r.toS.says(r.stateRefresh(20, false))
		r.want(dmTraffic)
		r.wantRefused("side", counts{"state_refresh_rate": 1})

		send(r.toS, 9)
		r.want(dmTraffic, "lan: state-refresh (S,G1) 110/30 /24 TTL 8 P N O")
		send(r.toS, 0)
		r.want(dmTraffic)
		send(r.toRP, 10) // not on the RPF interface
		r.want(dmRefreshes)

		r.below.says(helloWith(1)) // without the option
		send(r.toS, 10)
		r.wantPruneState("pruned 297s")
	})
}

func TestOnlyTheAssertWinnersStateRefreshIsPassedOn(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		other := r.peer("side", 8)
		r.among(r.below, other)
		other.says(r.stateRefresh(10, false))
		r.want(dmTraffic, "lan: state-refresh (S,G1) 110/30 /24 TTL 9 O", "side: graft to side.8: Join(S,G1)")
		r.wait(time.Second)
		r.toS.says(r.stateRefresh(20, false))
		r.want(dmTraffic)
	})
}

func TestAStateRefreshDoesNotTieAFlowToItsNextHop(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		other := r.peer("side", 8)
		r.among(other)
		r.member()
		r.toS.says(r.stateRefresh(20, false))
		r.reroute(r.s, via(other, 30))
		r.want(dmTraffic, "side: graft to side.8: Join(S,G1)")
	})
}

func TestAStateRefreshIsCancelledLikeAnAssert(t *testing.T) {
	for name, giveUp := range map[string]func(dmRig){
		"the link turns upstream": func(r dmRig) { r.reroute(r.s, via(r.below, 30)) },
		"the route goes":          func(r dmRig) { r.reroute(r.s, pim.Route{}) },
		"the range goes":          func(r dmRig) { r.config.Ranges = nil; r.reload() },
		"the router stops":        func(r dmRig) { r.Shutdown(r.now) },
	} {
		t.Run(name, func(t *testing.T) {
			inDenseMode(t, func(r dmRig) {
				r.among(r.below)
				r.toS.says(r.stateRefresh(20, false))
				giveUp(r)
				r.want(smAsserts, "lan: assert (S,G1) cancel")
			})
		})
	}
}

func TestAnUnrefreshedPruneCanBeRepeated(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.among()
		r.peer("side", 1).hello() // without the option, so side.9 lets the Prune expire
		r.arrives("side")
		r.wait(200 * time.Second)
		r.toS.says(r.stateRefresh(20, true))
		r.wait(10 * time.Second)
		r.arrives("side")
		r.want(dmTraffic, dmPrune, dmPrune)
	})
}

func TestOriginatedStateRefresh(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.sourceOn("stub")
		r.routes[r.s] = pim.Route{Interface: "stub", PrefixLen: 24}
		r.among()
		r.Data(r.now, pim.Data{Iface: r.iface("stub"), Signal: mfib.Hold, Packet: r.datagram(r.s, r.g, 4)})
		r.prunes(r.toS)
		r.flows("stub", time.Second, 3*time.Minute)
		const line = "side: state-refresh (S,G1) 0/0 /24 TTL "
		r.want(dmTraffic, line+"5 P O", line+"5 P O", line+"5 P N O")
		r.wantLastBytes("29 00 0000  family 00 mask", r.g, "family", r.s, "family", r.host("stub").self().global, "00000000 00000000  18 05 e0 3c")
		r.wantFlags("originator")

		r.grafts(r.toS) // which has the TTL looked at again
		r.flows("stub", time.Second, time.Minute)
		if r.want(dmRefreshes, line+"64 O"); r.signals != 1 {
			r.t.Errorf("%d signals", r.signals)
		}
		r.config.Dense.RefreshTTL = 200
		r.reload()
		r.flows("stub", time.Second, time.Minute)
		r.want(dmRefreshes, line+"200 O")
	})
}

func TestTheStateRefreshOption(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		want := func(interval time.Duration) {
			r.t.Helper()
			r.reload()
			r.wait(30 * time.Second)
			var got time.Duration
			for _, p := range r.sent {
				m, _ := wire.Parse(p.Payload, p.Source, p.Destination)
				if h, ok := m.(*wire.Hello); ok && h.StateRefresh != nil && h.StateRefresh.Version == 1 {
					got = h.StateRefresh.Interval
				} else if ok {
					got = 0
				}
			}
			if got != interval {
				r.t.Errorf("Hellos announce %v, want %v", got, interval)
			}
		}
		r.among(r.below)
		want(time.Minute)
		r.config.Dense = pim.DenseOptions{NoStateRefresh: true}
		want(0)
		r.wantNoChange(func() { r.toS.says(r.stateRefresh(20, true)) })
		r.config.Dense = pim.DenseOptions{RefreshInterval: 9 * time.Second}
		want(9 * time.Second)
		r.config.Ranges = nil
		want(0)
	})
}

func TestHostsFilterDenseSources(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.among()
		other := r.remote("T", 97)
		r.receive(r.host("stub").report(gmp.V3, gmp.Allow, r.g, other))
		r.receive(r.host("lan").report(gmp.V3, gmp.IsExclude, r.g, r.s))
		r.arrives("side")
		r.want(dmTraffic, dmPrune)
		r.subscribe("stub")
		r.want(dmTraffic, dmGraft, dmJoin)
		r.wantArrival("side", "stub")
		r.host("lan").listens(r.g)
		r.wantArrival("side", "lan stub")
		r.receive(r.host("stub").report(gmp.V3, gmp.Block, r.g, r.s))
		r.wantArrival("side", "lan")
	})
}

func TestDenseBoundaries(t *testing.T) {
	for name, bound := range map[string]func(dmRig, *pim.Interface){
		"group": func(r dmRig, i *pim.Interface) { i.Boundary = []netip.Prefix{r.plan.Groups(0)} },
		"source": func(r dmRig, i *pim.Interface) {
			i.SourceBoundary = []netip.Prefix{netip.PrefixFrom(r.s, r.s.BitLen())}
		},
	} {
		t.Run(name, func(t *testing.T) {
			inDenseMode(t, func(r dmRig) {
				r.among(r.below)
				r.host("lan").listens(r.g)
				r.arrives("side")
				bound(r, &r.config.Interfaces[1])
				r.reload()
				r.toS.says(r.stateRefresh(20, true))
				r.assertSource(r.below, 40)
				r.want(dmTraffic, dmPrune)
				r.wantArrival("side", "")

				bound(r, &r.config.Interfaces[3]) // the RPF interface
				r.reload()
				r.member()
				r.want(dmTraffic)
				r.config.Interfaces[1], r.config.Interfaces[3] = pim.Interface{Name: "lan"}, pim.Interface{Name: "side"}
				r.reload()
				r.want(dmTraffic, dmGraft, dmJoin)
			})
		})
	}
}

func TestDenseBesideOtherModes(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		dense, sparse, ssm, bidir := r.g, r.group(2001), r.group(1001), r.group(3001)
		r.config.Ranges[0].Groups, _ = dense.Prefix(pick(r.rig, 8, 16)) // around the others
		r.config.Ranges = append(r.config.Ranges,
			pim.Range{Groups: r.plan.Groups(2), Mode: pim.Sparse, RP: r.rpa}, pim.Range{Groups: r.plan.Groups(3), Mode: pim.Bidir, RP: r.rpa})
		r.among(r.below, r.toRP)
		for group, want := range map[netip.Addr]string{dense: "up lan", sparse: rejected, ssm: rejected, bidir: "up"} {
			r.g = group
			r.arrives("side")
			r.wantArrival("side", want)
		}

		r.g, r.config.Ranges[0].Mode = dense, pim.SSM
		r.reload()
		r.wantFlags(noEntry)
		r.config.Ranges[0].Mode = pim.Dense
		r.reload()
		r.arrives("side")
		r.wantArrival("side", "up lan")
	})
}
