package pim_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

// Each term of olist(S,G), alone and against the others.
func TestSSBidirOlist(t *testing.T) {
	for name, c := range map[string]struct {
		router string
		host   gmp.RecordType // of S1
		s1, s2 string
		up     string
	}{
		"joins(S,G)":                   {"+1", 0, "lan", "", "Join(S1,G1)"},
		"joins(*,G)":                   {"+*", 0, "lan", "lan", "Join(*,G1)"},
		"prunes(S,G,rpt)":              {"+* -1rpt", 0, "", "lan", "Join(*,G1) Prune(S1,G1,rpt)"},
		"joins(S,G) beats a prune":     {"+* +1 -1rpt", 0, "lan", "lan", "Join(*,G1)"},
		"pim_include(S,G)":             {"", gmp.IsInclude, "lan", "", "Join(S1,G1)"},
		"pim_exclude(S,G)":             {"", gmp.IsExclude, "", "lan", "Join(*,G1) Prune(S1,G1,rpt)"},
		"a member beats a prune":       {"+* -1rpt", gmp.IsInclude, "lan", "lan", "Join(*,G1)"},
		"joins(*,G) beats an exclude":  {"+*", gmp.IsExclude, "lan", "lan", "Join(*,G1)"},
		"joins(S,G) beats an exclude":  {"+1", gmp.IsExclude, "lan", "lan", "Join(*,G1)"},
		"a prune and an exclude agree": {"+* -1rpt", gmp.IsExclude, "", "lan", "Join(*,G1) Prune(S1,G1,rpt)"},
	} {
		t.Run(name, func(t *testing.T) {
			ssInBothFamilies(t, func(r *ssRig) {
				r.start()
				r.asks(r.capable(r.peer("lan", 1)), c.router)
				if c.host != 0 {
					r.report("lan", c.host, 1)
				}
				r.wantOut("up", c.s1, c.s2)
				r.wantOut("stub", strings.TrimSpace("up "+c.s1), strings.TrimSpace("up "+c.s2))
				r.wantOut("lan", "up", "up")
				r.lines = nil
				r.wait(time.Minute)
				r.wantUp(c.up)

				r.wait(5 * time.Minute) // nobody repeats anything
				r.wantRoutes(0)
			})
		})
	}
}

func TestSSBidirHelloOption(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		want := func(options string) {
			r.t.Helper()
			if got := r.options(); got != options {
				r.t.Errorf("the Hello has the options %s, want %s", got, options)
			}
		}
		r.start()
		r.includes("stub", 1)
		r.wantUp("Join(S1,G1)")
		want("[{62372 []}]")

		r.config.SSBidir.HelloOption = 65001
		r.reload()
		want("[{65001 []}]")
		r.wantUp("Join(*,G1) Prune(S1,G1)")
		r.df.says(ssHello(1, wire.Option{Type: 65001, Value: []byte{1}})) // somebody else's use of the number
		r.wantUp()
		r.df.says(ssHello(1, wire.Option{Type: 65001}))
		r.wantUp("Join(S1,G1) Prune(*,G1)")

		r.config.Ranges[0].Mode = pim.Bidir
		r.reload()
		want("[]")
	})
}

func TestSSBidirSourceEntriesNeedTheBBitAndASource(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		below := r.capable(r.peer("lan", 1))
		noB, noSource := r.message(below.self(), "+1 -2rpt"), r.message(below.self(), "+1 +2")
		noB.Groups[0].Group.Bidir = false
		noSource.Groups[0].Joins[0].Addr, noSource.Groups[0].Joins[1].Addr = r.group(2), r.unspecified()
		r.wantNoChange(func() { below.says(noB); below.says(noSource) })
		r.wantRefused("lan", counts{"malformed": 4})
	})
}

// RFC 5015 figure 1 for (S,G), as the mode feeds it.
func TestSSBidirDownstreamSourceJoins(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		leaving, staying := r.capable(r.peer("lan", 1)), r.capable(r.peer("lan", 2))
		r.asks(leaving, "+1 +2")
		r.wantUp("Join(S1,G1) Join(S2,G1)")
		r.asks(leaving, "-1 -2")
		r.wait(ssPending - 1)
		r.wantOut("up", "lan", "lan")
		r.asks(staying, "+1")
		r.wait(1)
		r.wantOut("up", "lan", "")
		r.want(joinPrunes, "lan: join-prune to self: Prune(S2,G1)", "up: join-prune to up.1: Prune(S2,G1)")
		r.wait(210 * time.Second)
		r.wantRoutes(0)
	})
}

