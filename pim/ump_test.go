package pim_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

// An umpRig is an smRig in IPv4 whose G1 to G999 are bidir-ump. S is a host on stub.
type umpRig struct{ *smRig }

func newUMPRig(t *testing.T) umpRig {
	t.Helper()
	base := newRig(t, inet.IPv4)
	r := umpRig{&smRig{rig: base, toRP: base.peer("up", 9), toS: base.peer("side", 9), below: base.peer("lan", 1), g: base.group(1)}}
	r.config.Interfaces = append(r.config.Interfaces, pim.Interface{Name: "side"})
	r.config.Ranges[0].Mode, r.routes[r.rpa] = pim.BidirUMP, r.toRP.gateway(20)
	r.sourceOn("stub")
	return r
}

// capable has a peer announce the Bidir-Capable option, from a MAC address.
func (r umpRig) capable(p peer, mac byte) {
	hello := helloWith(1)
	hello.BidirUMP = true
	packet := p.packet(hello)
	packet.SourceMAC = inet.MAC{2, 5: mac}
	r.receive(packet)
}

// pass does what a worker does with a datagram of the flow, whose option names a
// router unless that is zero.
func (r umpRig) pass(in string, named netip.Addr) (out string, up mfib.Climb) {
	iif, match := r.iface(in), [1]mfib.Match{}
	packet, _ := inet.UMP{}.Rewrite(nil, r.datagram(r.s, r.g, 63), named)
	var v mfib.Verdict
	r.reader.Enter()
	r.reader.Lookup([]mfib.Flow{mfib.FlowOf(r.s, r.g)}, match[:])
	if r.reader.Judge(match[0], iif, &v); !v.Open {
		r.t.Fatal("the route is on no UMP tree")
	}
	up, out = r.reader.JudgeUMP(match[0], iif, r.s, named, &v), rejected
	if v.Accepted {
		out = r.ifaceNames(v.Out)
		r.reader.Count(match[0], len(packet))
	}
	r.reader.Exit()
	if v.Signal != mfib.Quiet {
		r.Data(r.now, pim.Data{Iface: iif, Signal: v.Signal, Accepted: v.Accepted, Packet: packet})
	}
	return out, up
}

// wantPass checks where a datagram without the option goes, and whom it names.
func (r umpRig) wantPass(in, want string) {
	r.t.Helper()
	got, up := r.pass(in, netip.Addr{})
	if up.Next.IsValid() {
		got = strings.TrimSpace(got + " to " + r.name(up.Next))
	}
	if got != want {
		r.t.Errorf("from %s: got %q, want %q", in, got, want)
	}
}

func TestWhereBidirCapableIsAnnounced(t *testing.T) {
	r := newUMPRig(t)
	announced := func() bool {
		for _, p := range slices.Backward(r.sent) {
			if m, _ := wire.Parse(p.Payload, p.Source, p.Destination); p.Iface == r.iface("up") && p.Protocol == pim.PIM && m.Type() == wire.TypeHello {
				if option := []byte{0, 19, 0, 0}; slices.Equal(p.Payload[len(p.Payload)-4:], option) {
					t.Error("it is the last option")
				}
				return m.(*wire.Hello).BidirUMP
			}
		}
		t.Fatal("no Hello")
		return false
	}
	if r.start(); announced() {
		t.Error("it is announced before the link's routers are known")
	}
	if r.toRP.hello(); !announced() {
		t.Error("it is not announced to a BIDIR router")
	}
	for _, mode := range []pim.Mode{pim.Sparse, pim.BidirUMP, pim.Bidir} {
		r.config.Ranges[0].Mode, r.sent = mode, nil
		if r.reload(); announced() != (mode == pim.BidirUMP) {
			t.Errorf("with %s, announced: %t", mode, announced())
		}
	}

	r.config.Ranges[0].Mode = pim.BidirUMP
	r.reload()
	plain := r.peer("up", 2)
	r.sent = nil
	if plain.says(&wire.Hello{}); announced() {
		t.Error("it is announced to a router that knows only sparse mode")
	}
	r.sent = nil
	if plain.goodbye(); !announced() {
		t.Error("it is not announced once that router has gone")
	}
}

