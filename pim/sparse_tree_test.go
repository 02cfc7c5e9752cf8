package pim_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

// An smTree is the shared tree or the source tree, for the figures that are the
// same for both.
type smTree struct {
	*smRig
	entry       string // as tell takes it
	upstream    peer
	target      netip.Addr
	join, prune string
	key         mfib.Key
	assert      func(from peer, cost uint32)
	cost        uint32 // of this router's route
}

func onBothTrees(t *testing.T, name string, test func(smTree)) {
	t.Helper()
	t.Run(name+"/shared", func(t *testing.T) {
		inSparseMode(t, func(r *smRig) {
			r.begin()
			test(smTree{r, "*", r.toRP, r.rpa, smJoinShared, smPruneShared, r.sharedKey(), r.assertShared, 20})
		})
	})
	t.Run(name+"/source", func(t *testing.T) {
		inSparseMode(t, func(r *smRig) {
			r.begin()
			test(smTree{r, "S", r.toS, r.s, smJoinSource, smPruneSource, r.sourceKey(), r.assertSource, 30})
		})
	})
}

// to rewrites a line for another router of the upstream link.
func (r smTree) to(p peer, line string) string {
	return strings.Replace(line, r.name(r.upstream.addr), r.name(p.addr), 1)
}

// Figures 2 and 3 of RFC 7761.
func TestSparseDownstreamTable(t *testing.T) {
	type event func(smTree)
	join := func(holdtime wire.Holdtime) event {
		return func(r smTree) { r.tellFor(holdtime, r.below, r.below.self(), "+"+r.entry) }
	}
	after := func(d time.Duration) event { return func(r smTree) { r.wait(d) } }
	prune := func(r smTree) { r.ask("-" + r.entry) }
	joined, pending := []event{join(100), after(time.Second)}, []event{join(100), prune, after(time.Second)}

	for name, cell := range map[string]struct {
		from    []event
		event   event
		state   string
		expires float64
		echo    bool
	}{
		"NoInfo, Join":             {nil, join(100), "join", 100, false},
		"NoInfo, Prune":            {nil, prune, "", 0, false},
		"Join, Join":               {joined, join(200), "join", 200, false},
		"Join, shorter Join":       {joined, join(10), "join", 99, false},
		"Join, Prune":              {joined, prune, "prune-pending", 3, false},
		"Join, ET":                 {joined, after(99 * time.Second), "", 0, false},
		"PrunePending, Join":       {pending, join(200), "join", 200, false},
		"PrunePending, Prune":      {pending, prune, "prune-pending", 2, false},
		"PrunePending, PPT":        {pending, after(2 * time.Second), "", 0, true},
		"PrunePending, ET":         {[]event{join(1), prune}, after(5 * time.Second), "", 0, false},
		"NoInfo, another's Join":   {nil, func(r smTree) { r.tell(r.below, r.peer("lan", 2), "+"+r.entry) }, "", 0, false},
		"Join, another's Prune":    {joined, func(r smTree) { r.tell(r.below, r.peer("lan", 2), "-"+r.entry) }, "join", 99, false},
		"Join, the link goes down": {joined, func(r smTree) { r.setLink("lan", pim.Link{}) }, "", 0, false},
	} {
		onBothTrees(t, name, func(r smTree) {
			r.peer("lan", 2).hello()
			for _, e := range cell.from {
				e(r)
			}
			cell.event(r)
			if echoes := r.take("^lan: join-prune to self: Prune"); len(echoes) > 0 != cell.echo {
				r.t.Errorf("PruneEchoes: %q", echoes)
			}
			if cell.state == "" {
				r.wantNoState()
				return
			}
			route, _ := r.Route(r.key)
			if d := route.Downstream; len(d) != 1 || d[0].State != cell.state || float64(d[0].Expires) != cell.expires {
				r.t.Errorf("downstream: %+v, want %s for %gs", d, cell.state, cell.expires)
			}
			r.wantArrival(r.upstream.link, "lan")
		})
	}
}

