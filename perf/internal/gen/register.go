package gen

import (
	"encoding/binary"

	"ramify/internal/packet/inet"
	"ramify/perf/internal/packet"
	"ramify/pim/wire"
)

const registerLen = 8

// RegisterOverhead returns the bytes that a Register adds to a frame.
func RegisterOverhead(f inet.Family) int { return f.HeaderLen() + registerLen }

// Registers sends each packet of a source in a PIM Register.
type Registers struct {
	inner   Source
	headers []byte
	family  inet.Family
}

// NewRegisters takes the outer headers, but for their protocol.
func NewRegisters(inner Source, h packet.Headers) *Registers {
	h.Protocol = inet.PIM
	// The checksum leaves the packet out (RFC 7761 4.9.3), so one header serves all.
	header := wire.Marshal(&wire.Register{}, h.Source, h.Destination)[:registerLen]
	return &Registers{inner, h.Frame(header), inet.FamilyOf(h.Source)}
}

// Len implements Source.
func (r *Registers) Len() int { return r.inner.Len() + RegisterOverhead(r.family) }

// Write implements Source.
func (r *Registers) Write(frame []byte, now int64) {
	r.inner.Write(frame[RegisterOverhead(r.family):], now)
	copy(frame, r.headers) // over the inner Ethernet header too
	if ip := frame[packet.EtherLen:]; r.family == inet.IPv4 {
		binary.BigEndian.PutUint16(ip[2:], uint16(len(ip)))
		packet.SealIPv4(ip)
	} else {
		binary.BigEndian.PutUint16(ip[4:], uint16(len(ip)-r.family.HeaderLen()))
	}
}
