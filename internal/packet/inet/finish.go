package inet

import (
	"cmp"
	"encoding/binary"
)

// FinishUDP completes a UDP checksum that the sender of an IP packet left to a
// NIC which the packet never crossed. The field then holds just the sum of the
// pseudo-header. Any other value, right or wrong, stays as it is, as does any
// other packet.
func FinishUDP(packet []byte) {
	const headerLen, lengthAt, checksumAt = 8, 4, 6
	d, ok := Parse(packet)
	udp := d.Payload
	if !ok || d.Protocol != UDP || d.Offset > 0 || d.More || len(udp) < headerLen || int(binary.BigEndian.Uint16(udp[lengthAt:])) != len(udp) {
		return
	}
	if field := udp[checksumAt:]; binary.BigEndian.Uint16(field) == PseudoHeader(d.Source, d.Destination, UDP, len(udp)).Fold() {
		binary.BigEndian.PutUint16(field, cmp.Or(Sum(0).Add(udp).Checksum(), 0xffff)) // RFC 768: zero means none
	}
}
