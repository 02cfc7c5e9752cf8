package pim_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim"
)

// The limits on source state, and the faults of faults_test.go as they would
// show in source-specific BIDIR.

func TestSSBidirLimitsSourcesOfAGroup(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.config.Limits.Sources = 3
		r.start()
		below := r.capable(r.peer("lan", 1))
		r.includes("lan", 1)
		r.asks(below, "+1 +2 +3 +4 -5rpt")
		r.includes("stub", 4) // each link has its own allowance
		r.wantOut("up", "lan", "lan", "lan", "stub")
		r.wantRefused("lan", counts{"source_limit": 2})
		r.wantRefused("stub", counts{})

		r.asks(below, "-2")
		r.asks(below, "+3 +4")
		r.wantOut("up", "lan", "", "lan", "lan stub")
		r.asks(below, "-4") // which frees its place on lan, though stub keeps the source
		r.asks(below, "+2")
		r.wantOut("up", "lan", "lan", "lan", "stub")
		r.wantRefused("lan", counts{"source_limit": 2})
	})
}

func TestSSBidirLimitsSourcesOfAnInterface(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.config.SSBidir.SourcesPerInterface = 2
		r.start()
		below := r.capable(r.peer("lan", 1))
		elsewhere := r.message(below.self(), "+1 +2")
		elsewhere.Groups[0].Group = r.starG(below.addr, r.group(2)).Groups[0].Group
		below.says(elsewhere)
		r.asks(below, "+1")
		r.wantRoutes(3)
		r.includes("lan", 2)
		r.wantOut("up", "", "")
		r.wantRefused("lan", counts{"source_limit": 2})

		r.wait(221 * time.Second) // the Joins expire, and the member need not report again
		r.wantOut("up", "", "lan")
		r.wantRoutes(2)
	})
}

func TestSSBidirSourcesCountAsRoutes(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.config.Limits.Routes = 3
		r.start()
		r.excludes("stub", 1, 2)
		r.wantOut("up", "", "stub") // a refused exclusion lets the source through
		r.wantRefused("stub", counts{"route_limit": 1})
		r.lines = nil

		r.asksDF(r.capable(r.peer("up", 2)), "+* -3rpt")
		r.wait(ssOverride)
		r.wantUp("Join(*,G1) Prune(S1,G1,rpt)") // the override needs no room

		r.report("stub", gmp.Allow, 1)
		r.wait(10 * time.Second)
		r.wantOut("up", "stub", "")
	})
}

func TestSSBidirBetterRouteMovesTheSources(t *testing.T) {
	for record, c := range map[gmp.RecordType]struct{ leaves, joins, s1, s2 string }{
		gmp.IsInclude: {"Prune(S1,G1)", "Join(S1,G1)", "stub", ""},
		gmp.IsExclude: {"Join(S1,G1,rpt) Prune(*,G1)", "Join(*,G1) Prune(S1,G1,rpt)", "", "stub"},
	} {
		ssInBothFamilies(t, func(r *ssRig) {
			r.start()
			r.report("stub", record, 1)
			next := r.capable(r.peer("lan", 1))
			r.lines = nil
			r.reroute(r.rpa, next.gateway(15))
			r.wantOut("up", rejected, rejected)
			r.wantUp(c.leaves)
			next.wins(5)
			r.want(joinPrunes, "lan: join-prune to lan.1: "+c.joins)
			r.wantOut("lan", c.s1, c.s2)
		})
	}
}

func TestSSBidirRouteReturnsBeforeTheNeighbor(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		r.includes("stub", 1)
		r.df.goodbye()
		r.reroute(r.rpa, pim.Route{})
		r.wait(time.Minute)
		route := r.df.gateway(20)
		route.Gateway = netip.MustParseAddr("fe80::1") // in IPv4 too
		r.reroute(r.rpa, route)
		r.wait(time.Minute)
		r.wantUp("Join(S1,G1)", "Prune(S1,G1)")

		r.capable(r.df).wins(10)
		r.wantUp("Join(S1,G1)")
		r.wantOut("up", "stub", "")
	})
}

