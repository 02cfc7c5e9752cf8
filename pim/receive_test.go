package pim_test

import (
	"encoding/hex"
	"maps"
	"net/netip"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/internal/test/sim"
	"ramify/pim"
	"ramify/pim/wire"
)

// A refusal is a packet for lan that would change the router, but for one fault.
// The router knows lan.1 as a neighbour.
type refusal struct {
	name, reason string
	only         string // the family, if not both
	quiet        bool   // a healthy link has such packets, so they are not logged
	packet       func(r *rig, neighbor peer) pim.Packet
}

// spoiled is a neighbour's better Winner, after a change.
func spoiled(change func(*pim.Packet)) func(*rig, peer) pim.Packet {
	return func(r *rig, n peer) pim.Packet {
		p := n.packet(r.election(wire.Winner, 1))
		change(&p)
		return p
	}
}

// spoiledReport is a host's report, after a change.
func spoiledReport(change func(*pim.Packet)) func(*rig, peer) pim.Packet {
	return func(r *rig, _ peer) pim.Packet {
		p := r.host("lan").report(gmp.V3, gmp.IsExclude, r.group(1))
		change(&p)
		return p
	}
}

// as returns the peer with another source address.
func (p peer) as(addr netip.Addr) peer {
	p.addr = addr
	return p
}

func (r *rig) foreign() netip.Addr { return netip.MustParseAddr(pick(r, "2001:db8::1", "192.0.2.1")) }

func (r *rig) unspecified() netip.Addr {
	return pick(r, netip.IPv4Unspecified(), netip.IPv6Unspecified())
}

var mappedLinkLocal = netip.MustParseAddr("::ffff:169.254.0.1")

// reportTo wraps an IGMPv2 or MLDv1 report that is sent by unicast.
func (p peer) reportTo(to, group netip.Addr) pim.Packet {
	m := &gmp.Report{Version: gmp.V2, Records: []gmp.Record{{Type: gmp.IsExclude, Group: group}}}
	return p.wrap(pick(p.rig, pim.IGMP, pim.MLD), to, gmp.Marshal(m, p.addr, to))
}