func TestSSBidirDownstreamRPTPrunes(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		pruning, other := r.capable(r.peer("lan", 1)), r.capable(r.peer("lan", 2))
		r.asks(pruning, "+* -1rpt -2rpt -3rpt -4rpt")
		r.wait(ssPending - 1)
		r.wantOut("up", "lan", "lan", "lan", "lan")
		r.asks(other, "+1rpt")
		r.wait(1)
		r.wantOut("up", "lan", "", "", "")
		r.wantUp("Join(*,G1)", "Prune(S2,G1,rpt) Prune(S3,G1,rpt) Prune(S4,G1,rpt)")

		r.asks(other, "+* -2rpt -3rpt") // End of Message ends the Prune of S4
		r.wantOut("up", "lan", "", "", "lan")
		r.wantUp("Join(S4,G1,rpt)")
		r.asks(other, "+3rpt")
		r.wantOut("up", "lan", "", "lan", "lan")
		r.wantRoutes(2)
	})
}

func TestSSBidirStopBeingDF(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		rival := r.capable(r.peer("lan", 1))
		r.asks(rival, "+* +1 -2rpt")
		r.includes("lan", 3)
		r.lines = nil
		rival.wins(10)
		r.wantOut("up", "", "", "")
		r.wantUp("Prune(*,G1)")
		r.wantRoutes(2) // the member is remembered, and what routers asked for is not

		rival.goodbye()
		r.wait(time.Second)
		r.wantOut("up", "", "", "lan")
		r.wantUp("Join(S3,G1)")
	})
}

// RFC 5015 figure 2 for (S,G), as the mode feeds it.
func TestSSBidirUpstreamSourceJoins(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		other := r.capable(r.peer("up", 2))
		r.includes("stub", 1, 2)
		r.wantUp("Join(S1,G1) Join(S2,G1)")
		r.asksDF(other, "+1")
		r.wait(time.Minute)
		r.wantUp("Join(S2,G1)")

		r.asksDF(other, "-* -2 -3 -1rpt")
		other.says(r.message(r.peer("up", 3), "-1"))
		r.wait(ssOverride)
		r.wantUp("Join(S2,G1)")
		r.wantRoutes(3)
	})
}

func TestSSBidirOverridesAnRPTPrune(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		other := r.capable(r.peer("up", 2))
		r.excludes("stub", 1)
		r.lines = nil
		r.asksDF(other, "+* -1rpt -2rpt -3rpt")
		r.asksDF(r.capable(r.peer("up", 3)), "+3rpt")
		other.says(r.message(r.peer("up", 3), "-4rpt"))
		r.wantOut("up", "", "stub", "stub")
		r.wantRoutes(3)
		r.wait(ssOverride)
		r.wantUp("Join(S2,G1,rpt)")
		r.wantRoutes(2)
	})
}

func TestSSBidirWithholdsAnOverriddenPrune(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		other := r.capable(r.peer("up", 2))
		r.excludes("stub", 1, 2)
		r.wantUp("Join(*,G1) Prune(S1,G1,rpt) Prune(S2,G1,rpt)")
		r.asksDF(other, "+1rpt")
		r.wait(time.Minute)
		r.wantUp("Join(*,G1) Prune(S2,G1,rpt)")
		r.wait(24 * time.Second)
		r.wantUp("Prune(S1,G1,rpt)")

		r.asksDF(other, "+1rpt")
		r.asksDF(other, "-*")
		r.wait(ssOverride)
		r.wantUp("Join(*,G1) Prune(S1,G1,rpt) Prune(S2,G1,rpt)")
	})
}

func TestSSBidirRepeatsItselfToARestartedDF(t *testing.T) {
	for record, want := range map[gmp.RecordType]string{gmp.IsInclude: "Join(S1,G1)", gmp.IsExclude: "Join(*,G1) Prune(S1,G1,rpt)"} {
		ssInBothFamilies(t, func(r *ssRig) {
			r.start()
			r.report("stub", record, 1)
			r.wantUp(want)
			r.asksDF(r.capable(r.peer("up", 2)), "+1rpt")
			r.df.says(ssHello(2, wire.Option{Type: ssOption}))
			r.df.wins(10)
			r.wait(ssOverride)
			r.wantUp(want)
		})
	}
}

