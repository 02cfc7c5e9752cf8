package inet

import (
	"encoding/binary"
	"net/netip"
)

// The headers that may stand between IP and its payload (RFC 8200 4, RFC 4302).
const (
	hopByHop           Protocol = 0
	routing            Protocol = 43
	fragment           Protocol = 44
	authentication     Protocol = 51
	destinationOptions Protocol = 60
)

// A Datagram is an IP packet without its headers and its link-layer padding.
type Datagram struct {
	Source      netip.Addr
	Destination netip.Addr // the final one, if there is a routing header
	TTL         uint8
	RouterAlert bool
	Protocol    Protocol
	Payload     []byte
	Missing     int    // bytes that the IP header promises and the frame lacks
	Offset      int    // of a fragment
	More        bool   // fragments follow
	ID          uint32 // that the fragments of one datagram share
}

// Parse reads the headers of an IP packet, but checks no checksum. It reports
// false if b does not start with a whole and possible IP header.
func Parse(b []byte) (d Datagram, ok bool) {
	var start, end int
	switch {
	case len(b) >= IPv4.HeaderLen() && b[0]>>4 == 4:
		start, end = int(b[0]&0x0f)*4, int(binary.BigEndian.Uint16(b[2:]))
		frag := binary.BigEndian.Uint16(b[6:])
		d = Datagram{TTL: b[8], Protocol: Protocol(b[9]), Offset: int(frag&0x1fff) * 8, More: frag&0x2000 != 0}
		d.ID = uint32(binary.BigEndian.Uint16(b[4:]))
		d.Source, d.Destination = Addresses(b, IPv4)
	case len(b) >= IPv6.HeaderLen() && b[0]>>4 == 6:
		start = IPv6.HeaderLen()
		end = start + int(binary.BigEndian.Uint16(b[4:]))
		d = Datagram{TTL: b[7], Protocol: Protocol(b[6])}
		d.Source, d.Destination = Addresses(b, IPv6)
	}
	if start < IPv4.HeaderLen() || start > min(end, len(b)) {
		return d, false
	}
	d.Payload, d.Missing = b[start:min(end, len(b))], max(end-len(b), 0)
	if d.Source.Is4() {
		d.RouterAlert = hasRouterAlert(b[IPv4.HeaderLen():start], IPv4)
	}
	for d.Offset == 0 { // a later fragment starts with data
		if !d.skipExtension() {
			break
		}
	}
	return d, true
}

// Addresses returns the source and destination in a whole IP header.
func Addresses(header []byte, f Family) (src, dst netip.Addr) {
	if f == IPv4 {
		return netip.AddrFrom4([4]byte(header[12:])), netip.AddrFrom4([4]byte(header[16:]))
	}
	return netip.AddrFrom16([16]byte(header[8:])), netip.AddrFrom16([16]byte(header[24:]))
}

// skipExtension removes the extension header that starts the payload, if a
// whole one does.
func (d *Datagram) skipExtension() bool {
	b := d.Payload
	if len(b) < 8 || d.Source.Is4() && d.Protocol != authentication {
		return false
	}
	length := 8
	switch d.Protocol {
	case hopByHop, routing, destinationOptions:
		length += int(b[1]) * 8
	case authentication:
		length += int(b[1]) * 4
	case fragment:
		frag := binary.BigEndian.Uint16(b[2:])
		d.Offset, d.More, d.ID = int(frag&^7), frag&1 != 0, binary.BigEndian.Uint32(b[4:])
	default:
		return false
	}
	if length > len(b) {
		return false
	}
	if d.Protocol == routing {
		d.followRoute(b[:length])
	}
	if d.Protocol == hopByHop {
		d.RouterAlert = hasRouterAlert(b[2:length], IPv6)
	}
	d.Protocol, d.Payload = Protocol(b[0]), b[length:]
	return true
}

// followRoute sets dst to the end of a source route, because that is the
// address in the checksum's pseudo-header (RFC 8200 8.1).
func (d *Datagram) followRoute(header []byte) {
	const loose, mobility, segments = 0, 2, 4
	kind, left, hops := header[2], header[3], header[8:]
	if left == 0 || len(hops) < 16 {
		return
	}
	switch kind {
	case loose, mobility:
		d.Destination = netip.AddrFrom16([16]byte(hops[len(hops)-16:]))
	case segments: // listed last to first
		d.Destination = netip.AddrFrom16([16]byte(hops))
	}
}

// hasRouterAlert looks through IPv4 options (RFC 2113), whose lengths count
// their first two bytes, or hop-by-hop options (RFC 2711), whose lengths do not.
func hasRouterAlert(options []byte, f Family) bool {
	alert, padding := [Families]byte{148, 5}[f], [Families]byte{1, 0}[f]
	for len(options) >= 2 && options[0] != alert {
		length := int(options[1]) + 2*int(f)
		if options[0] == padding {
			length = 1
		}
		if length == 0 || length > len(options) {
			return false
		}
		options = options[length:]
	}
	return len(options) >= 4
}
