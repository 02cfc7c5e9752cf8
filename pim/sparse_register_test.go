package pim_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim"
	"ramify/pim/internal/register"
	"ramify/pim/wire"
)

// lastRegister returns the latest Register that the router has sent.
func (r *smRig) lastRegister() (pim.Packet, *wire.Register) {
	r.t.Helper()
	for _, p := range slices.Backward(r.sent) {
		m, _ := wire.Parse(p.Payload, p.Source, p.Destination)
		if body, ok := m.(*wire.Register); ok {
			return p, body
		}
	}
	r.t.Fatal("it has sent no Register")
	return pim.Packet{}, nil
}

// awaitNull lets the flow run until the next Null-Register, and returns how long that took.
func (r *smRig) awaitNull() (waited time.Duration) {
	r.t.Helper()
	for ; len(r.take(" null ")) == 0; waited += time.Second {
		if r.flows("stub", time.Second, time.Second); waited > 2*time.Minute {
			r.t.Fatal("no Null-Register came")
		}
	}
	return waited
}

// The RP takes the Registers before the source tree's first packet for all that it lacks.
func TestAPacketThatWaitsPastTheRPsJoinGoesOneWay(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.sourceOn("stub")
		r.begin()
		_, first := r.work("stub", r.s, r.g)
		_, second := r.work("stub", r.s, r.g)
		_, third := r.work("stub", r.s, r.g)
		first()
		r.tell(r.toRP, r.toRP.self(), "+S")
		second()
		r.want(smTraffic, smRegister, smRegister)
		r.stopRegisters()
		third()
		r.want(smTraffic, "data: (S,G1) TTL 63 to [up]")
	})
}

func TestTheDRRegistersUntilItIsStopped(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.sourceOn("stub")
		r.begin()
		r.wantArrival("stub", rejected) // and held
		r.wantArrival("stub", "")
		r.want(smTraffic, smRegister, smRegister)
		r.wantFlags("spt registering")
		if p, body := r.lastRegister(); p.Source != r.host("stub").self().global || !slices.Equal(body.Packet, r.datagram(r.s, r.g, 63)) {
			r.t.Errorf("the Register came from %v with % x", p.Source, body.Packet[:40])
		}

		r.tell(r.toRP, r.toRP.self(), "+S")
		r.wantArrival("stub", "up")
		r.want(smTraffic, smRegister)
		signals := r.signals
		for range 20 {
			r.stopRegisters()
			r.wantFlags("spt register-stopped")
			if waited := r.awaitNull(); waited < 25*time.Second || waited > 86*time.Second {
				r.t.Errorf("the Null-Register came after %v", waited)
			}
		}
		if r.signals != signals {
			r.t.Errorf("the native flow raised %d signals", r.signals-signals)
		}

		r.wait(5 * time.Second) // the RP does not answer
		r.arrives("stub")
		r.want(smTraffic, smRegister)
		r.wait(4 * time.Minute)
		r.wantFlags("spt")
		r.wantArrival("stub", "up") // the first of a new burst
		r.want(smTraffic, smRegister)
	})
}

func TestANewSourcesFirstDatagramsGoEverywhere(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.sourceOn("stub")
		r.begin()
		r.host("lan").listens(r.g)
		r.lines = nil
		_, first := r.work("stub", r.s, r.g)
		_, second := r.work("stub", r.s, r.g)
		first()
		second()
		r.want("^data|"+smRegisters, smData(63, "lan"), smRegister, smData(63, "lan"), smRegister)
	})
}

func TestASourceOnTheLinkTowardsTheRP(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.toRP = r.peer("up", 1) // which leaves this router DR there
		r.routes[r.rpa] = r.toRP.gateway(20)
		remote := r.s
		r.sourceOn("up")
		r.begin()
		r.ask("+*")
		r.wantArrival("up", "lan")
		r.want("^data|"+smRegisters, smRegister)

		r.s = remote
		r.wantNative("up", "lan")
	})
}

func TestWhatIsNotRegistered(t *testing.T) {
	for name, prepare := range map[string]func(*smRig){
		"a remote source":    func(r *smRig) { r.routes[r.s] = r.peer("stub", 1).gateway(10) },
		"a spoofed source":   func(r *smRig) { r.routes[r.s] = pim.Route{Interface: "lan"} },
		"an unroutable one":  func(r *smRig) { delete(r.routes, r.s) },
		"by the RP":          (*smRig).beRP,
		"without a route":    func(r *smRig) { delete(r.routes, r.rpa) },
		"across a boundary":  func(r *smRig) { r.config.Interfaces[0].Boundary = []netip.Prefix{r.plan.Groups(0)} },
		"by a router not DR": func(r *smRig) { r.start(); r.peer("stub", 9).hello() },
	} {
		t.Run(name, func(t *testing.T) {
			inSparseMode(t, func(r *smRig) {
				r.sourceOn("stub")
				prepare(r)
				r.begin()
				r.flows("stub", time.Second, 10*time.Second)
				if r.want(smTraffic); r.signals > 1 {
					r.t.Errorf("%d signals", r.signals)
				}
				r.wait(4 * time.Minute)
				r.wantNoState()
			})
		})
	}
}

