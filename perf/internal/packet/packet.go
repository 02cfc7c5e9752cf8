// Package packet says what test traffic looks like: ranges of addresses, cycles
// of sizes, the stamp that each packet carries, and the frames around it.
package packet

import (
	"encoding/binary"
	"net/netip"

	"ramify/internal/packet/inet"
)

// The parts of an Ethernet frame. A buffer never holds the frame check sequence.
const (
	EtherLen = 14
	FCSLen   = 4
	MinFrame = 60

	udpLen = 8
)

var be = binary.BigEndian

// EtherTypes has the type of each family's frames.
var EtherTypes = [inet.Families]uint16{0x0800, 0x86dd}

// Ether returns an Ethernet header.
func Ether(to, from inet.MAC, etherType uint16) []byte {
	return be.AppendUint16(append(to[:], from[:]...), etherType)
}

// Pad brings a frame up to the least that Ethernet carries.
func Pad(frame []byte) []byte { return append(frame, make([]byte, max(MinFrame-len(frame), 0))...) }

// Headers are what stands before the payload of an IP packet.
type Headers struct {
	To, From            inet.MAC
	Source, Destination netip.Addr
	Protocol            inet.Protocol
	TTL                 uint8
	DSCP                uint8
	RouterAlert         bool
}

// Frame returns the headers and a payload, without padding.
func (h Headers) Frame(payload []byte) []byte {
	f := inet.FamilyOf(h.Source)
	b := Ether(h.To, h.From, EtherTypes[f])
	addresses := append(h.Source.AsSlice(), h.Destination.AsSlice()...)
	var options []byte
	if f == inet.IPv6 {
		next := byte(h.Protocol)
		if h.RouterAlert { // RFC 2711, in a hop-by-hop header
			options, next = []byte{next, 0, 5, 2, 0, 0, 1, 0}, 0
		}
		b = be.AppendUint32(b, 6<<28|uint32(h.DSCP)<<22)
		b = be.AppendUint16(b, uint16(len(options)+len(payload)))
		b = append(append(b, next, h.TTL), append(addresses, options...)...)
		return append(b, payload...)
	}
	if h.RouterAlert { // RFC 2113
		options = []byte{148, 4, 0, 0}
	}
	const dontFragment = 0x40 // which also makes an identification of zero legal (RFC 6864)
	length := f.HeaderLen() + len(options)
	b = be.AppendUint16(append(b, 4<<4|byte(length/4), h.DSCP<<2), uint16(length+len(payload)))
	b = append(append(b, 0, 0, dontFragment, 0, h.TTL, byte(h.Protocol), 0, 0), append(addresses, options...)...)
	SealIPv4(b[EtherLen:])
	return append(b, payload...)
}

// SealIPv4 sets the checksum of the header that starts an IPv4 packet.
func SealIPv4(ip []byte) {
	be.PutUint16(ip[10:], 0)
	be.PutUint16(ip[10:], inet.Sum(0).Add(ip[:ip[0]&0x0f*4]).Checksum())
}

// SealUDP stores a sum as the checksum of a UDP datagram, where zero would mean none.
func SealUDP(udp []byte, sum inet.Sum) {
	checksum := sum.Checksum()
	if checksum == 0 {
		checksum = 0xffff
	}
	be.PutUint16(udp[6:], checksum)
}
