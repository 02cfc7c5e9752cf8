package pim_test

import (
	"fmt"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/pim"
)

// The faults of sparse_faults_test.go as they would show in a source-specific range.

// inSSM starts a rig whose flow is a channel.
func inSSM(t *testing.T, test func(*smRig)) {
	t.Helper()
	inSparseMode(t, func(r *smRig) {
		r.g = r.named("G1", r.group(1001))
		r.begin()
		test(r)
	})
}

func TestBetterRouteMovesAChannel(t *testing.T) {
	inSSM(t, func(r *smRig) {
		r.subscribe("stub")
		r.want(joinPrunes, smJoinSource)
		r.reroute(r.s, r.toRP.gateway(5))
		r.want(joinPrunes, "up: join-prune to up.9: Join(S,G1)", smPruneSource)
		r.wantArrival("side", rejected)
		r.wantNative("up", "stub")
	})
}

func TestAChannelsRouteReturnsBeforeTheNeighbor(t *testing.T) {
	inSSM(t, func(r *smRig) {
		r.toS.goodbye()
		r.reroute(r.s, pim.Route{})
		r.subscribe("stub")
		r.reroute(r.s, r.toS.gateway(30))
		r.wait(time.Minute)
		r.want(joinPrunes)

		r.toS.hello()
		r.want(joinPrunes, smJoinSource)
		r.wantNative("side", "stub")
	})
}

func TestANewDRServesTheSubscribersThatItHeardBefore(t *testing.T) {
	inSSM(t, func(r *smRig) {
		dr := r.peer("stub", 9).hello()
		r.subscribe("stub")
		r.arrives("side")
		r.want(smTraffic)
		dr.goodbye()
		r.want(smTraffic, smJoinSource)
		r.wantNative("side", "stub")
	})
}

func TestASourceSubscribesToItsOwnChannel(t *testing.T) {
	inSSM(t, func(r *smRig) {
		r.sourceOn("stub")
		r.subscribe("stub")
		r.subscribe("lan")
		r.wantNative("stub", "lan")
		r.want(smTraffic)
	})
}

func TestThePruneOfAChannelLeavesTimeToOverride(t *testing.T) {
	inSSM(t, func(r *smRig) {
		other := r.peer("lan", 2).hello()
		r.ask("+S")
		r.ask("-S")
		r.wait(2 * time.Second)
		r.wantArrival("side", "lan")
		r.tell(other, other.self(), "+S")
		r.wait(10 * time.Second)
		r.wantArrival("side", "lan")

		r.tell(other, other.self(), "-S")
		r.wait(4 * time.Second)
		r.wantNoState()
	})
}

func TestASubscriberKeepsTheChannelWhenAnotherLeaves(t *testing.T) {
	inSSM(t, func(r *smRig) {
		r.subscribe("stub")
		r.receive(r.peer("stub", 101).report(gmp.V3, gmp.Block, r.g, r.s))
		r.wait(time.Second)
		r.wantArrival("side", "stub")
		r.receive(r.host("stub").report(gmp.V3, gmp.IsInclude, r.g, r.s)) // its answer to the query
		r.wait(10 * time.Second)
		r.want(joinPrunes, smJoinSource)
		r.wantArrival("side", "stub")
	})
}

func TestSSMOnManyInterfacesThatComeLate(t *testing.T) {
	inSSM(t, func(r *smRig) {
		for i := range 100 {
			r.config.Interfaces = append(r.config.Interfaces, pim.Interface{Name: fmt.Sprint("late", i)})
		}
		r.reload()
		r.setLink("late99", r.link("late99"))
		r.subscribe("late99")
		r.wantArrival("side", "late99")
	})
}

func TestUnwantedChannelsNeverReachTheControlPlane(t *testing.T) {
	inSSM(t, func(r *smRig) {
		r.sourceOn("stub")
		r.flows("stub", time.Second, time.Minute)
		r.wantNoState()
		if r.want(smTraffic); r.signals > 0 {
			r.t.Errorf("%d signals", r.signals)
		}
	})
}
