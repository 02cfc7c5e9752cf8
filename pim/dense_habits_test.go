package pim_test

import (
	"strings"
	"testing"
	"time"

	"ramify/pim"
	"ramify/pim/wire"
)

var frrHello = &wire.Hello{Holdtime: new(wire.HoldForever), GenerationID: new(uint32(1))}

func TestAGraftToAllRoutersIsTakenFromANeighbor(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.among(r.below)
		r.prunes(r.below)
		r.want(dmTraffic, dmPrune)
		graft := new(wire.Graft(r.graftOf(r.below.self())))
		r.peer("lan", 2).says(graft)
		r.want(dmTraffic)
		r.below.says(graft)
		r.want(dmTraffic, "lan: graft-ack to lan.1: Join(S,G1)", dmGraft, dmJoin)
	})
}

func TestAUnicastStateRefreshIsTakenFromANeighbor(t *testing.T) {
	inDenseMode(t, func(r dmRig) {
		r.among(r.below)
		r.flows("side", time.Second, time.Second)
		from := func(p peer) pim.Packet {
			packet := p.packet(r.stateRefresh(20, false)) // with the checksum for all routers
			packet.Destination, packet.TTL = p.self().addr, 15
			return packet
		}
		r.receive(from(r.peer("side", 3)))
		r.wantRefused("side", counts{"not_neighbor": 1})
		r.want(dmRefreshes)
		if r.receive(from(r.toS)); len(r.take(dmRefreshes)) != 1 {
			r.t.Error("it was not passed on")
		}
	})
}

func TestALoserGraftsAWinnerThatAPruneWouldStopForAll(t *testing.T) {
	for _, heedless := range []bool{false, true} {
		inDenseMode(t, func(r dmRig) {
			r.among(r.below)
			if heedless {
				r.below.says(frrHello)
			}
			r.host("lan").listens(r.g)
			r.flows("side", time.Second, time.Second)
			r.assertSource(r.below, 1)
			sent := strings.Join(r.take("^lan: (graft|join-prune)"), "\n")
			if (strings.Count(sent, "graft") == 1) != heedless || strings.Contains(sent, "join-prune") == heedless {
				r.t.Errorf("the winner lacks State Refresh: %t; it was sent %q", heedless, sent)
			}
			r.assertSource(r.below, 1)
			r.wait(10 * time.Second)
			r.want("^lan: graft")
		})
	}
}

func TestAFlowThatAnotherRoutersPruneStopsIsGrafted(t *testing.T) {
	for _, stops := range []bool{false, true} {
		inDenseMode(t, func(r dmRig) {
			other := r.peer("side", 3)
			r.among(other)
			r.toS.says(frrHello)
			r.member()
			r.flows("side", 20*time.Millisecond, time.Second)
			if r.tellFor(210, other, r.toS, "-S"); stops {
				r.wait(time.Second)
			} else {
				r.flows("side", 20*time.Millisecond, time.Second)
			}
			if grafted := len(r.take("^side: graft")) > 0; grafted != stops {
				r.t.Errorf("the flow stopped: %t; it was grafted: %t", stops, grafted)
			}
		})
	}
}
