package pim_test

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim"
)

// An autoRPRig listens to Auto-RP. Its mapping agents are the BSRs of a bsrRig.
type autoRPRig struct {
	*bsrRig
	announce, discovery netip.Addr
}

func newAutoRPRig(t *testing.T) *autoRPRig {
	t.Helper()
	b := newBSRRig(newRig(t, inet.IPv4))
	b.config.Discovery.AutoRP.Listen = true
	for block := range 3 {
		b.block(block)
	}
	return &autoRPRig{b.begin(), b.named("G39", netip.MustParseAddr("224.0.1.39")), b.named("G40", netip.MustParseAddr("224.0.1.40"))}
}

// datagram wraps a message in the notation of rig.bytes. It has no UDP checksum,
// so that a test can change it.
func (a *autoRPRig) datagram(from, to netip.Addr, ttl uint8, parts ...any) []byte {
	body := a.bytes(parts...)
	udp := a.bytes(fmt.Sprintf("01f0 01f0 %04x 0000", 8+len(body)))
	return append(append((&inet.Datagram{Source: from, Destination: to, Protocol: inet.UDP, TTL: ttl}).Header(8+len(body)), udp...), body...)
}

// maps returns B1's mapping of #0 to Rn for 181 s.
func (a *autoRPRig) maps(rp int, ttl uint8) []byte {
	return a.datagram(a.bsr(1), a.discovery, ttl, "12 01 00b5 00000000", a.rp(rp, 0).Addr, "03 01  00 10 ef000000")
}

func (a *autoRPRig) arrives(link string, packet []byte) {
	source, group := inet.Addresses(packet, inet.IPv4)
	a.receive(pim.Packet{Iface: a.iface(link), Source: source, Destination: group, Protocol: pim.AutoRP, Payload: packet})
}

func (a *autoRPRig) wantFlooded(lines ...string) {
	a.t.Helper()
	a.wait(400 * time.Millisecond)
	var got []string
	for _, line := range a.take("^data: ") {
		got = append(got, strings.TrimPrefix(line, "data: "))
	}
	slices.Sort(got)
	a.wantLines("flooded", got, lines)
}

func TestAutoRPMappings(t *testing.T) {
	a := newAutoRPRig(t)
	r1, r2 := a.rp(1, 0).Addr, a.rp(2, 0).Addr
	a.arrives("up", a.datagram(a.bsr(1), a.discovery, 1, "12 02 00b5 00000000",
		r1, "03 02  00 08 ef000000  01 10 ef010000", r2, "02 01  02 10 ef020000"))
	a.wantLearned("site sparse R1", "#1 dense", "#2 bidir R2")
	a.wait(time.Second)
	a.wantElections(r2, "up lose", "lan win self", "stub win self")
	if c := a.Choice(a.group(1001)); c.Mode != "dense" || c.RP.IsValid() || c.Ranges[0].From != a.bsr(1) || c.Ranges[0].Expires != 180 {
		t.Errorf("a group of the negative prefix has %+v", c)
	}

	// An announcement teaches nothing. A mapping replaces only its own ranges, and
	// only its own agent's.
	a.arrives("up", a.datagram(r1, a.announce, 1, "11 01 00b5 00000000", r1, "03 01  00 10 ef000000"))
	a.arrives("up", a.datagram(a.bsr(1), a.discovery, 1, "12 01 0000 00000000", r1, "03 01  00 10 ef010000"))
	a.arrives("up", a.datagram(a.bsr(2), a.discovery, 1, "12 01 000a 00000000", r2, "03 01  00 10 ef010000"))
	a.wantLearned("site sparse R1", "#1 sparse R2", "#1 sparse R1 lower-address", "#2 bidir R2")
	a.wait(180*time.Second - time.Millisecond)
	a.wantLearned("site sparse R1", "#1 sparse R1", "#2 bidir R2")
	a.wait(time.Hour)
	a.wantLearned("#1 sparse R1") // a holdtime of zero is for ever
	a.wantElections(r2)

	a.config.Discovery.AutoRP.Ignore = []netip.Prefix{a.block(0)}
	a.reload()
	a.arrives("up", a.maps(1, 1))
	a.wantLearned("#1 sparse R1")
	a.config.Discovery.AutoRP.Listen = false
	a.reload()
	a.wantLearned()
}