// Figures 5 and 6 of RFC 7761.
func TestSparseUpstreamTable(t *testing.T) {
	const tOverride = 2500 * time.Millisecond
	joined := func(name string, test func(r smTree, sibling peer)) {
		onBothTrees(t, name, func(r smTree) {
			sibling := r.peer(r.upstream.link, 1).hello()
			r.ask("+" + r.entry)
			r.want(joinPrunes, r.join)
			r.wait(10 * time.Second)
			test(r, sibling)
		})
	}
	soon := func(r smTree, lines ...string) {
		r.t.Helper()
		r.want(joinPrunes)
		r.wait(tOverride)
		r.want(joinPrunes, lines...)
	}

	joined("JoinDesired false", func(r smTree, _ peer) {
		r.ask("-" + r.entry)
		r.wait(5 * time.Minute)
		r.want(joinPrunes, r.prune)
	})
	joined("timer", func(r smTree, _ peer) {
		r.wait(49 * time.Second)
		r.want(joinPrunes)
		r.wait(61 * time.Second)
		r.want(joinPrunes, r.join, r.join)
	})
	joined("see Join", func(r smTree, sibling peer) {
		r.tell(sibling, r.upstream, "+"+r.entry)
		r.wait(65 * time.Second)
		r.want(joinPrunes)
		r.wait(20 * time.Second)
		r.want(joinPrunes, r.join)
	})
	joined("see Prune", func(r smTree, sibling peer) {
		r.tell(sibling, r.upstream, "-"+r.entry)
		soon(r, r.join)
	})
	joined("see Prune to another router", func(r smTree, sibling peer) {
		r.tell(r.upstream, sibling, "-"+r.entry)
		soon(r)
	})
	joined("see the other Prunes", func(r smTree, sibling peer) {
		for _, entry := range []string{"-*", "-S,rpt"} {
			if r.entry == "S" {
				r.tell(sibling, r.upstream, entry)
				soon(r, r.join)
			}
		}
	})
	joined("GenID changes", func(r smTree, sibling peer) {
		sibling.says(helloWith(2))
		soon(r)
		r.upstream.says(helloWith(2))
		soon(r, r.join)
	})
	joined("RPF' changes", func(r smTree, sibling peer) {
		r.reroute(r.target, sibling.gateway(10))
		r.want(joinPrunes, r.to(sibling, r.join), r.prune)
	})
	joined("RPF' changes due to an Assert", func(r smTree, sibling peer) {
		r.assert(sibling, 10)
		soon(r, r.to(sibling, r.join))
		r.reroute(r.target, r.peer(sibling.link, 2).hello().gateway(10)) // the winner stands
		soon(r)
		r.reroute(r.target, r.upstream.gateway(10))
		sibling.goodbye()
		soon(r, r.join)
	})
}

func TestPrunesOfTheSharedTree(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.begin()
		r.ask("+*", "-S,rpt")
		r.want(joinPrunes, smJoinShared+" Prune(S,G1,rpt)")
		r.wantArrival("up", rejected)
		if out, _ := r.work("up", r.remote("S2", 2), r.g); out != "lan" {
			r.t.Errorf("another source goes to %q", out)
		}
		r.ask("+*", "-S,rpt")
		r.want(joinPrunes)

		r.ask("+*") // which leaves the Prune out
		r.want(joinPrunes, smJoinRPT)
		r.wantFlags(noEntry)
		r.ask("-S,rpt")
		r.ask("+S,rpt")
		r.want(joinPrunes, smPruneRPT, smJoinRPT)
		r.tellFor(10, r.below, r.below.self(), "-S,rpt")
		r.wait(10 * time.Second)
		r.want(joinPrunes, smPruneRPT, smJoinRPT)

		r.peer("lan", 2).hello() // who may override
		r.ask("-S,rpt")
		r.wantArrival("up", "lan")
		r.wait(3 * time.Second)
		r.wantArrival("up", rejected)
		r.ask("-*")
		r.wait(3 * time.Second)
		r.want("^up: join-prune", smPruneRPT, smPruneShared)
	})
}

func TestOverridingAPruneOfTheSharedTree(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.begin()
		sibling, third := r.peer("up", 1).hello(), r.peer("up", 2).hello()
		r.ask("+*")
		r.lines = nil
		for _, entry := range []string{"-S,rpt", "-S"} {
			r.tell(sibling, r.toRP, entry)
			r.want(joinPrunes)
			r.wait(2500 * time.Millisecond)
			r.want(joinPrunes, smJoinRPT)
			r.wantFlags(noEntry)
		}
		r.tell(sibling, r.toRP, "-S,rpt")
		r.tell(third, r.toRP, "+S,rpt")
		r.tell(sibling, third, "-S,rpt")
		r.wantFlags(noEntry)

		r.ask("-S,rpt")
		r.tell(sibling, r.toRP, "-S,rpt")
		r.wait(5 * time.Second)
		r.want(joinPrunes, smPruneRPT)
	})
}

