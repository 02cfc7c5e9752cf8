package dataplane

import (
	"cmp"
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

// A boundary is a Boundary as the workers search it.
type boundary struct {
	groups, sources inet.Prefixes
	threshold       uint8
}

// SetBoundary replaces the port's boundary.
func (port *Port) SetBoundary(b Boundary) {
	next := *cmp.Or(port.boundary, &boundary{})
	if b.TTLThreshold == next.threshold && slices.Equal(b.Groups, next.groups.List()) && slices.Equal(b.Sources, next.sources.List()) {
		return
	}
	next.groups.Set(b.Groups)
	next.sources.Set(b.Sources)
	if next.threshold, port.boundary = b.TTLThreshold, &next; b.TTLThreshold == 0 && len(b.Groups)+len(b.Sources) == 0 {
		port.boundary = nil // so the workers need not look
	}
	port.plane.replan()
}

// inbound judges an admitted frame that has arrived on the port.
func (b *boundary) inbound(frame []byte) Drop {
	if b.stops(inet.Addresses(frame[etherLen:], familyOf(frame[etherLen:]))) {
		return dropBoundary
	}
	return notDropped
}

func (b *boundary) stops(source, group netip.Addr) bool {
	return b.groups.Has(group) || b.sources.Has(source)
}

// outbound judges a copy, whose TTL is already less by one.
func (b *boundary) outbound(frame []byte) Drop {
	if inet.TTL(frame[etherLen:]) < b.threshold {
		return dropThreshold
	}
	return b.inbound(frame)
}
