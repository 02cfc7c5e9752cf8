package capture

import (
	"encoding/binary"
	"fmt"

	"github.com/google/gopacket/layers"
)

// A linkType is a LINKTYPE number of pcap and pcapng.
type linkType uint16

const (
	linkEthernet linkType = 1
	linkRaw      linkType = 101
	linkCooked   linkType = 113
	linkIPv4     linkType = 228
	linkIPv6     linkType = 229
	linkCooked2  linkType = 276
)

// IP returns the frame from its IP header on, or nil if it has none.
func (f Frame) IP() ([]byte, error) {
	switch f.link {
	case linkRaw, linkIPv4, linkIPv6:
		return f.data, nil
	case linkEthernet:
		return afterEtherType(f.data, 12, 14), nil
	case linkCooked:
		return afterEtherType(f.data, 14, 16), nil
	case linkCooked2:
		return afterEtherType(f.data, 0, 20), nil
	}
	return nil, fmt.Errorf("frame %d: link type %d is not Ethernet, Linux cooked or raw IP; such frames were skipped", f.Number, f.link)
}

// afterEtherType skips a header that has an EtherType at typeAt, and any VLAN
// tags. It returns what follows if that is IP.
func afterEtherType(b []byte, typeAt, headerLen int) []byte {
	const legacyQinQ = 0x9100
	for len(b) >= headerLen {
		switch layers.EthernetType(binary.BigEndian.Uint16(b[typeAt:])) {
		case layers.EthernetTypeIPv4, layers.EthernetTypeIPv6:
			return b[headerLen:]
		case layers.EthernetTypeDot1Q, layers.EthernetTypeQinQ, legacyQinQ:
			b, typeAt, headerLen = b[headerLen:], 2, 4
		default:
			return nil
		}
	}
	return nil
}