func TestHostsFilterSparseSources(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.begin()
		r.receive(r.host("stub").report(gmp.V3, gmp.IsExclude, r.g, r.s))
		r.want(joinPrunes, smJoinShared+" Prune(S,G1,rpt)")
		r.wantArrival("up", rejected)

		r.subscribe("lan")
		r.want(joinPrunes, smJoinSource)
		r.wantNative("side", "lan")
		r.subscribe("stub")
		r.wantArrival("side", "lan stub")
	})
}

func TestSSM(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.g = r.group(1001)
		r.begin()
		r.wantArrival("side", noRoute)
		r.subscribe("stub")
		r.want(smTraffic, "side: join-prune to side.9: Join(S,G1001)")
		r.ask("+*", "+S", "-S,rpt")
		r.wantRefused("lan", counts{"any_source_in_ssm": 2})
		r.wantNative("side", "lan stub")
		r.wantArrival("up", rejected)
		if r.signals > 0 {
			r.t.Errorf("%d signals", r.signals)
		}
		r.want("\\*|rpt|register")

		r.ask("-S")
		r.receive(r.host("stub").report(gmp.V3, gmp.Block, r.g, r.s))
		r.wait(2 * time.Second)
		r.want("Prune", "side: join-prune to side.9: Prune(S,G1001)")
		r.wantNoState()
	})
}

// RFC 4604 3.
func TestSSMIgnoresJoinsWithoutASource(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.g = r.named("G", netip.MustParseAddr(pick(r.rig, "232.1.1.1", "ff3e::8000:1"))) // by default
		r.begin()
		r.wait(pastProbes)
		old := r.host("stub")
		anySource := func() {
			r.receive(old.report(gmp.V2, gmp.IsExclude, r.g))
			r.receive(old.report(gmp.V2, gmp.ToInclude, r.g))
			r.receive(old.report(gmp.V3, gmp.IsExclude, r.g))
			r.receive(old.report(gmp.V3, gmp.ToExclude, r.g, r.s))
		}
		r.wantNoChange(anySource)
		r.subscribe("stub")
		r.wantNoChange(anySource)
		r.wantRefused("stub", counts{"any_source_in_ssm": 8})
		r.wantArrival("side", "stub")

		r.receive(old.report(gmp.V3, gmp.Block, r.g, r.s)) // which compatibility mode would ignore
		r.wait(2 * time.Second)
		r.wantNoState()
	})
}

func TestRangesHaveRoutesOnlyWhereNeeded(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		within := func(n, hostBits int) netip.Prefix {
			return netip.PrefixFrom(r.group(n), r.g.BitLen()-hostBits).Masked()
		}
		r.config.Ranges = append(r.config.Ranges,
			pim.Range{Groups: within(256, 8), Mode: pim.Sparse, RP: r.remote("RP2", 2)}, // as the one around it
			pim.Range{Groups: within(512, 8), Mode: pim.SSM},
			pim.Range{Groups: r.plan.Groups(2), Mode: pim.Bidir, RP: r.rpa},
			pim.Range{Groups: within(2048, 4), Mode: pim.SSM},
			pim.Range{Groups: within(2100, 0), Mode: pim.Sparse, RP: r.rpa})
		r.sourceOn("stub")
		r.begin()
		var got []netip.Prefix
		for _, k := range slices.SortedFunc(slices.Values(r.Keys()), mfib.Key.Compare) {
			got = append(got, k.Groups)
		}
		want := []netip.Prefix{r.plan.Groups(0), within(512, 8), r.plan.Groups(2), within(2048, 4), within(2100, 0)}
		if !slices.Equal(got, want) || r.table.Len() != len(want) {
			r.t.Errorf("%d routes for %v, want %v", r.table.Len(), got, want)
		}
		r.wantForward("stub", r.group(2001), "up")
		for _, r.g = range []netip.Addr{r.group(513), r.group(2049)} {
			r.wantArrival("stub", rejected)
		}
		if r.signals > 0 {
			r.t.Errorf("SSM raised %d signals", r.signals)
		}

		r.g = r.group(2100) // whose (*,G) has the key of its range
		r.ask("+*")
		r.wantForward("up", r.g, "lan")
		r.ask("-*")
		r.wantArrival("stub", rejected)
		r.want(smRegisters, "routed: register (S,G2100) to RPA")
	})
}

