package dataplane

import (
	"net/netip"
	"slices"

	"ramify/internal/packet/inet"
)

// A Boundary keeps packets from crossing a port, whatever the routes say.
type Boundary struct {
	Groups  []netip.Prefix // neither accepted nor sent
	Sources []netip.Prefix // neither accepted nor sent
	// TTLThreshold keeps in the packets that arrived with this TTL or less.
	TTLThreshold uint8
}

// SetBoundary replaces the port's boundary.
func (port *Port) SetBoundary(b Boundary) {
	old := port.boundary
	if old == nil {
		old = &Boundary{}
	}
	if b.TTLThreshold == old.TTLThreshold && slices.Equal(b.Groups, old.Groups) && slices.Equal(b.Sources, old.Sources) {
		return
	}
	if port.boundary = &b; b.TTLThreshold == 0 && len(b.Groups)+len(b.Sources) == 0 {
		port.boundary = nil // so the workers need not look
	}
	port.plane.replan()
}

// inbound judges an admitted frame that has arrived on the port.
func (b *Boundary) inbound(frame []byte) Drop {
	family := inet.IPv4
	if frame[etherLen]>>4 == 6 {
		family = inet.IPv6
	}
	source, group := inet.Addresses(frame[etherLen:], family)
	if inet.Covers(b.Groups, group) || inet.Covers(b.Sources, source) {
		return dropBoundary
	}
	return notDropped
}

// outbound judges a copy, whose TTL is already less by one.
func (b *Boundary) outbound(frame []byte) Drop {
	if inet.TTL(frame[etherLen:]) < b.TTLThreshold {
		return dropThreshold
	}
	return b.inbound(frame)
}