func TestSSBidirBehindAPlainDF(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		r.df.hello()
		r.includes("stub", 1)
		r.wantUp("Join(*,G1)")
		r.wantOut("up", "stub", "")

		r.capable(r.df)
		r.wantUp("Join(S1,G1) Prune(*,G1)")
		r.df.hello()
		r.wantUp("Join(*,G1) Prune(S1,G1)")

		r.excludes("lan", 2)
		r.wantUp()
		r.wantOut("up", "lan stub", "")
		r.includes("up", 3) // where another router is DF
		r.report("lan", gmp.Allow, 2)
		r.report("lan", gmp.ToInclude)
		r.report("stub", gmp.Block, 1)
		r.wait(ssLeave)
		r.wantUp("Prune(*,G1)")
		r.wantRoutes(2)
	})
}

func TestSSBidirTakesADFForPlainUntilItsHello(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		r.includes("stub", 1)
		next, pass := r.peer("up", 2), r.election(wire.Pass, 10)
		pass.Target, pass.TargetMetric = next.addr, metric(5)
		r.df.says(pass)
		r.want("to up.2", "up: join-prune to up.2: Join(*,G1)")
		r.capable(next)
		r.want(joinPrunes, "up: join-prune to up.2: Join(S1,G1) Prune(*,G1)")
	})
}

func TestSSBidirBesideAPlainNeighbor(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		r.capable(r.peer("up", 2)) // one capable neighbour is not enough
		plain := r.peer("up", 3).hello()
		r.includes("stub", 1)
		r.wantUp("Join(S1,G1)")
		r.excludes("stub", 2)
		r.wantUp("Join(*,G1) Prune(S1,G1)")
		plain.goodbye()
		r.wantUp("Prune(S2,G1,rpt)")
		plain.hello()
		r.wantUp("Join(S2,G1,rpt)")
		r.wantOut("up", "stub", "")
	})
}

func TestSSBidirDFIgnoresRPTPrunesBesideAPlainNeighbor(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		r.peer("lan", 2).hello()
		r.asks(r.capable(r.peer("lan", 1)), "+* -1rpt")
		r.wait(2 * ssPending)
		r.wantOut("up", "lan")
	})
}

// A Hello speaks for the router and not for a range.
func TestSSBidirRouterServesSourceEntriesInItsPlainRanges(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.config.Ranges = append(r.config.Ranges, pim.Range{Groups: r.plan.Groups(1), Mode: pim.SSBidir, RP: r.rpa})
		r.config.Ranges[0].Mode = pim.Bidir
		r.start()
		r.wantElections(r.rpa, "up lose up.1", "lan win self", "stub win self")
		r.asks(r.capable(r.peer("lan", 1)), "+1")
		r.wantUp("Join(*,G1)")
		r.excludes("stub", 2)
		r.wantOut("up", "lan stub", "stub")

		r.asksDF(r.capable(r.peer("up", 2)), "+* -2rpt")
		r.wait(ssOverride)
		r.wantUp("Join(S2,G1,rpt)")
	})
}

func TestSSBidirChangeOfMode(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		r.includes("stub", 1)
		r.asks(r.capable(r.peer("lan", 1)), "+* -1rpt -2rpt")
		r.wantNoChange(r.reload)
		r.lines = nil

		r.config.Ranges[0].Mode = pim.Bidir
		r.reload()
		r.wantOut("up", "lan stub", "lan stub")
		r.wantUp("Join(S2,G1,rpt)")
		r.wantRoutes(1)

		r.config.Ranges[0].Mode = pim.SSBidir
		r.reload()
		r.wantOut("up", "lan stub", "lan")
		r.wantRoutes(2)

		r.config.Ranges = nil
		r.reload()
		r.wantUp("Prune(*,G1)")
		r.wantRoutes(0)
	})
}