func TestAnEmbeddedRPNeedsNoConfiguration(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.config.Ranges, r.config.Discovery.NoEmbedded = nil, false
		r.sourceOn("stub")
		r.begin()
		if r.s.Is4() {
			if r.table.Len() > 0 {
				r.t.Errorf("a router without IPv6 has the routes %v", r.Keys())
			}
			return
		}
		r.g = r.named("G1", netip.MustParseAddr("ff7e:140:2001:db8:1:2::9"))
		r.routes[r.named("RPA", netip.MustParseAddr("2001:db8:1:2::1"))] = r.toRP.gateway(20)
		r.arrives("stub")
		r.host("lan").listens(r.g)
		r.want(smRegisters+"|\\*", smRegister, smJoinShared+" Prune(S,G1,rpt)")

		r.g = netip.MustParseAddr("ff7e::9") // which names no RP
		r.wantNative("stub", "")
		r.want(smRegisters)
	})
}

func TestAGroupMovesToAnotherRP(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.sourceOn("stub")
		r.begin()
		r.ask("+*")
		r.arrives("stub")
		r.stopRegisters()
		moveTo := func(rp netip.Addr, via peer) {
			r.lines, r.sent = nil, nil
			r.routes[rp], r.config.Ranges[0].RP = via.gateway(20), rp
			r.reload()
			r.wantArrival("stub", "lan")
		}

		second := r.remote("RP2", 2)
		moveTo(second, r.toRP)
		join, _ := wire.Parse(r.sent[0].Payload, r.sent[0].Source, r.sent[0].Destination)
		r.want(smTraffic, smJoinShared+" Prune(S,G1,rpt)", "routed: register (S,G1) to RP2")
		if rp := join.(*wire.JoinPrune).Groups[0].Joins[0].Addr; rp != second {
			r.t.Errorf("the Join names %v", rp)
		}
		moveTo(r.remote("RP3", 3), r.toS)
		r.want(smTraffic, "side: join-prune to side.9: Join(*,G1) Prune(S,G1,rpt)", smPruneShared, "routed: register (S,G1) to RP3")
	})
}

func TestAGroupMovesToAnotherMode(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.begin()
		r.onSourceTree()
		r.config.Ranges[0] = pim.Range{Groups: r.plan.Groups(0), Mode: pim.SSM}
		r.reload()
		r.want(joinPrunes, smPruneSource, smPruneShared)
		r.wantNoState()

		r.config.Ranges[0] = pim.Range{Groups: r.plan.Groups(0), Mode: pim.Sparse, RP: r.rpa}
		r.reload()
		r.want(joinPrunes, smJoinShared)
	})
}

func TestAReloadLeavesSparseStateAlone(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.begin()
		r.onSourceTree()
		r.ask("+*")
		r.arrives("lan")
		r.wantNoChange(r.reload)

		r.config.Routes = []pim.StaticRoute{{Key: r.sharedKey(), From: "stub", To: []string{"up"}}}
		r.reload()
		r.wantArrival("stub", "up")
		r.config.Routes = nil
		r.reload()
		r.wantNative("side", "lan stub")
	})
}

func TestShutdownPrunesAndCancels(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.begin()
		r.onSourceTree()
		r.arrives("stub")
		r.lines = nil
		r.Shutdown(r.now)
		r.want(smTraffic, "stub: assert (S,G1) cancel", smPruneShared, smPruneSource)
		if _, due := r.Deadline(); due || r.table.Len() > 0 {
			r.t.Errorf("%d routes are left; a timer runs: %t", r.table.Len(), due)
		}
	})
}

func TestSparseEntriesThatAreRefused(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.begin()
		say := func(joins, prunes []wire.Source) {
			r.below.says(&wire.JoinPrune{Upstream: r.below.self().addr, Holdtime: 210, Groups: []wire.GroupSet{{Group: r.encoded(), Joins: joins, Prunes: prunes}}})
		}
		otherRP := wire.Source{Addr: r.remote("RP2", 2), Wildcard: true, RPT: true}
		r.wantNoChange(func() { say([]wire.Source{otherRP, {Addr: r.rpa, Wildcard: true}, {Addr: r.g}}, nil) })
		r.wantRefused("lan", counts{"wrong_rp": 1, "malformed": 2})

		say([]wire.Source{otherRP, {Addr: r.s}}, nil) // the rest of the set counts, even without the S bit
		r.ask("+*")
		say(nil, []wire.Source{otherRP}) // and so does a Prune with any RP
		r.want("\\*|Join\\(S", smJoinSource, smJoinShared, smPruneShared)
	})
}
