package pim_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"ramify/pim"
	"ramify/pim/status"
	"ramify/pim/wire"
)

// An outcome is the state with PLT, what is sent at once, and after "then" what
// OT and GRT send in the next three seconds.
func TestDenseUpstreamTable(t *testing.T) {
	sibling, other := func(r dmRig) peer { return r.peer("side", 1) }, func(r dmRig) peer { return r.peer("side", 8) }
	pruned := func(r dmRig) {
		r.among(sibling(r), other(r))
		r.arrives("side")
		r.wait(10 * time.Second)
	}
	seePrune := func(r dmRig) { r.tellFor(210, sibling(r), r.toS, "-S") }
	const (
		f, p, p0, ap = "F", "P 200s", "P", "AP then graft to side.9 Join"
		prune        = "P 210s: side.9 Prune"
		graft        = "AP: graft to side.9 Join then graft to side.9 Join"
		regraft      = "AP: graft to side.8 Join then graft to side.8 Join"
		override     = "F then side.9 Join"
		overrideAP   = "AP then side.9 Join, graft to side.9 Join"
		na           = notApplicable
	)
	figure{
		states: []figureState{
			{"Forwarding", func(r dmRig) { r.among(sibling(r), other(r)); r.member(); r.arrives("side") }},
			{"Pruned", pruned},
			{"Pruned without PLT", func(r dmRig) {
				r.config.Dense.PruneLimit = time.Second
				pruned(r)
				r.config.Dense.PruneLimit = 0
				r.reload()
			}},
			{"AckPending", func(r dmRig) { pruned(r); r.member() }},
		},
		rows: []figureRow{
			{"data", func(r dmRig) { r.arrives("side") }, []string{f, p, prune, ap}},
			{"State Refresh with P", func(r dmRig) { r.toS.says(r.stateRefresh(20, true)) }, []string{override, "P 210s", "P 210s", overrideAP}},
			{"State Refresh without P", func(r dmRig) { r.toS.says(r.stateRefresh(20, false)) }, []string{f, p, prune, f}},
			{"see Prune, and OT expires", seePrune, []string{override, p, p0, overrideAP}},
			{"see Prune to another", func(r dmRig) { r.tellFor(210, sibling(r), other(r), "-S") }, []string{override, p, p0, overrideAP}},
			{"see Join", func(r dmRig) { seePrune(r); r.tell(other(r), r.toS, "+S") }, []string{f, p, p0, ap}},
			{"see Join to another", func(r dmRig) { seePrune(r); r.tell(sibling(r), other(r), "+S") }, []string{override, p, p0, overrideAP}},
			{"olist empties", func(r dmRig) { seePrune(r); r.noMember() }, []string{prune, na, na, prune}},
			{"olist fills", dmRig.member, []string{na, graft, graft, na}},
			{"the next hop changes", func(r dmRig) { r.reroute(r.s, via(other(r), 30)) }, []string{regraft, p0, p0, regraft}},
			{"an Assert changes RPF'", func(r dmRig) { r.assertSource(other(r), 10) }, []string{regraft, p0, p0, regraft}},
			{"RPF' changes and olist empties", func(r dmRig) {
				r.config.Interfaces[3].Boundary = []netip.Prefix{r.plan.Groups(0)} // or side would be flooded
				r.routes[r.s] = via(r.peer("stub", 9), 30)
				r.reload()
				r.reroute(r.s, r.routes[r.s])
			}, []string{p0, na, na, p0}},
			{"S becomes directly connected", func(r dmRig) { r.reroute(r.s, pim.Route{Interface: "side"}) }, []string{f, f, f, f}},
			{"GRT expires", func(r dmRig) { r.wait(3 * time.Second) }, []string{na, na, na, graft}},
			{"Graft-Ack", func(r dmRig) { r.acknowledges(r.toS) }, []string{f, p, p0, f}},
			{"Graft-Ack from another", func(r dmRig) { r.acknowledges(other(r)) }, []string{f, p, p0, ap}},
			{"RPF' restarts", func(r dmRig) { r.toS.says(denseHello(2)) }, []string{f, p0, p0, ap}},
		},
		outcome: func(r dmRig) string {
			route, _ := r.Route(r.sourceKey())
			state := map[string]string{"[]": "F", "[pruned]": "P", "[grafting]": "AP"}[fmt.Sprint(route.Flags)]
			if route.PruneLimit > 0 {
				state += fmt.Sprintf(" %gs", route.PruneLimit)
			}
			state = withSent(state, ": ", r.sentOn("side"))
			r.wait(3 * time.Second)
			return withSent(state, " then ", r.sentOn("side"))
		},
	}.test(t)
}

