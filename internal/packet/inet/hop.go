package inet

import "encoding/binary"

// TTL returns the TTL or hop limit in a whole IP header.
func TTL(header []byte) uint8 {
	if header[0]>>4 == 4 {
		return header[8]
	}
	return header[7]
}

// Hop returns a copy of a multicast packet as a router forwards it: without
// padding, and with a TTL less by one. It returns nil if the packet is invalid,
// may not leave its link or has no TTL to spare.
func Hop(packet []byte) []byte {
	d, ok := Parse(packet)
	if !ok || d.Missing > 0 || d.TTL <= 1 {
		return nil
	}
	source, group := Addresses(packet, FamilyOf(d.Source))
	if !source.IsGlobalUnicast() || !Routable(group) {
		return nil
	}
	if source.Is6() {
		next := append([]byte(nil), packet[:IPv6.HeaderLen()+int(binary.BigEndian.Uint16(packet[4:]))]...)
		next[7]--
		return next
	}
	next := append([]byte(nil), packet[:binary.BigEndian.Uint16(packet[2:])]...)
	header := next[:next[0]&0x0f*4]
	if Sum(0).Add(header).Checksum() != 0 {
		return nil
	}
	header[8], header[10], header[11] = header[8]-1, 0, 0
	binary.BigEndian.PutUint16(header[10:], Sum(0).Add(header).Checksum())
	return next
}

// Header returns an IP header without options for a payload of some length.
func (d *Datagram) Header(length int) []byte {
	family := FamilyOf(d.Source)
	h := make([]byte, family.HeaderLen())
	if family == IPv6 {
		h[0], h[6], h[7] = 6<<4, byte(d.Protocol), d.TTL
		binary.BigEndian.PutUint16(h[4:], uint16(length))
		copy(h[8:], d.Source.AsSlice())
		copy(h[24:], d.Destination.AsSlice())
		return h
	}
	h[0], h[8], h[9] = 4<<4|5, d.TTL, byte(d.Protocol)
	binary.BigEndian.PutUint16(h[2:], uint16(len(h)+length))
	copy(h[12:], d.Source.AsSlice())
	copy(h[16:], d.Destination.AsSlice())
	binary.BigEndian.PutUint16(h[10:], Sum(0).Add(h).Checksum())
	return h
}