var refusals = []refusal{
	{name: "an empty packet", reason: "malformed", packet: spoiled(func(p *pim.Packet) { p.Payload = nil })},
	{name: "a flipped bit", reason: "bad_checksum", packet: spoiled(func(p *pim.Packet) { p.Payload[len(p.Payload)-1] ^= 2 })},
	{name: "PIM version 1", reason: "unknown_type", packet: spoiled(func(p *pim.Packet) { p.Payload[0] = 0x1a })},
	{name: "PIM type 15", reason: "unknown_type", packet: spoiled(func(p *pim.Packet) { p.Payload[0] = 0x2f })},
	{name: "a unicast MAC", reason: "bad_mac", packet: spoiled(func(p *pim.Packet) { p.MAC = [6]byte{2, 5: 1} })},
	{name: "another group's MAC", reason: "bad_mac", packet: spoiled(func(p *pim.Packet) { p.MAC[5]++ })},
	{name: "a Winner with TTL 2", reason: "bad_ttl", packet: spoiled(func(p *pim.Packet) { p.TTL = 2 })},
	{name: "a Winner with TTL 254", reason: "bad_ttl", packet: spoiled(func(p *pim.Packet) { p.TTL = 254 })},
	{name: "a unicast destination", reason: "bad_destination", packet: func(r *rig, n peer) pim.Packet {
		return n.wrap(pim.PIM, n.self().addr, wire.Marshal(r.election(wire.Winner, 1), n.addr, n.self().addr))
	}},
	{name: "a Hello from nowhere", reason: "bad_source", packet: func(r *rig, n peer) pim.Packet { return n.as(r.unspecified()).packet(helloWith(1)) }},
	{name: "a Hello from a group", reason: "bad_source", packet: func(r *rig, n peer) pim.Packet { return n.as(r.group(1)).packet(helloWith(1)) }},
	{name: "a Hello from this router", reason: "bad_source", packet: func(_ *rig, n peer) pim.Packet { return n.self().packet(helloWith(1)) }},
	{name: "a Hello from this router's second address", reason: "bad_source", packet: func(r *rig, _ peer) pim.Packet {
		second, link := r.peer("lan", 6), r.link("lan")
		link.Addresses = append(link.Addresses, netip.PrefixFrom(second.addr, pick(r, 24, 64)))
		r.setLink("lan", link)
		return second.packet(helloWith(1))
	}},
	{name: "a Hello from an IPv4-mapped address", reason: "bad_source", only: "IPv6", packet: func(_ *rig, n peer) pim.Packet { return n.as(mappedLinkLocal).packet(helloWith(1)) }},
	{name: "a Hello from a global address", reason: "bad_source", only: "IPv6", packet: func(_ *rig, n peer) pim.Packet { return n.as(n.global).packet(helloWith(1)) }},
	{name: "a Hello from outside the list", reason: "not_allowed", packet: func(r *rig, n peer) pim.Packet {
		r.config.Interfaces[1].Neighbors = []netip.Prefix{netip.PrefixFrom(n.addr, n.addr.BitLen())}
		r.reload()
		return r.peer("lan", 2).packet(helloWith(1))
	}},
	{name: "one neighbor too many", reason: "neighbor_limit", packet: func(r *rig, _ peer) pim.Packet {
		r.config.Limits.Neighbors = 1
		r.reload()
		return r.peer("lan", 2).packet(helloWith(1))
	}},
	{name: "a stranger's Winner", reason: "not_neighbor", packet: func(r *rig, _ peer) pim.Packet { return r.peer("lan", 2).packet(r.election(wire.Winner, 1)) }},
	{name: "a stranger's Join", reason: "not_neighbor", packet: func(r *rig, n peer) pim.Packet { return r.peer("lan", 2).packet(r.starG(n.self().addr, r.group(1))) }},
	{name: "a stranger's Assert", reason: "not_neighbor", packet: func(r *rig, _ peer) pim.Packet {
		return r.peer("lan", 2).packet(&wire.Assert{Group: r.starG(r.rpa, r.group(1)).Groups[0].Group, Source: r.source()})
	}},
	{name: "a stranger's Bootstrap", reason: "not_neighbor", packet: func(r *rig, _ peer) pim.Packet { return r.peer("lan", 2).packet(&wire.Bootstrap{BSR: r.rpa}) }},
	{name: "a Bootstrap from off the link", reason: "bad_source", only: "IPv4", packet: func(r *rig, n peer) pim.Packet {
		stranger := n.as(r.source()).hello()
		r.take("") // the warning that it is in no subnet
		return stranger.packet(&wire.Bootstrap{BSR: r.rpa, NoForward: true})
	}},
	{name: "a Winner for another RPA", reason: "unknown_rpa", packet: func(r *rig, n peer) pim.Packet {
		return n.packet(&wire.Election{Subtype: wire.Winner, RPA: r.source()})
	}},
	{name: "a Pass to the other family", reason: "malformed", packet: func(r *rig, n peer) pim.Packet {
		return n.packet(&wire.Election{Subtype: wire.Pass, RPA: r.rpa, Target: r.foreign()})
	}},
	{name: "a Pass to nobody", reason: "malformed", packet: func(r *rig, n peer) pim.Packet {
		return n.packet(&wire.Election{Subtype: wire.Pass, RPA: r.rpa})
	}},
	{name: "a Join whose last entry is of the other family", reason: "malformed", packet: func(r *rig, n peer) pim.Packet {
		return n.packet(r.starG(n.self().addr, r.group(1), r.foreign()))
	}},
	{name: "a Join outside the ranges", reason: "unknown_group", packet: func(r *rig, n peer) pim.Packet { return n.packet(r.starG(n.self().addr, r.group(1001))) }},
	{name: "a Join with another RP", reason: "wrong_rp", packet: func(r *rig, n peer) pim.Packet {
		m := r.starG(n.self().addr, r.group(1))
		m.Groups[0].Joins[0].Addr = r.source()
		return n.packet(m)
	}},
	{name: "one route too many", reason: "route_limit", packet: func(r *rig, n peer) pim.Packet {
		r.config.Limits.Routes = 2
		r.reload()
		n.joins(n.self(), r.group(2))
		return n.packet(r.starG(n.self().addr, r.group(1)))
	}},
	{name: "a Graft-Ack to all routers", reason: "bad_destination", packet: func(r *rig, n peer) pim.Packet {
		return n.packet((*wire.GraftAck)(r.starG(n.self().addr, r.group(1))))
	}},
	{name: "PIM on a passive interface", reason: "not_enabled", quiet: true, packet: func(r *rig, n peer) pim.Packet {
		r.config.Interfaces[1].Passive = true
		r.reload()
		return n.packet(helloWith(1))
	}},
	{name: "a family that has no address", reason: "not_enabled", quiet: true, packet: func(r *rig, n peer) pim.Packet {
		return n.as(netip.MustParseAddr(pick(r, "fe80::1", "192.0.2.1"))).packet(helloWith(1))
	}},

	{name: "an empty report", reason: "malformed", packet: spoiledReport(func(p *pim.Packet) { p.Payload = nil })},
	{name: "a flipped bit in a report", reason: "bad_checksum", packet: spoiledReport(func(p *pim.Packet) { p.Payload[len(p.Payload)-1] ^= 2 })},
	{name: "a report with TTL 2", reason: "bad_ttl", packet: spoiledReport(func(p *pim.Packet) { p.TTL = 2 })},
	{name: "a report for another station", reason: "bad_destination", packet: func(r *rig, n peer) pim.Packet { return r.host("lan").reportTo(n.addr, r.group(1)) }},
	{name: "MLD from an IPv4-mapped address", reason: "bad_source", only: "IPv6", packet: func(r *rig, n peer) pim.Packet {
		return n.as(mappedLinkLocal).report(gmp.V3, gmp.IsExclude, r.group(1))
	}},
	{name: "MLD without Router Alert", reason: "no_router_alert", only: "IPv6", packet: spoiledReport(func(p *pim.Packet) { p.RouterAlert = false })},
	{name: "MLD under IGMP's number", reason: "unknown_type", only: "IPv6", packet: spoiledReport(func(p *pim.Packet) { p.Protocol = pim.IGMP })},
	{name: "a report from off the link", reason: "bad_source", packet: func(r *rig, n peer) pim.Packet {
		return n.as(r.source()).report(gmp.V3, gmp.IsExclude, r.group(1))
	}},
	{name: "MLD from a host without an address", reason: "bad_source", only: "IPv6", quiet: true, packet: func(r *rig, n peer) pim.Packet {
		return n.as(r.unspecified()).report(gmp.V3, gmp.IsExclude, r.group(1))
	}},
	{name: "one group too many", reason: "group_limit", packet: func(r *rig, n peer) pim.Packet {
		r.config.Limits.Groups = 1
		r.reload()
		n.listens(r.group(2))
		return n.report(gmp.V3, gmp.IsExclude, r.group(1))
	}},
	{name: "one source too many", reason: "source_limit", packet: func(r *rig, n peer) pim.Packet {
		r.config.Limits.Sources = 1
		r.reload()
		r.receive(n.report(gmp.V3, gmp.Allow, r.group(1), r.source()))
		return n.report(gmp.V3, gmp.Allow, r.group(1), r.rpa)
	}},
}