// An outcome is the state of lan with its timer, where a packet goes, and what is sent there.
func TestDenseDownstreamTable(t *testing.T) {
	noInfo := func(r dmRig) { r.among(r.below, r.peer("lan", 2)); r.arrives("side") }
	pending := func(r dmRig) { noInfo(r); r.prunes(r.below); r.wait(time.Second) }
	const (
		ni, pp, p = "noinfo [lan]", "prune-pending 2s [lan]", "pruned 200s []"
		acked     = ni + ": graft-ack to lan.1 Join"
		refresh   = ": state-refresh 110/30 /24 TTL 9"
		na        = notApplicable
	)
	figure{
		states: []figureState{{"NoInfo", noInfo}, {"PrunePending", pending}, {"Pruned", func(r dmRig) { pending(r); r.wait(9 * time.Second) }}},
		rows: []figureRow{
			{"Prune", func(r dmRig) { r.prunes(r.below) }, []string{"prune-pending 3s [lan]", pp, "pruned 210s []"}},
			{"a shorter Prune", func(r dmRig) { r.tellFor(100, r.below, r.below.self(), "-S") }, []string{"prune-pending 3s [lan]", pp, p}},
			{"Prune to another", func(r dmRig) { r.tell(r.below, r.peer("lan", 2), "-S") }, []string{ni, pp, p}},
			{"Join", func(r dmRig) { r.ask("+S") }, []string{ni, ni, ni}},
			{"Join to another", func(r dmRig) { r.tell(r.below, r.peer("lan", 2), "+S") }, []string{ni, pp, p}},
			{"Graft", func(r dmRig) { r.grafts(r.below) }, []string{acked, acked, acked}},
			{"PPT expires", func(r dmRig) { r.wait(2 * time.Second) }, []string{na, "pruned 207s []: self Prune", na}},
			{"PT expires", func(r dmRig) { r.wait(200 * time.Second) }, []string{na, na, ni}},
			{"it becomes the RPF interface", func(r dmRig) {
				r.reroute(r.s, via(r.below, 30))
				r.prunes(r.peer("lan", 2))
				r.lines = nil
			}, []string{"noinfo [side]", "noinfo [side]", "noinfo [side]"}},
			{"send State Refresh", func(r dmRig) { r.toS.says(r.stateRefresh(20, false)) }, []string{ni + refresh + " O", pp + refresh + " O", "pruned 210s []" + refresh + " P O"}},
			{"a neighbor restarts", func(r dmRig) { r.below.says(denseHello(2)) }, []string{ni, ni, ni}},
			{"a neighbor appears", func(r dmRig) { r.peer("lan", 3).hello() }, []string{ni, ni, ni}},
			{"a neighbor goes", func(r dmRig) { r.below.goodbye() }, []string{ni, pp, p}},
		},
		outcome: func(r dmRig) string {
			route, _ := r.Route(r.sourceKey())
			return withSent(fmt.Sprint(r.pruneState("lan"), " ", route.Out), ": ", r.sentOn("lan"))
		},
	}.test(t)
}

// An outcome is the times, in seconds, at which State Refreshes leave after the event.
func TestDenseOriginationTable(t *testing.T) {
	notOriginator := func(r dmRig) {
		r.sourceOn("stub")
		r.among()
		r.tell(r.toS, r.toS.self(), "-S") // so that there is state
	}
	figure{
		states: []figureState{{"NotOriginator", notOriginator}, {"Originator", func(r dmRig) { notOriginator(r); r.arrives("stub"); r.wait(100 * time.Second) }}},
		rows: []figureRow{
			{"data", func(r dmRig) { r.arrives("stub") }, []string{"[60 120 180]", "[20 80 140 200]"}},
			{"data on another link", func(r dmRig) { r.arrives("lan") }, []string{"[]", "[20 80]"}},
			{"SRT and then SAT expire", func(dmRig) {}, []string{"[]", "[20 80]"}},
			{"S is no longer directly connected", func(r dmRig) {
				hostRoute := via(r.peer("stub", 9), 30)
				hostRoute.PrefixLen = uint8(r.s.BitLen())
				r.reroute(r.s, hostRoute)
				r.arrives("stub")
			}, []string{"[]", "[]"}},
			{"State Refresh is turned off", func(r dmRig) { r.config.Dense.NoStateRefresh = true; r.reload(); r.arrives("stub") }, []string{"[]", "[]"}},
		},
		outcome: func(r dmRig) string {
			var times []int
			for second := 10; second <= 400; second += 10 {
				r.wait(10 * time.Second)
				for range r.take(dmRefreshes) {
					times = append(times, second)
				}
			}
			return fmt.Sprint(times)
		},
	}.test(t)
}

