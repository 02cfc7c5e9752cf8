package pim_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/pim"
)

// These are the kinds of fault that users of other routers report, in dense mode.

func TestBetterRouteMovesADenseBranch(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.among(r.toRP)
		r.member()
		r.arrives("side")
		r.reroute(r.s, via(r.toRP, 25))
		r.want(dmTraffic, "up: graft to up.9: Join(S,G1)")
		r.wantArrival("side", rejected) // the old branch, which an Assert now prunes
		r.assertSource(r.toS, 20)
		r.want(dmTraffic, "side: assert (S,G1) 110/25", dmPrune)
		if r.wantArrival("up", "stub"); r.holdtime() != 180 {
			r.t.Errorf("the loser's Prune holds for %d s", r.holdtime())
		}
	})
}

func TestDenseRouteReturnsBeforeTheNeighbor(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.among()
		r.arrives("side")
		r.setLink("side", pim.Link{})
		r.wantFlags("no-path")
		r.member()
		r.setLink("side", r.link("side"))
		r.wait(time.Minute)
		r.want(dmTraffic, dmPrune)
		r.toS.hello()
		r.want(dmTraffic, dmGraft)
		r.wantArrival("side", "stub")
	})
}

func TestADenseNextHopOfTheOtherFamily(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.routes[r.s] = pim.Route{Interface: "side", Gateway: netip.MustParseAddr(pick(r.rig, "fe80::9", "10.9.9.9"))}
		r.among()
		r.arrives("side")
		r.member()
		r.want(dmTraffic, dmPrune, dmGraft, dmJoin)
	})
}

func TestALosersDropEntryDoesNotOutliveTheWinner(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.among(r.below)
		r.host("lan").listens(r.g)
		r.arrives("side")
		r.assertSource(r.below, 10)
		r.wantArrival("side", "")
		r.lines = nil
		r.below.goodbye()
		r.want(dmTraffic, dmGraft, dmJoin)
		r.wantArrival("side", "lan")
	})
}

func TestOneDenseRouterIsFirstAndLastHop(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.sourceOn("lan")
		r.start()
		r.host("lan").listens(r.g) // the source's own link gets no copy
		r.arrives("lan")
		r.wantArrival("lan", "")
		r.member()
		r.wantNative("lan", "stub")
		r.want("^data: |" + dmTraffic)
	})
}

func TestOneHostLeavesADenseGroupAndAnOlderOneStays(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.config.Interfaces[2].FastLeave = false
		r.among()
		older := func() { r.receive(r.peer("stub", 101).report(gmp.V2, gmp.IsExclude, r.g)) }
		r.member()
		older()
		r.arrives("side")
		r.noMember()
		older()
		r.wait(10 * time.Second)
		r.wantArrival("side", "stub")
		r.want(dmTraffic)
	})
}

func TestLinkLocalGroupsAreNotDense(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.config.Ranges[0].Groups = netip.MustParsePrefix(pick(r.rig, "224.0.0.0/4", "ff00::/8"))
		r.among(r.below)
		r.g = netip.MustParseAddr(pick(r.rig, "224.0.0.251", "ff02::fb"))
		r.arrives("side")
		r.prunes(r.below)
		r.grafts(r.below)
		r.assertSource(r.below, 40)
		r.want("^data: |" + dmTraffic)
		r.wantNoState()

		r.g = netip.MustParseAddr(pick(r.rig, "239.255.255.250", "ff05::c")) // SSDP, which some routers filter
		r.arrives("side")
		r.wantArrival("side", "lan")
	})
}

func TestADenseFlowReachesManyLateInterfaces(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.among()
		r.arrives("side")
		var late []string
		for i := range 40 {
			late = append(late, fmt.Sprint("late", i))
			r.config.Interfaces = append(r.config.Interfaces, pim.Interface{Name: late[i]})
		}
		r.reload()
		for _, name := range late {
			r.setLink(name, r.link(name))
			r.peer(name, 1).hello()
		}
		r.want(dmTraffic, dmPrune, dmGraft, dmJoin)
		r.wantArrival("side", strings.Join(late, " "))
		r.setLink(late[0], pim.Link{})
		r.wantArrival("side", strings.Join(late[1:], " "))
	})
}

func TestDenseFlowsStayWithinTheirLimit(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.config.Limits.Flows = 2
		r.among(r.below)
		for n := range 3 {
			r.g = r.group(1 + n)
			r.arrives("side")
		}
		r.prunes(r.below)
		r.toS.says(r.stateRefresh(20, false))
		r.wantFlags(noEntry)
		r.wantRefused("side", counts{"flow_limit": 2})
		r.wantRefused("lan", counts{"flow_limit": 1})
		r.wantForward("side", r.group(1), "lan")

		r.wait(4 * time.Minute)
		r.wantNoState()
		r.arrives("side")
		r.wantArrival("side", "lan")
	})
}