func TestRegisterStops(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.sourceOn("stub")
		r.begin()
		r.arrives("stub")
		self := r.host("stub").self().global
		r.wantNoChange(func() {
			r.unicast(r.dr(), self, &wire.RegisterStop{Group: r.encoded(), Source: r.s})
			r.unicast(r.rpa, self, &wire.RegisterStop{Group: r.encoded(), Source: r.dr()})
		})
		r.wantRefused("side", counts{"wrong_rp": 1})

		r.unicast(r.rpa, self, &wire.RegisterStop{Group: r.encoded()}) // of every source so far
		r.wantFlags("register-stopped")
		r.s = r.named("S", r.peer("stub", 98).global)
		r.routes[r.s] = pim.Route{Interface: "stub"}
		r.arrives("stub")
		r.wantFlags("spt registering")
	})
}

func TestRegistersAreLimitedInRate(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.config.Sparse.RegisterRate = 10
		r.sourceOn("stub")
		r.begin()
		r.ask("+S")
		for range 3000 {
			r.wantArrival("stub", "lan")
			r.wait(time.Millisecond)
		}
		if sent := r.take(smRegisters); len(sent) != 30 || r.signals != 33 {
			r.t.Errorf("three seconds gave %d Registers and %d signals", len(sent), r.signals)
		}
		r.wantRefused("stub", counts{"register_limit": 2970})
	})
}

func TestTheRPMovesAFlowFromRegistersToItsTree(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.beRP()
		r.begin()
		r.ask("+*")
		r.registers()
		r.registers()
		r.want(smTraffic, smData(62, "lan"), smJoinSource, smData(62, "lan"))
		r.unicast(r.dr(), r.rpa, register.Null(r.s, r.g))
		r.want(smTraffic)

		out := r.arrives("side")
		r.registers() // the same datagram, which is to go out once
		if r.want(smTraffic, smData(62, "lan"), smStop); out != rejected || r.sent[len(r.sent)-1].Source != r.rpa {
			r.t.Errorf("the native copy went to %q, and the Register-Stop came from %v", out, r.sent[len(r.sent)-1].Source)
		}
		r.wantFlags("spt")
		r.unicast(r.dr(), r.rpa, register.Null(r.s, r.g))
		r.want(smTraffic, smStop)
		r.wantNative("side", "lan")
	})
}

func TestTheRPRemembersASourceThatNobodyWants(t *testing.T) {
	for suppression, keeps := range map[time.Duration]time.Duration{0: 210 * time.Second, 100 * time.Second: 305 * time.Second} { // erratum 5342
		inSparseMode(t, func(r *smRig) {
			r.config.Sparse.RegisterSuppression = suppression
			r.beRP()
			r.begin()
			r.registers()
			r.want(smTraffic, smStop)
			r.wait(keeps - time.Second)
			r.ask("+*")
			r.want(smTraffic, smJoinSource)
			r.wait(time.Second)
			r.want(smTraffic, smPruneSource)
			r.wantFlags(noEntry)
		})
	}
}

func TestAnRPOnTheSourcesLinkForwardsItOnce(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.beRP()
		r.sourceOn("side")
		r.begin()
		r.ask("+*")
		_, late := r.work("side", r.s, r.g)
		r.registers()
		late()
		r.registers()
		r.want(smTraffic, smData(63, "lan"), smStop)
	})
}