func TestSSBidirNewDFIsNotBlockedByAnOldPrune(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		rival := r.capable(r.peer("lan", 1))
		r.asks(rival, "+* -1rpt")
		rival.wins(10)
		r.excludes("lan", 2)
		r.lines = nil
		rival.goodbye()
		r.wait(time.Second)
		r.wantUp("Join(*,G1) Prune(S2,G1,rpt)")
		r.wantOut("up", "lan", "")
	})
}

func TestSSBidirOneRouterIsFirstHopRootAndLastHop(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.routes[r.rpa] = pim.Route{Interface: "lo", Local: true}
		r.rig.start()
		r.includes("lan", 1) // S1 is on lan, and joins itself
		r.excludes("stub", 2)
		r.wantOut("lan", "stub", "")
		r.wantOut("stub", "lan", "")
		r.wantUp()
	})
}

func TestSSBidirOneHostsFilterDoesNotCostAnotherItsStream(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		r.includes("stub", 1, 2)
		r.report("stub", gmp.Block, 1, 2)
		r.wait(ssLeave / 2)
		r.receive(r.peer("stub", 101).report(gmp.V3, gmp.IsInclude, r.group(1), r.s(1)))
		r.wait(ssLeave)
		r.wantUp("Join(S1,G1) Join(S2,G1)", "Prune(S2,G1)")
		r.wantOut("up", "stub", "")

		r.receive(r.peer("stub", 102).report(gmp.V2, gmp.IsExclude, r.group(1))) // it cannot name sources
		r.report("stub", gmp.ToExclude, 2)
		r.wait(2 * ssLeave)
		r.wantUp("Join(*,G1) Prune(S1,G1)")
		r.wantOut("up", "stub", "stub")
	})
}

func TestSSBidirRoutesNoLinkLocalGroup(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.config.Ranges[0].Groups = netip.MustParsePrefix(pick(r.rig, "224.0.0.0/4", "ff00::/8"))
		r.start()
		r.wait(pastProbes)
		below := r.capable(r.peer("lan", 1))
		ask := func(group string) {
			g, m := r.named("G1", netip.MustParseAddr(group)), r.message(below.self(), "+1")
			m.Groups[0].Group.Prefix = netip.PrefixFrom(g, g.BitLen())
			below.says(m)
			r.receive(r.host("stub").report(gmp.V3, gmp.IsInclude, g, r.s(2)))
		}
		r.wantNoChange(func() { ask(pick(r.rig, "224.0.0.251", "ff02::fb")) })
		ask(pick(r.rig, "224.0.1.1", "ff03::1"))
		r.wantUp("Join(S1,G1)", "Join(S2,G1)")
	})
}

func TestSSBidirInterfacesThatAreManyAndComeAndGo(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		for len(r.config.Interfaces) < mfib.MaxIfaces {
			r.config.Interfaces = append(r.config.Interfaces, pim.Interface{Name: fmt.Sprint("eth", len(r.config.Interfaces))})
		}
		r.config.SSBidir.SourcesPerInterface = 2 // which a link that has gone must get back
		r.start()
		downstream := r.config.Names()[1:]
		last := downstream[len(downstream)-1]
		for _, name := range downstream {
			r.includes(name, 1)
		}
		for source := 2; source <= 3; source++ {
			r.asks(r.capable(r.peer(last, 1)), fmt.Sprint("+", source))
			if got := r.out("up", source); got != last {
				r.t.Errorf("S%d goes to %q", source, got)
			}
			r.wantOut("up", strings.Join(downstream, " "))
			r.setLink(last, pim.Link{})
			r.wantRoutes(2)
			r.setLink(last, r.link(last))
			r.wait(time.Second)
			r.includes(last, 1)
		}
	})
}

func TestSSBidirMoreExclusionsThanAMessageHolds(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		var sources []netip.Addr
		for n := range 200 {
			sources = append(sources, r.plan.Addr(2000, n))
		}
		r.receive(r.host("stub").report(gmp.V3, gmp.IsExclude, r.group(1), append(sources, r.s(1))...))
		r.wait(time.Minute)
		lines, most := r.take(joinPrunes), [inet.Families]int{180, 69}[r.plan.Family]
		if len(lines) != 2 || lines[0] != lines[1] || strings.Count(lines[0], "rpt") != most || !strings.Contains(lines[0], "Join(*,G1) Prune(S1,") {
			r.t.Errorf("sent %q", lines)
		}
		r.wantRoutes(202) // all are filtered here
	})
}
