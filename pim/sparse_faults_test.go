package pim_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/pim"
	"ramify/pim/wire"
)

// Each test here is a kind of fault that users of multicast routers report, in
// sparse mode.

func TestBetterRouteMovesASparseBranch(t *testing.T) {
	onBothTrees(t, "reroute", func(r smTree) {
		better := r.peer("stub", 9).hello()
		r.ask("+" + r.entry)
		r.wantNative(r.upstream.link, "lan")
		r.lines = nil
		r.reroute(r.target, better.gateway(5))
		r.want(joinPrunes, "stub: join-prune to stub.9: Join("+r.entry+",G1)", r.prune)
		r.wantArrival(r.upstream.link, rejected)
		r.wantNative("stub", "lan")
	})
}

func TestSparseRouteReturnsBeforeTheNeighbor(t *testing.T) {
	onBothTrees(t, "return", func(r smTree) {
		link := r.upstream.link
		r.ask("+" + r.entry)
		r.setLink(link, pim.Link{})
		r.reroute(r.target, pim.Route{})
		r.reroute(r.target, r.upstream.gateway(20))
		r.setLink(link, r.link(link))
		r.wait(2 * time.Minute)
		r.want(joinPrunes, r.join)

		r.upstream.hello()
		r.want(joinPrunes, r.join)
		r.wantNative(link, "lan")
	})
}

func TestASourceWithoutARouteFallsBackToTheSharedTree(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.begin()
		r.onSourceTree()
		r.reroute(r.s, pim.Route{})
		r.want(joinPrunes, smPruneSource, smJoinRPT)
		r.wantNative("up", "stub")
		r.wantFlags("joining no-path")
	})
}

func TestTheNextHopIsASecondaryAddress(t *testing.T) {
	onBothTrees(t, "secondary", func(r smTree) {
		secondary := r.peer(r.upstream.link, 50).global
		r.reroute(r.target, pim.Route{Interface: r.upstream.link, Gateway: secondary})
		r.ask("+" + r.entry)
		r.want(joinPrunes)

		hello := helloWith(1)
		hello.Addresses = []netip.Addr{secondary}
		r.upstream.says(hello)
		r.want(joinPrunes, r.join)
		r.upstream.hello()
		r.want(joinPrunes, r.prune)
	})
}

func TestTheNextHopIsOfTheOtherFamily(t *testing.T) {
	onBothTrees(t, "foreign", func(r smTree) {
		foreign := netip.MustParseAddr(pick(r.rig, "fe80::1", "192.0.2.1"))
		r.reroute(r.target, pim.Route{Interface: r.upstream.link, Gateway: foreign})
		r.ask("+" + r.entry)
		r.want(joinPrunes, r.join) // the only neighbour

		sibling := r.peer(r.upstream.link, 1).hello()
		r.want(joinPrunes, r.prune)
		hello := helloWith(1)
		hello.Addresses = []netip.Addr{foreign}
		sibling.says(hello)
		r.want(joinPrunes, r.to(sibling, r.join))
	})
}

func TestIPv4HellosListIPv6Addresses(t *testing.T) {
	r, linkLocal := newRig(t, inet.IPv4), netip.MustParsePrefix("fe80::5/64")
	r.start()
	both := r.link("up")
	both.Addresses = append(both.Addresses, linkLocal)
	r.setLink("up", both)
	r.sent = nil
	r.wait(30 * time.Second)
	lists := func(p pim.Packet) bool {
		m, _ := wire.Parse(p.Payload, p.Source, p.Destination)
		hello, ok := m.(*wire.Hello)
		return ok && p.Source.Is4() && slices.Equal(hello.Addresses, []netip.Addr{linkLocal.Addr()})
	}
	if !slices.ContainsFunc(r.sent, lists) {
		t.Error("none does")
	}
}

func TestAnRPOnALinkIsItsOwnNextHop(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.rpa = r.toRP.global
		r.config.Ranges[0].RP, r.routes[r.rpa] = r.rpa, pim.Route{Interface: "up"}
		r.begin()
		hello := helloWith(1)
		hello.Addresses = []netip.Addr{r.rpa}
		r.toRP.says(hello)
		r.ask("+*")
		r.want(joinPrunes, smJoinShared)
	})
}