func TestAutoRPIsFloodedToRoutersAndMembers(t *testing.T) {
	a := newAutoRPRig(t)
	a.arrives("up", a.maps(1, 1))
	a.wantFlooded()
	a.arrives("up", a.maps(2, 16))
	a.wantFlooded("(B1,G40) TTL 15 to [lan]")
	a.arrives("up", a.maps(2, 16)) // with one router upstream, this is no copy
	a.wantFlooded("(B1,G40) TTL 15 to [lan]")

	a.host("stub").listens(a.announce)
	a.arrives("up", a.datagram(a.rp(1, 0).Addr, a.announce, 2, "11 00 00b5 00000000"))
	a.wantFlooded("(R1,G39) TTL 1 to [lan]", "(R1,G39) TTL 1 to [stub]")

	// A dense router's Prune changes nothing, and is no fault.
	a.lan.prunes(a.lan.self(), a.discovery)
	a.arrives("up", a.maps(3, 16))
	a.wantFlooded("(B1,G40) TTL 15 to [lan]")
	a.wantRefused("lan", nil)

	for i, closed := range []pim.Interface{
		{BSRBorder: true}, {TTLThreshold: 16},
		{Boundary: []netip.Prefix{netip.PrefixFrom(a.discovery, 32)}}, {SourceBoundary: []netip.Prefix{netip.PrefixFrom(a.bsr(1), 32)}},
	} {
		closed.Name = "lan"
		a.config.Interfaces[1] = closed
		a.reload()
		a.arrives("up", a.maps(10+i, 16))
		a.wantFlooded()
	}
}

func TestAutoRPCrossesASharedLANOnce(t *testing.T) {
	a := newAutoRPRig(t)
	a.peer("up", 2).hello()
	a.arrives("up", a.maps(1, 16))
	a.arrives("up", a.maps(1, 15)) // through the other router
	a.wantFlooded("(B1,G40) TTL 15 to [lan]")

	// The turn of a higher address comes first, whichever has the datagram first.
	a.peer("lan", 9).hello()
	a.arrives("up", a.maps(2, 16))
	a.wait(49 * time.Millisecond)
	a.arrives("lan", a.maps(2, 15))
	a.arrives("lan", a.maps(3, 15))
	a.arrives("up", a.maps(3, 16))
	a.wantFlooded()
	a.wantLearned("#0 sparse R3")
	a.arrives("up", a.maps(4, 16))
	a.wantFlooded("(B1,G40) TTL 15 to [lan]")
}

func TestAutoRPRefusals(t *testing.T) {
	const udp, body = 20, 28
	set := func(at int, value byte) func(*autoRPRig, []byte) {
		return func(_ *autoRPRig, p []byte) { p[at] = value }
	}
	reloaded := func(change func(*autoRPRig)) func(*autoRPRig, []byte) {
		return func(a *autoRPRig, _ []byte) { change(a); a.reload() }
	}
	for name, c := range map[string]struct {
		reason string
		spoil  func(*autoRPRig, []byte)
	}{
		"another port":     {"malformed", set(udp+3, 0)},
		"a long UDP":       {"malformed", set(udp+4, 1)},
		"a short UDP":      {"malformed", set(udp+5, 15)},
		"a wrong checksum": {"bad_checksum", set(udp+6, 1)},
		"version 2":        {"unknown_type", set(body, 0x22)},
		"an announcement":  {"bad_destination", set(body, 0x11)},
		"too few RPs":      {"malformed", set(body+1, 2)},
		"too few prefixes": {"malformed", set(body+13, 2)},
		"a mask of 33":     {"malformed", set(body+15, 33)},
		"a loopback agent": {"bad_source", set(12, 127)},
		"another way":      {"not_rpf", func(a *autoRPRig, _ []byte) { a.reroute(a.bsr(1), a.lan.gateway(1)) }},
		"a border":         {"boundary", reloaded(func(a *autoRPRig) { a.config.Interfaces[0].BSRBorder = true })},
		"a passive link":   {"not_enabled", reloaded(func(a *autoRPRig) { a.config.Interfaces[0].Passive = true })},
		"no listener":      {"not_enabled", reloaded(func(a *autoRPRig) { a.config.Discovery.AutoRP.Listen = false })},
		"a strange agent":  {"not_allowed", reloaded(func(a *autoRPRig) { a.config.Discovery.AutoRP.Agents = []netip.Prefix{netip.PrefixFrom(a.own, 32)} })},
	} {
		t.Run(name, func(t *testing.T) {
			a := newAutoRPRig(t)
			packet := a.maps(1, 16)
			c.spoil(a, packet)
			a.arrives("up", packet)
			a.wantFlooded()
			a.wantLearned()
			a.wantRefused("up", counts{c.reason: 1})
		})
	}
}

func TestAutoRPIsLimitedInRateAndInRPs(t *testing.T) {
	a := newAutoRPRig(t)
	for rp := range 120 {
		a.arrives("up", a.maps(rp, 16))
	}
	a.arrives("up", a.datagram(a.bsr(1), a.announce, 16, "11 00 00b5 00000000"))
	a.wait(time.Second)
	if flooded := len(a.take("^data: ")); flooded != 101 {
		t.Errorf("it flooded %d datagrams", flooded)
	}
	a.wantRefused("up", counts{"auto_rp_rate": 20})

	for rp := range 501 { // R99 is known
		packet := a.maps(rp, 1)
		packet[len(packet)-5] = 32
		binary.BigEndian.PutUint16(packet[len(packet)-2:], uint16(rp))
		a.arrives("up", packet)
		a.wait(20 * time.Millisecond)
	}
	a.wantRefused("up", counts{"auto_rp_rate": 20, "rp_limit": 1})
}
