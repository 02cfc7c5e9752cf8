package pim_test

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/pim"
	"ramify/pim/wire"
)

// A peer is a router or host on one of a rig's links. It says only what a test
// has it say.
type peer struct {
	rig    *rig
	link   string
	addr   netip.Addr // the source of its messages: link-local in IPv6
	global netip.Addr
}

// peer returns a station of a link. Its name is "lan.1", or for this router "self".
func (r *rig) peer(link string, station int) peer {
	if !slices.Contains(r.subnets, link) {
		r.subnets = append(r.subnets, link)
	}
	subnet, name := slices.Index(r.subnets, link), fmt.Sprint(link, ".", station)
	if station == thisRouter {
		name = "self"
	}
	global := r.named(name, r.plan.Addr(subnet, station))
	linkLocal := netip.AddrFrom16([16]byte{0xfe, 0x80, 13: byte(subnet), 15: byte(station)})
	return peer{r, link, r.named(name, pick(r, global, linkLocal)), global}
}

// host returns a station that no test uses as a router.
func (r *rig) host(link string) peer { return r.peer(link, 100) }

func metric(cost uint32) wire.Metric { return wire.Metric{Preference: 110, Cost: cost} }

// gateway returns a unicast route through the peer.
func (p peer) gateway(cost uint32) pim.Route {
	return pim.Route{Interface: p.link, Gateway: p.addr, Preference: metric(cost).Preference, Metric: cost}
}

// packet wraps a message as the peer would, for a test to change or deliver.
func (p peer) packet(m wire.Message) pim.Packet {
	to := wire.AllRouters(p.addr)
	return p.wrap(pim.PIM, to, wire.Marshal(m, p.addr, to))
}

func (p peer) wrap(protocol pim.Protocol, to netip.Addr, payload []byte) pim.Packet {
	return pim.Packet{
		Iface: p.rig.iface(p.link), Source: p.addr, Destination: to, MAC: inet.GroupMAC(to),
		Protocol: protocol, TTL: 1, RouterAlert: protocol != pim.PIM, Payload: payload,
	}
}

func (r *rig) receive(p pim.Packet) { r.Receive(r.now, p) }

func (p peer) says(m wire.Message) { p.rig.receive(p.packet(m)) }

// saysBytes sends PIM in the notation of bytes, and fills in its checksum.
func (p peer) saysBytes(parts ...any) {
	p.rig.t.Helper()
	b := p.rig.bytes(parts...)
	to := wire.AllRouters(p.addr)
	var sum inet.Sum
	if to.Is6() {
		sum = inet.PseudoHeader(p.addr, to, inet.PIM, len(b))
	}
	binary.BigEndian.PutUint16(b[2:], sum.Add(b).Checksum())
	p.rig.receive(p.wrap(pim.PIM, to, b))
}

// bytes joins hex and addresses. In the hex, "family" is the start of an encoded
// address and "mask" the length of a whole one.
func (r *rig) bytes(parts ...any) (b []byte) {
	r.t.Helper()
	words := strings.NewReplacer("family", pick(r, "0100", "0200"), "mask", pick(r, "20", "80"), " ", "")
	for _, part := range parts {
		if a, ok := part.(netip.Addr); ok {
			b = append(b, a.AsSlice()...)
			continue
		}
		var err error
		b, err = hex.AppendDecode(b, []byte(words.Replace(part.(string))))
		r.check(err)
	}
	return b
}

func helloWith(genID uint32) *wire.Hello {
	return &wire.Hello{Holdtime: new(wire.HoldForever), GenerationID: &genID, Bidir: true}
}

// hello makes the peer a neighbour that never times out.
func (p peer) hello() peer {
	p.says(helloWith(1))
	return p
}

func (p peer) goodbye() { p.says(&wire.Hello{Holdtime: new(wire.Holdtime)}) }

func (r *rig) election(s wire.Subtype, cost uint32) *wire.Election {
	return &wire.Election{Subtype: s, RPA: r.rpa, Metric: metric(cost)}
}

func (p peer) offers(cost uint32) { p.says(p.rig.election(wire.Offer, cost)) }
func (p peer) wins(cost uint32)   { p.says(p.rig.election(wire.Winner, cost)) }

// self is this router on the peer's link.
func (p peer) self() peer { return p.rig.peer(p.link, thisRouter) }

// starG returns a Join of some groups towards the rig's RPA.
func (r *rig) starG(upstream netip.Addr, groups ...netip.Addr) *wire.JoinPrune {
	m := &wire.JoinPrune{Upstream: upstream, Holdtime: 210}
	for _, g := range groups {
		m.Groups = append(m.Groups, wire.GroupSet{
			Group: wire.Group{Prefix: netip.PrefixFrom(g, g.BitLen()), Bidir: true},
			Joins: []wire.Source{{Addr: r.rpa, Sparse: true, Wildcard: true, RPT: true}},
		})
	}
	return m
}

func (p peer) joins(upstream peer, groups ...netip.Addr) {
	p.says(p.rig.starG(upstream.addr, groups...))
}

func (p peer) prunes(upstream peer, groups ...netip.Addr) {
	m := p.rig.starG(upstream.addr, groups...)
	for i, set := range m.Groups {
		m.Groups[i] = wire.GroupSet{Group: set.Group, Prunes: set.Joins}
	}
	p.says(m)
}

// report wraps a host's report of one record.
func (p peer) report(v gmp.Version, t gmp.RecordType, group netip.Addr, sources ...netip.Addr) pim.Packet {
	m := &gmp.Report{Version: v, Records: []gmp.Record{{Type: t, Group: group, Sources: sources}}}
	to := gmp.Destination(m, p.rig.plan.Family)
	return p.wrap(pick(p.rig, pim.IGMP, pim.MLD), to, gmp.Marshal(m, p.addr, to))
}

func (p peer) listens(group netip.Addr) { p.rig.receive(p.report(gmp.V3, gmp.IsExclude, group)) }
func (p peer) leaves(group netip.Addr)  { p.rig.receive(p.report(gmp.V3, gmp.ToInclude, group)) }
