package daemon

import (
	"slices"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/pim"
	"ramify/pim/wire"
)

const etherLen = 14

// parseFrame finds the control message in an Ethernet frame. For traffic that is
// no concern of the router's, such as other ICMPv6, the packet has no Protocol.
func parseFrame(frame []byte) (pim.Packet, refusal) {
	if len(frame) < etherLen {
		return pim.Packet{}, malformed
	}
	ip := frame[etherLen:]
	d, ok := inet.Parse(ip)
	switch {
	case !ok || d.Missing > 0 || d.Source.Is4() != (frame[12] == 0x08):
		return pim.Packet{}, malformed
	case d.Source.Is4() && inet.Sum(0).Add(ip[:ip[0]&0x0f*4]).Checksum() != 0:
		return pim.Packet{}, badChecksum
	case d.Protocol == inet.PIM:
	case d.Offset > 0 || d.More:
		return pim.Packet{}, fragmented
	case d.Protocol == inet.UDP && slices.Contains(autoRPGroups[:], d.Destination):
		d.Payload = ip
	case d.Protocol == inet.IGMP && d.Source.Is4():
	case d.Protocol == inet.ICMPv6 && d.Source.Is6() && len(d.Payload) > 0 && gmp.IsMLD(d.Payload[0]):
	default:
		return pim.Packet{}, accepted
	}
	p := pim.Packet{
		Source: d.Source, Destination: d.Destination, Protocol: pim.Protocol(d.Protocol),
		TTL: d.TTL, RouterAlert: d.RouterAlert, MAC: inet.MAC(frame), SourceMAC: inet.MAC(frame[6:]), Payload: d.Payload,
	}
	if d.Offset > 0 || d.More {
		p.Fragment = pim.Fragment{ID: d.ID, Offset: d.Offset, More: d.More}
	}
	return p, accepted
}

func hasType(p pim.Packet, t wire.Type) bool {
	return p.Protocol == pim.PIM && p.Fragment == pim.Fragment{} && len(p.Payload) > 0 && wire.Type(p.Payload[0]&0x0f) == t
}

func isHello(p pim.Packet) bool    { return hasType(p, wire.TypeHello) }
func isElection(p pim.Packet) bool { return hasType(p, (*wire.Election)(nil).Type()) }

func isGoodbye(p pim.Packet) bool {
	m, _ := wire.Parse(p.Payload, p.Source, p.Destination)
	hello, ok := m.(*wire.Hello)
	return ok && hello.Holdtime != nil && *hello.Holdtime == 0
}