func TestTheUnicastHopFollowsTheMACOfHellos(t *testing.T) {
	r := newUMPRig(t)
	r.toRP = r.peer("up", 1) // which leaves this router DR
	r.routes[r.rpa] = r.toRP.gateway(20)
	r.sourceOn("up")
	r.begin()
	for _, mac := range []byte{1, 2} {
		r.capable(r.toRP, mac)
		if _, up := r.pass("up", netip.Addr{}); up != (mfib.Climb{Iface: r.iface("up"), Next: r.toRP.addr, MAC: inet.MAC{2, 5: mac}}) {
			t.Errorf("after a Hello from MAC %d: %+v", mac, up)
		}
	}
}

func TestUMPKeepsOnlyTheSharedTree(t *testing.T) {
	r := newUMPRig(t)
	r.begin()
	r.capable(r.toRP, 1)
	r.wantNoChange(func() { r.ask("+S", "+S,rpt") })
	r.wantNoChange(func() { r.assertSource(r.below, 1) })

	r.ask("+*", "-S,rpt")
	r.want(smTraffic, smJoinShared)
	r.ask("-S")
	r.wait(5 * time.Second)
	r.wantPass("stub", "lan to up.9")
	r.wantPass("up", "lan")
	r.wantFlags(noEntry)

	sibling := r.peer("up", 2).hello()
	r.tell(sibling, r.toRP, "+*", "-S,rpt")
	r.wait(3 * time.Second)
	r.want(smTraffic, smJoinShared)

	r.ask("-*")
	r.want(smTraffic, smPruneShared)
	r.wantNoState()

	r.rpa = r.remote("other", 2)
	r.ask("+*")
	r.wantRefused("lan", counts{"wrong_rp": 1})
	r.wantNoState()
}

func TestUMPFollowsItsAddressesAndLinks(t *testing.T) {
	r := newUMPRig(t)
	r.begin()
	r.capable(r.toRP, 1)
	r.ask("+*")
	r.s = r.remote("S", 99)
	r.wantPass("stub", rejected)

	stub := r.link("stub")
	stub.Addresses = append(stub.Addresses, netip.PrefixFrom(r.s.Next(), 24))
	r.setLink("stub", stub)
	r.wantPass("stub", "lan to up.9")

	r.setLink("lan", pim.Link{})
	r.want(joinPrunes, smJoinShared, smPruneShared)
	r.wantPass("stub", "to up.9")
	r.wantNoState()
}

func TestAnUMPBorderRegistersWithoutTheOption(t *testing.T) {
	r := newUMPRig(t)
	r.s = r.remote("S", 99)
	r.begin()
	r.host("stub").listens(r.g)
	r.lines = nil
	if out, up := r.pass("lan", r.below.self().addr); out != "stub" || up.Next.IsValid() {
		t.Errorf("the datagram went to %q, and up to %v", out, up.Next)
	}
	r.want("^table: set|"+smTraffic, "table: set G1", "table: set "+r.sourceKey().String(), smRegister)
	last := r.sent[len(r.sent)-1]
	m, err := wire.Parse(last.Payload, last.Source, last.Destination)
	if r.check(err); !slices.Equal(m.(*wire.Register).Packet, r.datagram(r.s, r.g, 63)) {
		t.Errorf("the Register holds %x", m.(*wire.Register).Packet[:28])
	}
	r.wantPass("up", rejected)
	r.wantFlags("registering")

	r.unicast(r.dr(), last.Source, &wire.RegisterStop{Group: r.encoded(), Source: r.s})
	r.wantRefused("side", counts{"wrong_rp": 1})
	r.unicast(r.rpa, last.Source, &wire.RegisterStop{Group: r.encoded(), Source: netip.IPv4Unspecified()})
	r.wantFlags("register-stopped")
	r.pass("lan", r.below.self().addr)
	r.wait(90 * time.Second)
	r.want(smRegisters, smNull)
	r.wantFlags("registering")

	r.wait(150 * time.Second)
	r.wantFlags(noEntry)
}

