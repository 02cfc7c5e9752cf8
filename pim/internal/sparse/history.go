package sparse

import (
	"hash/crc32"
	"slices"

	"ramify/internal/packet/inet"
)

// fingerprint leaves out what differs from path to path.
func fingerprint(packet []byte) uint32 {
	if packet[0]>>4 == 6 {
		return crc32.ChecksumIEEE(packet[inet.IPv6.HeaderLen():])
	}
	idAndOffset := crc32.ChecksumIEEE(packet[4:8])
	return crc32.Update(idAndOffset, crc32.IEEETable, packet[inet.IPv4.HeaderLen():])
}

// A history is the latest packets of a flow that went some way, oldest first.
type history []sighting

type sighting struct {
	print uint32
	ttl   uint8
}

// longestLag is how many packets a source tree can be seen to be behind the Registers.
const longestLag = 1024

// add keeps no more than the latest few.
func (h *history) add(packet []byte, most int) {
	if len(*h) == most {
		*h = (*h)[1:]
	}
	*h = append(*h, sighting{fingerprint(packet), inet.TTL(packet)})
}

// find returns the place of a packet's latest copy, or -1.
func (h history) find(packet []byte) int {
	wanted := fingerprint(packet)
	for i, s := range slices.Backward(h) {
		if s.print == wanted {
			return i
		}
	}
	return -1
}

// circled reports whether a packet has gone this way before, and has crossed
// routers since.
func (h history) circled(packet []byte) bool {
	i := h.find(packet)
	return i >= 0 && inet.TTL(packet) < h[i].ttl
}