func TestANewDRIsNotBlockedByADropEntry(t *testing.T) {
	t.Run("of the source", func(t *testing.T) {
		inSparseMode(t, func(r *smRig) {
			r.sourceOn("stub")
			r.begin()
			dr := r.peer("stub", 9).hello()
			r.host("stub").listens(r.g)
			r.wantNative("stub", "")
			r.want(smTraffic)
			dr.goodbye()
			r.arrives("stub")
			r.want(smRegisters, smRegister)

			dr.hello()
			r.wantNative("stub", "")
			r.want(smRegisters)
		})
	})
	t.Run("of the members", func(t *testing.T) {
		inSparseMode(t, func(r *smRig) {
			r.begin()
			r.peer("stub", 9).says(&wire.Hello{Holdtime: new(wire.HoldForever), DRPriority: new(uint32(1))})
			r.host("stub").listens(r.g)
			r.wantNative("stub", "")
			r.want(smTraffic)

			r.config.Interfaces[2].DRPriority = new(uint32(2))
			r.reload()
			r.want(smTraffic, smJoinShared)
			r.wantArrival("up", "stub")
		})
	})
	t.Run("of subscribers", func(t *testing.T) {
		inSparseMode(t, func(r *smRig) {
			r.begin()
			dr := r.peer("stub", 9).hello()
			r.subscribe("stub")
			r.want(smTraffic)
			dr.goodbye()
			r.want(smTraffic, smJoinSource)
			r.wantArrival("side", "stub")
		})
	})
}

func TestOneRouterIsFirstHopRPAndLastHop(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.beRP()
		r.sourceOn("stub")
		r.begin()
		r.host("stub").listens(r.g) // the source itself
		r.host("lan").listens(r.g)
		r.arrives("stub")
		r.wantNative("stub", "lan")
		r.want(smTraffic, smData(63, "lan"))
	})
}

func TestOlderHostsJoinSparseGroups(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.begin()
		r.receive(r.host("stub").report(gmp.V2, gmp.IsExclude, r.g))
		r.peer("stub", 101).leaves(r.g)
		r.receive(r.host("stub").report(gmp.V2, gmp.IsExclude, r.g))
		r.wait(10 * time.Second)
		r.want(smTraffic, smJoinShared)
		r.wantArrival("up", "stub")
	})
}

func TestASparseRangeLeavesLinkLocalGroupsAlone(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.config.Ranges[0].Groups = netip.MustParsePrefix(pick(r.rig, "224.0.0.0/4", "ff00::/8"))
		r.begin()
		r.wait(pastProbes)
		r.g = netip.MustParseAddr(pick(r.rig, "224.0.0.251", "ff02::fb"))
		r.wantNoChange(func() {
			r.host("stub").listens(r.g)
			r.ask("+*", "+S")
		})
		r.g = r.named("G1", netip.MustParseAddr(pick(r.rig, "239.255.255.250", "ff05::c")))
		r.host("stub").listens(r.g)
		r.want(smTraffic, smJoinShared)
	})
}

func TestSparseOnManyInterfacesThatComeLate(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.begin()
		r.ask("+*")
		for i := range 100 {
			r.config.Interfaces = append(r.config.Interfaces, pim.Interface{Name: fmt.Sprint("late", i)})
		}
		r.reload()
		r.setLink("late99", r.link("late99"))
		r.sourceOn("late99")
		r.arrives("late99")
		r.want("^data|"+smRegisters, smData(63, "lan"), smRegister)
	})
}

func TestUnwantedFlowsFallSilent(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.begin()
		r.wantNative("lan", "")
		r.wait(4 * time.Minute)
		r.wantNoState()
		if r.want(smTraffic); r.signals != 1 {
			r.t.Errorf("%d signals", r.signals)
		}
	})
}

func TestFlowsStayWithinTheirLimit(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.config.Limits.Flows = 50
		r.begin()
		r.onSourceTree()
		for n := range 200 {
			_, signal := r.work("lan", r.s, r.group(2+n))
			signal()
		}
		r.wantRefused("lan", counts{"flow_limit": 154})
		if want := 2 + 47; r.table.Len() != want { // a sixteenth is kept for other links
			r.t.Errorf("%d routes, want %d", r.table.Len(), want)
		}

		// Joins still find room, and a new source still comes down the shared tree.
		r.g = r.group(500)
		r.ask("+*")
		r.wantArrival("up", "lan")
		r.lines = nil
		r.arrives("lan")
		r.want(smAsserts, "lan: assert (S,G500) rpt 110/20")
		r.g = r.group(1)
		r.wantNative("side", "stub")

		r.g = r.group(2)
		r.wantNative("lan", "") // there is room again
	})
}

func TestRefusedSubscribersGetTheirRouteOnceThereIsRoom(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.config.Limits.Routes = 2 // the range and one more
		r.begin()
		r.ask("+*")
		r.subscribe("stub")
		r.wait(time.Minute)
		r.wantRefused("stub", counts{"route_limit": 1})
		r.ask("-*")
		r.wait(10 * time.Second)
		r.wantArrival("side", "stub")
	})
}
