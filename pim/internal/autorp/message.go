package autorp

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim/wire"
)

// Port is Auto-RP's UDP port.
const Port = 496

// A kind is the first byte of a message: version 1, and the type.
type kind uint8

const (
	announcement kind = 0x11 // of a candidate RP, for the mapping agents
	mapping      kind = 0x12 // of a mapping agent, for all routers
)

// The groups that carry the two kinds of message.
var (
	AnnounceGroup  = netip.AddrFrom4([4]byte{224, 0, 1, 39})
	DiscoveryGroup = netip.AddrFrom4([4]byte{224, 0, 1, 40})
)

func (k kind) group() netip.Addr {
	if k == announcement {
		return AnnounceGroup
	}
	return DiscoveryGroup
}

// A message is an Auto-RP datagram.
type message struct {
	source, group netip.Addr
	kind          kind
	holdtime      time.Duration // zero for ever
	entries       []entry
}

// An entry is one prefix of one RP.
type entry struct {
	rp              netip.Addr
	groups          netip.Prefix // as sent: bits beyond the mask are not cleared
	negative, bidir bool
}

const (
	udpLen    = 8
	headerLen = 8 // kind, RP count, holdtime, 4 reserved bytes
	rpLen     = 6 // address, PIM version, prefix count
	prefixLen = 6 // flags, mask length, address

	flagNegative = 0x01
	flagBidir    = 0x02
)

var be = binary.BigEndian

// parse reads the message in an IPv4 packet. Its errors wrap those of package wire.
func parse(d *inet.Datagram) (*message, error) {
	udp := d.Payload
	if len(udp) < udpLen || d.Protocol != inet.UDP || be.Uint16(udp[2:]) != Port {
		return nil, malformed("it is not UDP to port 496")
	}
	length := int(be.Uint16(udp[4:]))
	if length < udpLen+headerLen || length > len(udp) {
		return nil, malformed("its UDP length is wrong")
	}
	udp = udp[:length]
	if be.Uint16(udp[6:]) != 0 && inet.PseudoHeader(d.Source, d.Destination, inet.UDP, length).Add(udp).Checksum() != 0 {
		return nil, fmt.Errorf("Auto-RP: %w", wire.ErrChecksum)
	}

	b := udp[udpLen:]
	m := &message{source: d.Source, group: d.Destination, kind: kind(b[0]), holdtime: wire.Holdtime(be.Uint16(b[2:])).Duration()}
	if m.kind != announcement && m.kind != mapping {
		return nil, fmt.Errorf("Auto-RP: %w %#02x", wire.ErrUnknownType, b[0])
	}
	rps, b := b[1], b[headerLen:]
	for range rps {
		if len(b) < rpLen || len(b) < rpLen+int(b[5])*prefixLen {
			return nil, malformed("it is shorter than its counts say")
		}
		rp, prefixes := netip.AddrFrom4([4]byte(b)), b[5]
		b = b[rpLen:]
		for range prefixes {
			groups := netip.PrefixFrom(netip.AddrFrom4([4]byte(b[2:])), int(b[1]))
			if !groups.IsValid() {
				return nil, malformed("a mask length exceeds 32")
			}
			m.entries = append(m.entries, entry{rp, groups, b[0]&flagNegative != 0, b[0]&flagBidir != 0})
			b = b[prefixLen:]
		}
	}
	return m, nil
}

func malformed(cause string) error { return fmt.Errorf("%w Auto-RP: %s", wire.ErrMalformed, cause) }
