package pim_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"ramify/internal/packet/gmp"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/status"
	"ramify/pim/wire"
)

const (
	joinG1  = "up: join-prune to up.1: Join(*,G1)"
	pruneG1 = "up: join-prune to up.1: Prune(*,G1)"
)

func TestForwardingRules(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.startBelowDF()
		g, below := r.group(1), r.peer("lan", 1).hello()
		r.host("stub").listens(g)
		below.joins(below.self(), g)
		r.want(joinPrunes, joinG1)
		r.wantForward("up", g, "lan stub")
		r.wantForward("lan", g, "up stub")
		r.wantForward("stub", g, "up lan")

		r.host("lan").listens(g)
		below.wins(10) // only the DF serves a link, in either direction
		r.wantForward("up", g, "stub")
		r.wantForward("lan", g, rejected)
	})
}

func TestSourceOnlyBranchHasNoGroupState(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.startBelowDF()
		r.wantForward("stub", r.group(1), "up")
		r.wantForward("up", r.group(1), "")
		r.wantForward("stub", r.group(1001), noRoute)

		r.host("lan").listens(r.group(1))
		r.host("lan").leaves(r.group(1))
		r.wait(2 * time.Second)
		r.want(joinPrunes, joinG1, pruneG1)
		r.wantForward("stub", r.group(1), "up")
		if r.table.Len() != 1 || len(r.Keys()) != 1 {
			r.t.Errorf("%d routes in the table, and %v; want the range alone", r.table.Len(), r.Keys())
		}
	})
}

func TestAnySourceFilterJoinsTheGroup(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.startBelowDF()
		r.receive(r.host("lan").report(gmp.V3, gmp.Allow, r.group(1), r.rpa))
		r.receive(r.host("stub").report(gmp.V3, gmp.IsExclude, r.group(1), r.source()))
		r.wantForward("up", r.group(1), "lan stub")
	})
}

func TestRPLink(t *testing.T) {
	for name, station := range map[string]int{"a phantom": 254, "a neighbor": 1, "this router": thisRouter} {
		t.Run("the RPA is "+name, func(t *testing.T) {
			inBothFamilies(t, func(r *rig) {
				r.rpa = r.named("RPA", r.peer("up", station).global)
				r.config.Ranges[0].RP = r.rpa
				if r.routes[r.rpa] = (pim.Route{Interface: "up"}); station == thisRouter {
					r.routes[r.rpa] = pim.Route{Interface: "lo", Local: true}
				}
				r.start()
				r.want("^up" + elections)
				r.peer("up", 1).hello().wins(0)
				r.want("^up"+elections, "up: winner "+r.name(r.rpa)+" 0/0") // it must not be DF there
				r.host("lan").listens(r.group(1))
				r.wait(2 * time.Minute)
				r.want("^up" + elections + "|" + joinPrunes)
				r.wantElections(r.rpa, "up rpl", "lan win self", "stub win self")
				r.wantForward("stub", r.group(1), "up lan")
				r.wantForward("up", r.group(1), "lan")
				r.wantForward("stub", r.group(2), "up")
			})
		})
	}
}

func TestRPAOnALoopback(t *testing.T) {
	for name, local := range map[string]bool{"its address": true, "a phantom in its subnet": false} {
		t.Run(name, func(t *testing.T) {
			inBothFamilies(t, func(r *rig) {
				r.routes[r.rpa] = pim.Route{Interface: "lo", Local: local}
				r.start()
				r.wantElections(r.rpa, "up win self", "lan win self", "stub win self")
				r.host("lan").listens(r.group(1))
				r.want(joinPrunes)
				r.wantForward("up", r.group(1), "lan")
				r.wantForward("stub", r.group(2), "")
			})
		})
	}
}

func TestPathThatMulticastCannotFollow(t *testing.T) {
	for problem, breakIt := range map[string]func(*rig){
		"no route":                 func(r *rig) { r.reroute(r.rpa, pim.Route{}) },
		"PIM does not run on eth9": func(r *rig) { r.reroute(r.rpa, r.peer("eth9", 1).gateway(1)) },
		"up is down or has no ":    func(r *rig) { r.setLink("up", pim.Link{}) },
	} {
		t.Run(problem, func(t *testing.T) {
			inBothFamilies(t, func(r *rig) {
				r.startBelowDF()
				breakIt(r)
				r.wantForward("lan", r.group(1), rejected)
				r.wait(time.Hour)
				offer := "lan: offer RPA infinite"
				r.want("^lan"+elections, offer, offer, offer)
				if p := r.Ranges()[0].Path; p.Metric != nil || !strings.HasPrefix(p.Problem, problem) {
					r.t.Errorf("the path is %+v", p)
				}
			})
		})
	}
}

func TestSeveralRPAs(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		second, above := r.remote("RPA2", 2), r.peer("lan", 1)
		r.routes[second] = above.gateway(30)
		r.config.Ranges = append(r.config.Ranges,
			pim.Range{Groups: r.plan.Groups(1), Mode: pim.Bidir, RP: second},
			pim.Range{Groups: mfib.GroupKey(netip.Addr{}, r.group(2)).Groups, Mode: pim.Bidir, RP: second})
		r.startBelowDF()
		above.hello().says(&wire.Election{Subtype: wire.Winner, RPA: second, Metric: metric(20)})
		r.wantElections(r.rpa, "up lose up.1", "lan win self", "stub win self")
		r.wantElections(second, "up win self", "lan lose lan.1", "stub win self")

		for _, g := range []int{1, 2, 1001} {
			r.host("stub").listens(r.group(g))
		}
		r.want(joinPrunes, joinG1, "lan: join-prune to lan.1: Join(*,G2)", "lan: join-prune to lan.1: Join(*,G1001)")
		r.wantForward("stub", r.group(1), "up")
		r.wantForward("up", r.group(1001), "lan stub")

		// A range of one group outlasts that group's state.
		r.host("stub").leaves(r.group(2))
		r.wait(2 * time.Second)
		r.wantForward("up", r.group(2), "lan")
	})
}

