package inet

import (
	"encoding/binary"
	"net/netip"
)

// The Upstream Multicast Packet option of draft-farinacci-bidir-pim-01 section 7.
const (
	umpType = 152
	// UMPLen is how much the option adds to a packet.
	UMPLen = 8
)

// An UMP is where an IPv4 packet has that option, and what it says.
type UMP struct {
	Upstream netip.Addr // zero if the packet has no such option
	at       int
}

// FindUMP reads the options of a packet whose header length is valid. It fails
// if they are malformed, or the packet is not IPv4.
func FindUMP(packet []byte) (u UMP, ok bool) {
	const end, nop = 0, 1
	if packet[0]>>4 != 4 {
		return UMP{}, false
	}
	header := packet[:packet[0]&0x0f*4]
	for at := IPv4.HeaderLen(); at < len(header) && header[at] != end; {
		option := header[at:]
		switch {
		case option[0] == nop:
			at++
			continue
		case len(option) < 2 || option[1] < 2 || int(option[1]) > len(option):
			return UMP{}, false
		case option[0] != umpType:
		case option[1] != UMPLen || u.Upstream.IsValid():
			return UMP{}, false
		default:
			u = UMP{netip.AddrFrom4([4]byte(option[4:])), at}
		}
		at += int(option[1])
	}
	return u, true
}

// Rewrite appends to b the packet that u was found in, with an option that names
// upstream, or for the zero Addr with none. It fails if the header has no room.
func (u UMP) Rewrite(b, packet []byte, upstream netip.Addr) (_ []byte, ok bool) {
	const maxHeader, maxPacket = 60, 0xffff
	before, after := packet[:IPv4.HeaderLen()], packet[IPv4.HeaderLen():]
	if u.Upstream.IsValid() {
		before, after = packet[:u.at], packet[u.at+UMPLen:]
	}
	start := len(b)
	b = append(b, before...)
	if upstream.IsValid() {
		a := upstream.As4()
		b = append(b, umpType, UMPLen, 0, 0, a[0], a[1], a[2], a[3])
	}
	b = append(b, after...)

	ip := b[start:]
	header := int(packet[0]&0x0f*4) + len(ip) - len(packet)
	if header > maxHeader || len(ip) > maxPacket {
		return b[:start], false
	}
	ip[0] = 4<<4 | byte(header/4)
	binary.BigEndian.PutUint16(ip[2:], uint16(len(ip)))
	binary.BigEndian.PutUint16(ip[10:], 0)
	binary.BigEndian.PutUint16(ip[10:], Sum(0).Add(ip[:header]).Checksum())
	return b, true
}
