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

// Each test here is a kind of fault that users of multicast routers report.

func TestBetterRouteMovesTheBranch(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		old, next, g := r.withMember(), r.peer("lan", 1).hello(), r.group(1)
		r.reroute(r.rpa, next.gateway(15))
		r.wantForward("up", g, rejected)
		r.wantForward("stub", g, "lan")
		r.want(joinPrunes, pruneG1)

		old.wins(10)
		next.wins(5)
		r.want(joinPrunes, "lan: join-prune to lan.1: Join(*,G1)")
		r.wantForward("lan", g, "stub")
		r.wantElections(r.rpa, "up lose up.1", "lan lose lan.1", "stub win self")
	})
}

func TestRouteReturnsBeforeTheNeighbor(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		df := r.withMember()
		df.goodbye()
		r.reroute(r.rpa, pim.Route{})
		r.wait(time.Minute)
		r.reroute(r.rpa, df.gateway(20))
		r.wait(time.Minute)
		r.want(joinPrunes, pruneG1)

		df.hello().wins(10)
		r.want("^up: ", "up: query", "up: hello 105s", joinG1)
		r.wantForward("up", r.group(1), "stub")
	})
}

func TestIPv6NextHopForIPv4(t *testing.T) {
	r := newRig(t, inet.IPv4)
	r.routes[r.rpa] = r.peer("up", 1).as(netip.MustParseAddr("fe80::1")).gateway(20)
	r.withMember()
	r.wantForward("up", r.group(1), "stub")
}

func TestNewDFServesTheMembersThatItHeardBefore(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.startBelowDF()
		g, rival := r.group(1), r.peer("lan", 1).hello()
		rival.wins(10)
		r.host("lan").listens(g)
		r.want(joinPrunes)
		r.wantForward("lan", g, rejected)

		rival.goodbye()
		r.wait(4 * offerPeriod)
		r.want(joinPrunes, joinG1)
		r.wantForward("lan", g, "up")
		r.wantForward("up", g, "lan")
	})
}

func TestOneRouterIsFirstHopRootAndLastHop(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.routes[r.rpa] = pim.Route{Interface: "lo", Local: true}
		r.start()
		r.host("lan").listens(r.group(1)) // the source joins too
		r.host("stub").listens(r.group(1))
		r.wantForward("lan", r.group(1), "stub")
		r.wantForward("stub", r.group(1), "lan")
	})
}

func TestSecondDFStopsForwardingAtOnce(t *testing.T) {
	for _, cost := range []uint32{10, 30} { // better or worse, it is one too many
		t.Run(fmt.Sprint("cost ", cost), func(t *testing.T) {
			inBothFamilies(t, func(r *rig) {
				r.withMember()
				r.peer("stub", 1).hello().wins(cost)
				r.wantForward("up", r.group(1), "")
				r.wantForward("stub", r.group(1), rejected)
			})
		})
	}
}

func TestPruneLeavesTimeToOverride(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.startBelowDF()
		g, leaving, staying := r.group(1), r.peer("lan", 1).hello(), r.peer("lan", 2).hello()
		self := leaving.self()
		leaving.joins(self, g)
		leaving.prunes(self, g)
		r.wait(3*time.Second - 1)
		staying.joins(self, g)
		r.wait(time.Minute / 2)
		r.wantForward("up", g, "lan")
		r.want(joinPrunes, joinG1)

		staying.prunes(self, g)
		r.wait(3 * time.Second)
		r.wantForward("up", g, "")
		r.want(joinPrunes, "lan: join-prune to self: Prune(*,G1)", pruneG1)
	})
}

func TestHostOfAnyVersionKeepsTheStreamWhenAnotherLeaves(t *testing.T) {
	for _, v := range []gmp.Version{gmp.V1, gmp.V2, gmp.V3} {
		for family := range inet.Family(inet.Families) {
			if v.Number(family) == 0 {
				continue
			}
			t.Run(v.Name(family), func(t *testing.T) {
				r := newRig(t, family)
				r.withMember()
				report := r.peer("stub", 101).report(v, gmp.IsExclude, r.group(1))
				r.receive(report)
				r.host("stub").leaves(r.group(1))
				r.wait(time.Second)
				if len(r.take("^stub: query G1|Prune")) > 0 {
					r.receive(report)
				}
				r.wait(10 * time.Second)
				r.want(joinPrunes)
				r.wantForward("up", r.group(1), "stub")
			})
		}
	}
}

func TestEveryGroupIsRoutedButTheLinkLocalOnes(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.config.Ranges[0].Groups = netip.MustParsePrefix(pick(r, "224.0.0.0/4", "ff00::/8"))
		r.startBelowDF()
		r.wait(pastProbes)
		below := r.peer("lan", 1).hello()
		ask := func(group string) netip.Addr {
			g := r.named("G1", netip.MustParseAddr(group))
			r.host("stub").listens(g)
			below.joins(below.self(), g)
			return g
		}
		for group := range strings.FieldsSeq(pick(r, "224.0.0.1 224.0.0.251", "ff01::1 ff02::fb ff12::1 ff32::1")) {
			r.wantNoChange(func() { ask(group) })
		}
		for group := range strings.FieldsSeq(pick(r, "224.0.1.1 224.0.1.40 232.1.1.1 239.255.255.250", "ff03::1 ff05::2 ff3e::8000:1 ff1e::1")) {
			r.wantForward("up", ask(group), "lan stub")
			r.want(joinPrunes, joinG1)
		}
	})
}

func TestInterfacesThatComeLateAndGo(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.reload()
		r.setLink("stub", pim.Link{Up: true, MTU: 1500}) // without an address yet
		r.wait(time.Hour)
		r.want(packets)
		for range 2 {
			r.withMember()
			r.wantForward("up", r.group(1), "stub")
			r.setLink("stub", pim.Link{})
			r.want(packets, pruneG1)
			r.wantForward("stub", r.group(1), rejected)
		}
	})
}

func TestAllTheInterfacesThatATableHolds(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		for len(r.config.Interfaces) < mfib.MaxIfaces {
			r.config.Interfaces = append(r.config.Interfaces, pim.Interface{Name: fmt.Sprint("eth", len(r.config.Interfaces))})
		}
		r.startBelowDF()
		downstream := r.config.Names()[1:]
		for _, name := range downstream {
			r.host(name).listens(r.group(1))
		}
		r.want(joinPrunes, joinG1)
		r.wantForward("up", r.group(1), strings.Join(downstream, " "))
	})
}