func TestAnUMPBorderStaysWithinItsLimits(t *testing.T) {
	r := newUMPRig(t)
	r.config.Sparse.RegisterRate, r.config.Limits.Flows = 2, 2 // (*,G) and one source
	r.config.Interfaces[0].Boundary = []netip.Prefix{netip.PrefixFrom(r.group(2), 32)}
	r.begin()
	for range 2 {
		for range 3 {
			r.wantPass("stub", "")
		}
		r.want(smRegisters, smRegister, smRegister)
		r.wait(time.Second)
	}
	r.s = r.s.Next()
	r.wantPass("stub", "")
	r.wantRefused("stub", counts{"register_limit": 2, "flow_limit": 1})
	r.wait(5 * time.Minute)
	r.wantNoState()

	r.g = r.group(2)
	r.wantPass("stub", "")
	r.want(smRegisters)
	r.wantFlags("")
}

func TestAnUMPRPHasNoRouteForARegister(t *testing.T) {
	r := newUMPRig(t)
	r.beRP()
	r.begin()
	r.registers()
	r.want(smTraffic, smStop)

	r.ask("+*")
	r.want(smTraffic, "routed: register (S,G1) null to DR")
	r.host("stub").listens(r.g)
	r.registers()
	r.unicast(r.dr(), r.rpa, &wire.Register{Null: true, Packet: r.datagram(r.s, r.g, 0)[:20]})
	r.want(smTraffic, smData(62, "lan")) // and not to stub, where S is
	r.wantFlags(noEntry)
	r.wantRefused("side", counts{"no_receivers": 1})

	r.unicast(r.dr(), r.rpa, &wire.Register{Packet: r.datagram(r.s, r.g, 1)})
	r.unicast(r.dr(), r.rpa, &wire.Register{Packet: r.datagram(r.s, r.g, 63)[:100]})
	r.want(smTraffic)
	r.unicast(r.dr(), r.toS.self().addr, &wire.Register{Packet: r.datagram(r.s, r.g, 63)})
	r.config.Sparse.RegisterAccept = []netip.Prefix{netip.PrefixFrom(r.rpa, 32)}
	r.reload()
	r.registers()
	r.want(smTraffic, smStop, smStop)
	r.wantRefused("side", counts{"bad_ttl": 1, "malformed": 1, "wrong_rp": 1, "not_allowed": 1, "no_receivers": 1})
}

func TestAnUMPDetourGivesItsTreeBack(t *testing.T) {
	r := newUMPRig(t)
	r.begin()
	r.capable(r.toRP, 1)
	winner := r.peer("up", 2)
	r.capable(winner, 2)
	for range mfib.MaxTrees {
		r.assertShared(winner, 5)
		r.wantPass("stub", "to up.2")
		r.assertShared(r.toRP, 1)
		r.wantPass("stub", "to up.9")
		r.wait(3 * time.Minute)
	}
	r.wantNoState()
}

func TestAnUMPWinnerCancelsWhenItsRouteChanges(t *testing.T) {
	r := newUMPRig(t)
	r.begin()
	r.assertShared(r.below, 30)
	r.want(smAsserts, "lan: assert (*,G1) rpt 110/20")
	r.reroute(r.rpa, r.toS.gateway(40))
	r.want(smAsserts, "lan: assert (*,G1) cancel")
	r.wantNoState()
}

func TestAnUMPRangeOfOneGroupAndItsReload(t *testing.T) {
	r := newUMPRig(t)
	r.config.Ranges[0].Groups, r.config.Limits.Routes = r.sharedKey().Groups, 1
	r.begin()
	r.capable(r.toRP, 1)
	r.host("lan").listens(r.g)
	r.wantRefused("lan", counts{"route_limit": 1})
	r.config.Limits.Routes = 0
	r.reload()
	r.wantPass("stub", "lan to up.9")
	r.wantNoChange(r.reload)

	r.host("lan").leaves(r.g)
	r.wait(5 * time.Second)
	r.wantPass("stub", "to up.9")

	r.ask("+*")
	r.config.Ranges = nil
	r.reload()
	r.want(joinPrunes, smJoinShared, smPruneShared, smJoinShared, smPruneShared)
	if r.table.Len() > 0 || len(r.Keys()) > 0 {
		t.Errorf("%d routes are left, and the keys %v", r.table.Len(), r.Keys())
	}
}
