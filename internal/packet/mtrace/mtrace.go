// Package mtrace is the multicast traceroute that travels in IGMP
// (draft-ietf-idmr-traceroute-ipm-07).
package mtrace

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"ramify/internal/packet/inet"
)

const (
	typeResponse, typeRequest = 0x1e, 0x1f

	headerLen = 24
	// HopLen is the size of a Hop.
	HopLen = 32
	// Unknown is a count that the router does not keep.
	Unknown = 1<<32 - 1
)

// The Protocols of a Hop.
const (
	PIM    = 3
	Static = 6
)

// The errors of Parse wrap one of these.
var (
	ErrChecksum  = errors.New("mtrace: bad checksum")
	ErrMalformed = errors.New("mtrace: malformed message")
)

// A Message is a query while it has no hops, then a request, and at last a response.
type Message struct {
	Response      bool
	MaxHops       uint8
	Group, Source netip.Addr // either may be unspecified
	Receiver      netip.Addr // where the traced path ends
	ReplyTo       netip.Addr
	ReplyTTL      uint8
	ID            uint32 // of 24 bits
	Hops          []Hop  // from the receiver's router towards the source
}

// A Hop is what one router says of the flow.
type Hop struct {
	Arrival               uint32 // the middle of an NTP time
	In, Out, Previous     netip.Addr
	InPackets, OutPackets uint32
	Packets               uint32 // of the flow
	Protocol              uint8
	Threshold             uint8 // the TTL that a packet needs to leave
	SourceBits            uint8 // of the entry's source, or AnySource
	Subnet                bool  // Packets counts more sources than one
	Code                  Code
}

// AnySource is the SourceBits of an entry for a whole group.
const AnySource = 63

// A Code says why a router does not forward the flow, or ends the trace.
type Code uint8

// The codes that matter here.
const (
	NoError Code = iota
	WrongInterface
	PruneSent
	PruneReceived
	Scoped
	NoRoute
	WrongLastHop
	NotForwarding
	ReachedRP
	RPFInterface
	NoMulticast
	NoSpace Code = 0x81
)

var codes = map[Code]string{
	NoError: "ok", WrongInterface: "wrong-interface", PruneSent: "prune-sent", PruneReceived: "prune-received", Scoped: "scoped",
	NoRoute: "no-route", WrongLastHop: "wrong-last-hop", NotForwarding: "not-forwarding", ReachedRP: "reached-rp",
	RPFInterface: "rpf-interface", NoMulticast: "no-multicast", 0x0b: "hidden", NoSpace: "no-space", 0x82: "old-router", 0x83: "prohibited",
}

func (c Code) String() string {
	if name, known := codes[c]; known {
		return name
	}
	return fmt.Sprint("code-", uint8(c))
}

// Arrival returns a time as a Hop has it.
func Arrival(t time.Time) uint32 {
	const from1900 = 2_208_988_800
	return uint32(t.Unix()+from1900)<<16 | uint32(int64(t.Nanosecond())<<16/1e9)
}

// Is reports whether an IGMP message is one of mtrace.
func Is(igmp []byte) bool {
	return len(igmp) > 0 && (igmp[0] == typeRequest || igmp[0] == typeResponse)
}

var be = binary.BigEndian

// Parse reads an IGMP message. With ErrChecksum it returns the message too, for display.
func Parse(b []byte) (*Message, error) {
	if !Is(b) || len(b) < headerLen || (len(b)-headerLen)%HopLen != 0 {
		return nil, fmt.Errorf("%w: %d bytes are not a header and whole hops", ErrMalformed, len(b))
	}
	addr := func(b []byte) netip.Addr { return netip.AddrFrom4([4]byte(b)) }
	m := &Message{
		Response: b[0] == typeResponse, MaxHops: b[1], Group: addr(b[4:]), Source: addr(b[8:]), Receiver: addr(b[12:]), ReplyTo: addr(b[16:]),
		ReplyTTL: b[20], ID: be.Uint32(b[20:]) & 0xffffff,
	}
	for h := b[headerLen:]; len(h) > 0; h = h[HopLen:] {
		m.Hops = append(m.Hops, Hop{
			be.Uint32(h), addr(h[4:]), addr(h[8:]), addr(h[12:]), be.Uint32(h[16:]), be.Uint32(h[20:]), be.Uint32(h[24:]),
			h[28], h[29], h[30] & AnySource, h[30]&0x40 != 0, Code(h[31]),
		})
	}
	if inet.Sum(0).Add(b).Checksum() != 0 {
		return m, fmt.Errorf("%w %#04x", ErrChecksum, be.Uint16(b[2:]))
	}
	return m, nil
}

// Len returns the size of the message.
func (m *Message) Len() int { return headerLen + HopLen*len(m.Hops) }

// Marshal writes a zero address as the unspecified one.
func (m *Message) Marshal() []byte {
	b := append(make([]byte, 0, m.Len()), typeRequest, m.MaxHops, 0, 0)
	if m.Response {
		b[0] = typeResponse
	}
	addrs := func(all ...netip.Addr) {
		for _, a := range all {
			b = append(b, 0, 0, 0, 0)
			copy(b[len(b)-4:], a.AsSlice())
		}
	}
	addrs(m.Group, m.Source, m.Receiver, m.ReplyTo)
	b = be.AppendUint32(b, uint32(m.ReplyTTL)<<24|m.ID&0xffffff)
	for _, h := range m.Hops {
		b = be.AppendUint32(b, h.Arrival)
		addrs(h.In, h.Out, h.Previous)
		b = be.AppendUint32(be.AppendUint32(be.AppendUint32(b, h.InPackets), h.OutPackets), h.Packets)
		if b = append(b, h.Protocol, h.Threshold, h.SourceBits&AnySource, byte(h.Code)); h.Subnet {
			b[len(b)-2] |= 0x40
		}
	}
	be.PutUint16(b[2:], inet.Sum(0).Add(b).Checksum())
	return b
}