func TestRegistersThatAreRefused(t *testing.T) {
	with := func(change func(r *smRig, packet []byte) []byte) func(*smRig) {
		return func(r *smRig) { r.unicast(r.dr(), r.rpa, &wire.Register{Packet: change(r, r.datagram(r.s, r.g, 63))}) }
	}
	reloaded := func(change func(*smRig)) func(*smRig) {
		return func(r *smRig) { change(r); r.reload(); r.registers() }
	}
	for name, c := range map[string]struct {
		send    func(*smRig)
		reason  string
		stopped bool
	}{
		"for SSM":      {func(r *smRig) { r.g = r.named("G1", r.plan.Group(1, 1)); r.registers() }, "any_source_in_ssm", true},
		"for no range": {func(r *smRig) { r.g = r.named("G1", r.plan.Group(2, 1)); r.registers() }, "unknown_group", true},
		"not the RP":   {func(r *smRig) { r.reroute(r.rpa, r.toRP.gateway(20)); r.registers() }, "wrong_rp", true},
		"to another address": {func(r *smRig) {
			r.unicast(r.dr(), r.toS.self().global, &wire.Register{Packet: r.datagram(r.s, r.g, 63)})
		}, "wrong_rp", true},
		"not allowed": {reloaded(func(r *smRig) {
			r.config.Sparse.RegisterAccept = []netip.Prefix{netip.PrefixFrom(r.s, r.s.BitLen())}
		}), "not_allowed", true},
		"across a boundary": {reloaded(func(r *smRig) { r.config.Interfaces[3].Boundary = []netip.Prefix{r.plan.Groups(0)} }), "boundary", true},
		"without room":      {reloaded(func(r *smRig) { r.config.Limits.Routes = 2 }), "route_limit", true},
		"cut short":         {with(func(_ *smRig, p []byte) []byte { return p[:100] }), "malformed", false},
		"to unicast":        {with(func(r *smRig, _ []byte) []byte { return r.datagram(r.s, r.rpa, 63) }), "malformed", false},
		"from a group":      {with(func(r *smRig, _ []byte) []byte { return r.datagram(r.g, r.g, 63) }), "malformed", false},
		"of the other family": {with(func(r *smRig, _ []byte) []byte {
			d := inet.Datagram{Source: netip.MustParseAddr(pick(r.rig, "fd00::1", "10.0.0.1")), Destination: netip.MustParseAddr(pick(r.rig, "ff05::1", "239.0.0.1"))}
			return append(d.Header(40), make([]byte, 40)...)
		}), "malformed", false},
	} {
		t.Run(name, func(t *testing.T) {
			inSparseMode(t, func(r *smRig) {
				r.beRP()
				r.begin()
				r.ask("+*")
				c.send(r)
				var want []string
				if c.stopped {
					want = []string{smStop}
				}
				r.want("S,G1", want...)
				r.wantRefused("side", counts{c.reason: 1})
				r.wantFlags(noEntry)
			})
		})
	}
}

func TestAnAllowedRegisterWithoutTTLIsCounted(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.config.Sparse.RegisterAccept = []netip.Prefix{netip.PrefixFrom(r.dr(), r.s.BitLen())}
		r.beRP()
		r.begin()
		r.ask("+*")
		r.unicast(r.dr(), r.rpa, &wire.Register{Packet: r.datagram(r.s, r.g, 1)})
		r.want(smTraffic, smJoinSource)
		r.wantRefused("side", counts{"bad_ttl": 1})
	})
}

// beAnycastRP makes the router RP1 of three.
func (r *smRig) beAnycastRP() (self, other netip.Addr) {
	members := []netip.Addr{r.remote("RP2", 12), r.remote("RP1", 11), r.remote("RP3", 13)}
	r.beRP()
	r.routes[members[0]], r.routes[members[1]], r.routes[members[2]] = r.toRP.gateway(20), r.routes[r.rpa], r.toRP.gateway(20)
	r.config.Sparse.AnycastRPs = []pim.AnycastRP{{Address: r.rpa, Members: members}}
	return members[1], members[0]
}

// RFC 4610 3 and 4.
func TestAnycastRP(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		self, other := r.beAnycastRP()
		r.begin()
		r.registers()
		r.want(smTraffic, "routed: register (S,G1) to RP2", "routed: register (S,G1) to RP3", smStop)
		if p, _ := r.lastRegister(); p.Source != self || p.TTL != 60 {
			r.t.Errorf("the copy came from %v with a TTL of %d", p.Source, p.TTL)
		}
		r.unicast(r.dr(), r.rpa, register.Null(r.s, r.g))
		r.want(smTraffic, "routed: register (S,G1) null to RP2", "routed: register (S,G1) null to RP3", smStop)
		r.wantNoChange(func() { r.unicast(other, self, &wire.RegisterStop{Group: r.encoded(), Source: r.s}) })

		copied := &wire.Register{Packet: r.datagram(r.s, r.g, 63)}
		r.unicast(other, self, copied)
		r.want(smTraffic, "routed: register-stop (S,G1) to RP2")
		r.ask("+*")
		r.unicast(other, self, copied)
		r.want(smTraffic, smJoinSource, smData(62, "lan"))
		r.wantRefused("side", counts{"no_receivers": 2})
		r.unicast(r.dr(), self, copied)
		r.wantRefused("side", counts{"no_receivers": 2, "wrong_rp": 1})
	})
}

func TestAnAnycastRPRegistersItsOwnSources(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		self, other := r.beAnycastRP()
		r.sourceOn("stub")
		r.begin()
		r.arrives("stub")
		r.want(smTraffic, "routed: register (S,G1) to RP2", "routed: register (S,G1) to RP3")
		r.unicast(other, self, &wire.RegisterStop{Group: r.encoded(), Source: r.s})
		r.wantFlags("register-stopped")

		r.reroute(self, pim.Route{})
		r.wait(2 * time.Minute)
		if r.take("register .* to RP") != nil {
			r.t.Error("it registered from an address that it does not have")
		}
	})
}