func TestSSBidirChangeOfRP(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		next := r.capable(r.peer("lan", 1))
		r.includes("stub", 1)
		r.asks(next, "+2")
		r.lines = nil

		r.rpa = r.remote("RPB", 2)
		r.routes[r.rpa], r.config.Ranges[0].RP = next.gateway(20), r.rpa
		r.reload()
		r.wantUp("Prune(S1,G1) Prune(S2,G1)")
		next.wins(10)
		r.wait(time.Second)
		r.want(joinPrunes, "lan: join-prune to lan.1: Join(S1,G1)")
		r.wantOut("lan", "stub", "")
		r.wantRoutes(2)
	})
}

func TestSSBidirFollowsTheBSR(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.config.Discovery.LearnedBidir = pim.SSBidir
		b := newBSRRig(r.rig).begin()
		r.df = r.capable(b.up)
		r.includes("stub", 1)
		for n, before := range [][]string{nil, {"Prune(S1,G1)"}} {
			rp := b.rp(n+1, 0)
			b.announces(b.bidir(0, rp))
			r.rpa = rp.Addr
			r.wantUp(before...)
			r.df.wins(10)
			r.wait(time.Second)
			r.wantUp("Join(S1,G1)")
			r.wantOut("up", "stub", "")
		}
		announced := r.options()

		b.announces(b.bidir(0)) // the range has no RP left
		r.wantUp("Prune(S1,G1)")
		r.wantRoutes(0)
		if announced != "[{62372 []}]" || r.options() != "[]" {
			r.t.Errorf("the Hello had the options %s, and has %s", announced, r.options())
		}
	})
}

func TestSSBidirShutdown(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.config.SSBidir.SourcesPerInterface = 1
		r.start()
		r.includes("stub", 1, 2) // one waits for room
		r.lines = nil
		r.Shutdown(r.now)
		r.wantUp("Prune(S1,G1)")
		if _, timer := r.Deadline(); timer || r.table.Len() > 0 {
			r.t.Errorf("%d routes are left; a timer runs: %t", r.table.Len(), timer)
		}
	})
}

// The (*,G) route must not change while a source that it would mistreat has none.
func TestSSBidirOrderOfTableWrites(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		r.includes("stub", 1)
		r.lines = nil
		r.excludes("stub", 2)
		key := func(n int) string { return mfib.GroupKey(r.s(n), r.group(1)).String() }
		r.want("^table", "table: set "+key(2), "table: set G1", "table: delete "+key(1))
	})
}

func TestSSBidirDFChangeIsOneWrite(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		r.start()
		r.includes("stub", 1, 2)
		r.lines = nil
		r.capable(r.peer("stub", 1)).wins(10)
		if lines := r.take("^table"); lines[0] != "table: tree 1, RPF [up], DF [lan]" {
			r.t.Errorf("the table got %q", lines)
		}
		r.wantOut("up", "", "")
		r.wantOut("stub", rejected, rejected)
	})
}

func TestSSBidirDescribesSources(t *testing.T) {
	ssInBothFamilies(t, func(r *ssRig) {
		want := func(source netip.Addr, want string) {
			r.t.Helper()
			s, _ := r.Route(mfib.GroupKey(source, r.group(1)))
			if got := fmt.Sprint(s.Mode, " ", s.Joined, s.Flags, s.Out, s.Downstream); got != want {
				r.t.Errorf("got  %s\nwant %s", got, want)
			}
		}
		r.start()
		below, other := r.capable(r.peer("lan", 1)), r.capable(r.peer("up", 2))
		r.includes("stub", 1)
		r.asks(below, "+1")
		want(r.s(1), "ssbidir true [] [up lan stub] [{stub member 0} {lan join 210}]")
		want(netip.Addr{}, "ssbidir false [] [up] []")
		want(r.s(9), " false [] [] []")

		r.excludes("stub", 2)
		r.asks(below, "+* -2rpt")
		r.asksDF(other, "-3rpt")
		want(r.s(2), "ssbidir false [rpt-pruned] [up] [{stub excluded 0} {lan rpt-prune 210}]")
		want(r.s(3), "ssbidir false [overriding] [up lan stub] []")
		other.hello()
		want(netip.Addr{}, "ssbidir true [plain-neighbor] [up lan stub] [{stub member 0} {lan join 210}]")
		r.df.hello()
		want(r.s(2), "ssbidir false [plain-df] [up] [{stub excluded 0} {lan rpt-prune 210}]")
	})
}
