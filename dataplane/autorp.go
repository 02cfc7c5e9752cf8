package dataplane

import (
	"net/netip"

	"ramify/internal/packet/inet"
)

// SteerAutoRP says whether the port's Auto-RP goes to [Options.Punt], whatever
// its TTL, or is forwarded like other data, as it is at first.
func (port *Port) SteerAutoRP(punt bool) error {
	port.role.AutoRP = punt
	port.puntsAutoRP.Store(punt)
	return port.steer()
}

var rpAnnounce = netip.AddrFrom4([4]byte{224, 0, 1, 39}) // the next is for discovery

// wantsAutoRP repeats the XDP program's choice, for a frame from a packet socket.
func (port *Port) wantsAutoRP(frame []byte) bool {
	const autoRPPort = 496
	if !port.puntsAutoRP.Load() {
		return false
	}
	d, ok := inet.Parse(frame[etherLen:])
	return ok && (d.Destination == rpAnnounce || d.Destination == rpAnnounce.Next()) &&
		d.Protocol == inet.UDP && d.Offset == 0 && len(d.Payload) >= udpLen && be.Uint16(d.Payload[2:]) == autoRPPort
}