func TestTableChangesBeforeThePassLeaves(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.startBelowDF()
		g, below := r.group(1), r.peer("lan", 2).hello()
		below.joins(below.self(), g)
		r.peer("lan", 1).hello().offers(10)
		r.wait(time.Second - 1)
		r.wantForward("up", g, "lan")
		r.lines = nil
		r.wait(1)
		r.want("^(table|lan|up): ",
			"table: tree 1, RPF [up], DF [stub]",
			"lan: pass RPA 110/20 to lan.1 110/10",
			"table: delete G1", // Stop Being DF
			pruneG1)
	})
}

func TestJoinBeforeThePass(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.startBelowDF()
		g, old, below := r.group(1), r.peer("lan", 1).hello(), r.peer("lan", 2).hello()
		old.wins(30)
		below.joins(below.self(), g)
		r.want(joinPrunes)
		r.wantForward("up", g, "")

		old.says(&wire.Election{Subtype: wire.Pass, RPA: r.rpa, Metric: metric(30), Target: old.self().addr, TargetMetric: metric(20)})
		r.want(joinPrunes, joinG1)
		r.wantForward("up", g, "lan")
	})
}

func TestJoinsFollowTheDF(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		df, next := r.startBelowDF(), r.peer("up", 2).hello()
		r.host("stub").listens(r.group(1))
		df.says(&wire.Election{Subtype: wire.Pass, RPA: r.rpa, Metric: metric(10), Target: next.addr, TargetMetric: metric(5)})
		r.want(joinPrunes, joinG1, "up: join-prune to up.2: Join(*,G1)", pruneG1)

		next.goodbye()
		r.wait(offerPeriod)
		r.want("^up"+elections+"|"+joinPrunes, "up: join-prune to up.2: Prune(*,G1)", "up: offer RPA infinite")
	})
}

const offerPeriod = 100 * time.Millisecond

func TestJoinsAreRefreshedTogetherUnlessSuppressed(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		df, sibling := r.startBelowDF(), r.peer("up", 2).hello()
		for g := range 3 {
			r.host("stub").listens(r.group(1 + g))
			r.wait(100 * time.Millisecond)
		}
		r.wait(30 * time.Second)
		sibling.joins(df, r.group(2))
		r.lines = nil
		r.wait(30 * time.Second)
		r.want(joinPrunes, "up: join-prune to up.1: Join(*,G1) Join(*,G3)")
	})
}

func TestJoinOverrides(t *testing.T) {
	for name, event := range map[string]func(r *rig, df, sibling peer){
		"a Prune":     func(r *rig, df, sibling peer) { sibling.prunes(df, r.group(1)) },
		"a PruneEcho": func(r *rig, df, _ peer) { df.prunes(df, r.group(1)) },
		"a Prune to a secondary address": func(r *rig, df, sibling peer) {
			hello, secondary := helloWith(1), r.peer("up", 11)
			hello.Addresses = []netip.Addr{secondary.addr}
			df.says(hello)
			sibling.prunes(secondary, r.group(1))
		},
		"a restart of the DF": func(r *rig, df, _ peer) {
			df.says(helloWith(2))
			r.wait(offerPeriod)
			df.wins(10)
			r.wantElections(r.rpa, "up lose up.1", "lan win self", "stub win self")
		},
	} {
		t.Run(name, func(t *testing.T) {
			inBothFamilies(t, func(r *rig) {
				df := r.startBelowDF()
				r.host("stub").listens(r.group(1))
				event(r, df, r.peer("up", 2).hello())
				r.wait(2500 * time.Millisecond)
				r.want(joinPrunes, joinG1, joinG1)
			})
		})
	}
}

func TestNextHopChangeDoubtsTheDF(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.startBelowDF()
		r.reroute(r.rpa, r.peer("up", 2).gateway(20))
		r.wait(time.Second)
		offer := "up: offer RPA infinite"
		r.want(elections, offer, offer, offer)
		r.wantElections(r.rpa, "up lose", "lan win self", "stub win self")
	})
}

func TestDescribeRoute(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		df, below := r.startBelowDF(), r.peer("lan", 1).hello()
		r.host("stub").listens(r.group(1))
		below.joins(below.self(), r.group(1))
		r.wait(10 * time.Second)
		key := mfib.GroupKey(netip.Addr{}, r.group(1))
		got, _ := r.Route(key)
		all := []string{"up", "lan", "stub"}
		want := status.Route{
			Groups: key.Groups, Mode: "bidir", RP: r.rpa, RPF: "up", Upstream: df.addr, Joined: true, Accept: all, Out: all, Uptime: 10,
			Downstream: []status.Downstream{{Interface: "stub", State: "member"}, {Interface: "lan", State: "join", Expires: 200}},
		}
		if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})); diff != "" {
			r.t.Errorf("(-want +got):\n%s", diff)
		}
	})
}