func TestRefusalsAreCountedAndChangeNothing(t *testing.T) {
	for _, c := range refusals {
		for family := range inet.Family(inet.Families) {
			if c.only == "" || c.only == family.String() {
				t.Run(c.name+" in "+family.String(), func(t *testing.T) { c.check(newRig(t, family)) })
			}
		}
	}
}

// check sends the packet 100 times, at once and again 9 and 10 seconds later.
func (c refusal) check(r *rig) {
	r.startBelowDF()
	p := c.packet(r, r.peer("lan", 1).hello())
	for _, round := range []struct {
		after time.Duration
		logs  bool
	}{{0, true}, {9 * time.Second, false}, {time.Second, true}} {
		r.wait(round.after)
		r.wantNoChange(func() {
			for range 100 {
				r.receive(p)
			}
		})
		lines := r.take(warnings)
		logged := len(lines) == 1 && strings.Contains(lines[0], c.reason) && strings.Contains(lines[0], "interface=lan")
		if want := round.logs && !c.quiet; logged != want || !want && len(lines) > 0 {
			r.t.Errorf("after %v it logged %q", round.after, lines)
		}
	}
	r.wantRefused("lan", counts{c.reason: 300})
}

func TestTruncatedMessagesChangeNothing(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.startBelowDF()
		n := r.peer("lan", 1).hello()
		var sent uint64
		for _, m := range []wire.Message{r.election(wire.Winner, 1), r.starG(n.self().addr, r.group(1), r.group(2))} {
			whole := n.packet(m).Payload
			for length := 4; length < len(whole); length++ {
				r.wantNoChange(func() { n.saysBytes(hex.EncodeToString(whole[:2]), "0000", hex.EncodeToString(whole[4:length])) })
				sent++
			}
		}
		r.wantRefused("lan", counts{"malformed": sent})
	})
}