// An outcome is the state of lan with its winner and timer, and what is sent there.
// This router's metric is 110/30, and the winner's in Loser 110/20.
func TestDenseAssertTable(t *testing.T) {
	rival, third := func(r dmRig) peer { return r.peer("lan", 2) }, func(r dmRig) peer { return r.peer("lan", 3) }
	noInfo := func(r dmRig) { r.among(r.below, rival(r), third(r)); r.member(); r.arrives("side") }
	const (
		ni, w, l = "noinfo", "winner self 170s", "loser lan.2 170s"
		asserts  = ": assert 110/30"
		wins     = "winner self 180s" + asserts
		loses    = "loser lan.2 180s: lan.2 Prune"
		losesSR  = "loser lan.2 150s: lan.2 Prune"
		toThird  = "loser lan.3 180s: lan.3 Prune"
		ack      = "graft-ack to lan.1 Join"
		refresh  = ": state-refresh 110/30 /24 TTL 9"
		graft    = "graft to lan.1 Join"
		na       = notApplicable
	)
	figure{
		states: []figureState{
			{"NoInfo", noInfo},
			{"Winner", func(r dmRig) { noInfo(r); r.arrives("lan"); r.wait(10 * time.Second) }},
			{"Loser", func(r dmRig) { noInfo(r); r.assertSource(rival(r), 20); r.wait(10 * time.Second) }},
		},
		rows: []figureRow{
			{"data", func(r dmRig) { r.arrives("lan") }, []string{wins, wins, l}},
			{"inferior Assert from the rival", func(r dmRig) { r.assertSource(rival(r), 40) }, []string{wins, wins, ni}},
			{"inferior State Refresh from the rival", func(r dmRig) { rival(r).says(r.stateRefresh(40, false)) }, []string{wins, wins, ni}},
			{"AssertCancel from the rival", func(r dmRig) { r.cancels(rival(r)) }, []string{wins, wins, ni}},
			{"inferior Assert from a third", func(r dmRig) { r.assertSource(third(r), 40) }, []string{wins, wins, l}},
			{"inferior State Refresh from a third", func(r dmRig) { third(r).says(r.stateRefresh(40, false)) }, []string{wins, wins, l}},
			{"a tie with a lower address", func(r dmRig) { r.assertSource(third(r), 30) }, []string{wins, wins, l}},
			{"preferred Assert", func(r dmRig) { r.assertSource(rival(r), 20) }, []string{loses, loses, "loser lan.2 180s"}},
			{"preferred Assert from a third", func(r dmRig) { r.assertSource(third(r), 10) }, []string{toThird, toThird, toThird}},
			{"preferred Assert with the R bit", func(r dmRig) {
				third(r).says(&wire.Assert{Group: r.encoded(), Source: r.s, RPT: true, Metric: metric(10)})
			}, []string{toThird, toThird, toThird}},
			{"preferred State Refresh with P", func(r dmRig) { rival(r).says(r.stateRefresh(20, true)) }, []string{losesSR, losesSR, "loser lan.2 150s"}},
			{"preferred State Refresh without P", func(r dmRig) { rival(r).says(r.stateRefresh(20, false)) }, []string{losesSR, losesSR, losesSR}},
			{"send State Refresh", func(r dmRig) { r.toS.says(r.stateRefresh(20, false)) }, []string{ni + refresh + " O", "winner self 150s" + refresh, l}},
			{"AT expires", func(r dmRig) { r.wait(170 * time.Second) }, []string{na, ni, ni}},
			{"CouldAssert turns false", func(r dmRig) { r.reroute(r.s, via(r.below, 30)) }, []string{ni + ": " + graft, ni + ": assert cancel, " + graft, ni + ": " + graft}},
			{"CouldAssert turns true", func(r dmRig) {
				r.reroute(r.s, via(r.below, 30))
				r.assertSource(rival(r), 20)
				r.wantAsserts(r.sourceKey(), "lan loser lan.2 180s")
				r.lines = nil
				r.reroute(r.s, via(r.toS, 30))
			}, []string{ni, na, ni}},
			{"our metric becomes the better", func(r dmRig) { r.reroute(r.s, via(r.toS, 10)) }, []string{ni, w, ni}},
			{"the rival's NLT expires", func(r dmRig) { rival(r).goodbye() }, []string{ni, w, ni}},
			{"the rival restarts", func(r dmRig) { rival(r).says(denseHello(2)) }, []string{ni, w, ni}},
			{"Prune", func(r dmRig) { r.prunes(r.below) }, []string{ni, w, l + asserts}},
			{"Join", func(r dmRig) { r.ask("+S") }, []string{ni, w, l + asserts}},
			{"Graft", func(r dmRig) { r.grafts(r.below) }, []string{ni + ": " + ack, w + ": " + ack, l + asserts + ", " + ack}},
		},
		outcome: func(r dmRig) string {
			route, _ := r.Route(r.sourceKey())
			state, out := ni, "[lan stub]"
			for _, a := range route.Asserts {
				state = fmt.Sprintf("%s %s %gs", a.State, r.name(a.Winner), a.Expires)
			}
			if route.RPF == "lan" {
				out = "[stub side]"
			} else if state[0] == 'l' {
				out = "[stub]"
			}
			if fmt.Sprint(route.Out) != out || len(route.Flags) > 0 && route.Flags[0] != status.FlagGrafting {
				r.t.Errorf("in %s the flow goes to %v, with the flags %v", state, route.Out, route.Flags)
			}
			return withSent(state, ": ", r.sentOn("lan"))
		},
	}.test(t)
}
