package xdptest

import (
	"encoding/binary"

	"ramify/internal/packet/inet"
)

// Mend sets a packet's length field to its length, and its IPv4 header checksum
// to match, so that a fuzzer's changes get past both.
func Mend(packet []byte) {
	switch {
	case len(packet) >= inet.IPv6.HeaderLen() && packet[0]>>4 == 6:
		binary.BigEndian.PutUint16(packet[4:], uint16(len(packet)-inet.IPv6.HeaderLen()))
	case len(packet) >= inet.IPv4.HeaderLen() && packet[0]>>4 == 4:
		binary.BigEndian.PutUint16(packet[2:], uint16(len(packet)))
		clear(packet[10:12])
		header := packet[:min(int(packet[0]&0x0f)*4, len(packet))]
		binary.BigEndian.PutUint16(packet[10:], inet.Sum(0).Add(header).Checksum())
	}
}