func TestStrangerIsAnsweredWithAHello(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.startBelowDF()
		r.peer("lan", 1).offers(1)
		r.wait(50 * time.Millisecond)
		r.want("^lan: ", "lan: hello 105s")
	})
}

func TestIGMPNeedsNoRouterAlertNorSourceAddress(t *testing.T) {
	r := newRig(t, inet.IPv4)
	r.startBelowDF()
	p := r.host("lan").as(r.unspecified()).report(gmp.V1, gmp.IsExclude, r.group(1))
	p.RouterAlert = false
	r.receive(p)
	r.wantForward("up", r.group(1), "lan")
}

func TestAReportMayBeSentToTheInterface(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.startBelowDF()
		host := r.host("lan")
		r.receive(host.reportTo(host.self().global, r.group(1)))
		r.wantForward("up", r.group(1), "lan")
	})
}

func TestPIMMayHaveATTLOf255(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.startBelowDF()
		n := r.peer("lan", 1).hello()
		join := n.packet(r.starG(n.self().addr, r.group(1)))
		join.TTL = 255
		r.receive(join)
		r.wantForward("up", r.group(1), "lan")
	})
}

func TestTheRoutesMayVouchForARouterOutsideTheSubnets(t *testing.T) {
	for name, vouch := range map[string]func(r *rig, sender peer, bsr netip.Addr){
		"a route straight to it": func(r *rig, sender peer, _ netip.Addr) { r.routes[sender.addr] = pim.Route{Interface: "lan"} },
		"a route through it":     func(r *rig, sender peer, bsr netip.Addr) { r.routes[bsr] = sender.gateway(1) },
		"an unnumbered link": func(r *rig, sender peer, _ netip.Addr) {
			r.setLink("lan", pim.Link{Up: true, MTU: 1500, Addresses: []netip.Prefix{netip.PrefixFrom(sender.self().addr, 32)}})
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, inet.IPv4)
			r.start()
			sender, bsr := r.peer("lan", 1).as(r.source()).hello(), r.remote("BSR", 2)
			vouch(r, sender, bsr)
			sender.says(&wire.Bootstrap{BSR: bsr, NoForward: true})
			if len(r.take(`msg="BSR elected"`)) != 1 {
				t.Errorf("it was refused: %v", r.Messages(r.iface("lan")).Refused)
			}
		})
	}
}

func TestWhomAJoinIsFor(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.startBelowDF()
		below, other := r.peer("lan", 1).hello(), r.peer("lan", 2)
		step := func(g int, upstream netip.Addr, out string) {
			r.t.Helper()
			below.says(r.starG(upstream, r.group(g)))
			r.wantForward("up", r.group(g), out)
		}
		step(1, other.addr, "")
		step(2, below.self().global, "lan")
		step(3, r.unspecified(), "lan")

		// With a second neighbour, zeros are for nobody; and it cannot take this
		// router's Joins by listing its address.
		other.says(&wire.Hello{Bidir: true, Addresses: []netip.Addr{below.self().addr}})
		step(4, r.unspecified(), "")
		step(5, below.self().addr, "lan")
	})
}

func TestPacketHeaders(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.start()
		seen := map[string]uint64{}
		for _, p := range r.sent {
			if p.Iface != r.iface("lan") {
				continue
			}
			to := netip.MustParseAddr(pick(r, "224.0.0.13", "ff02::d"))
			kind := strings.Fields(sim.Names(r.name).Describe(p))[0]
			switch kind {
			case "query":
				to = netip.MustParseAddr(pick(r, "224.0.0.1", "ff02::1"))
			case "router-advertisement":
				to = netip.MustParseAddr(pick(r, "224.0.0.106", "ff02::6a"))
			}
			if p.Source != r.peer("lan", thisRouter).addr || p.Destination != to || p.TTL != 1 || p.RouterAlert == (p.Protocol == pim.PIM) {
				r.t.Errorf("sent %+v", p)
			}
			seen[kind]++
		}
		want := counts{"hello": 4, "offer": 3, "winner": 1, "query": 2, "router-advertisement": 3}
		if counted := r.Messages(r.iface("lan")).Sent; !maps.Equal(seen, want) || !maps.Equal(counted, want) {
			r.t.Errorf("sent %v and counted %v, want %v", seen, counted, want)
		}
	})
}
