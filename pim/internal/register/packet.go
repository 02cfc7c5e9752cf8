package register

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"ramify/internal/packet/inet"
	"ramify/pim/wire"
)

// dummyLen is the length of the dummy PIM header in an IPv6 Null-Register.
const dummyLen = 4

// Null returns the Null-Register of (S,G) (RFC 7761 4.9.3).
func Null(source, group netip.Addr) *wire.Register {
	d := inet.Datagram{Source: source, Destination: group, Protocol: inet.PIM}
	if source.Is4() {
		return &wire.Register{Null: true, Packet: d.Header(0)}
	}
	checksum := inet.PseudoHeader(source, group, inet.PIM, dummyLen).Checksum()
	return &wire.Register{Null: true, Packet: binary.BigEndian.AppendUint16(append(d.Header(dummyLen), 0, 0), checksum)}
}

// The errors of Flow.
var (
	errFamily    = errors.New("the packet in its Register is of the other family")
	errDamaged   = errors.New("the packet in its Register is cut short or has a wrong checksum")
	errAddresses = errors.New("the packet in its Register is not from a unicast source to a routable group")
)

// Flow checks the packet in a Register that came in some family, and returns
// its source and group.
func Flow(m *wire.Register, f inet.Family) (source, group netip.Addr, err error) {
	b := m.Packet
	if len(b) < f.HeaderLen() || !m.Null && b[0]>>4 != [inet.Families]byte{4, 6}[f] {
		return source, group, errFamily
	}
	source, group = inet.Addresses(b, f)
	switch {
	case m.Null && !soundDummy(b, source, group), !m.Null && !soundData(b):
		err = errDamaged
	case !source.IsGlobalUnicast() || source.Is4In6() || !inet.Routable(group):
		err = errAddresses
	}
	return source, group, err
}

func soundData(b []byte) bool {
	d, ok := inet.Parse(b)
	return ok && d.Missing == 0 && (d.Source.Is6() || inet.Sum(0).Add(b[:b[0]&0x0f*4]).Checksum() == 0)
}

// soundDummy checks the checksum of a dummy header, if it has one.
func soundDummy(b []byte, source, group netip.Addr) bool {
	header, rest := b[:inet.FamilyOf(source).HeaderLen()], b[inet.FamilyOf(source).HeaderLen():]
	if source.Is4() {
		return binary.BigEndian.Uint16(header[10:]) == 0 || inet.Sum(0).Add(header).Checksum() == 0
	}
	return len(rest) < dummyLen || inet.PseudoHeader(source, group, inet.PIM, dummyLen).Add(rest[:dummyLen]).Checksum() == 0
}

// Stop returns the Register-Stop of (S,G).
func Stop(source, group netip.Addr) *wire.RegisterStop {
	return &wire.RegisterStop{Group: wire.Group{Prefix: netip.PrefixFrom(group, group.BitLen())}, Source: source}
}

// Decapsulate returns the packet of a Register as the RP forwards it, or nil if it
// has no TTL to spare.
func Decapsulate(packet []byte) []byte {
	if packet = inet.Hop(packet); packet != nil {
		inet.FinishUDP(packet) // a Linux DR registers what a virtual NIC gave it
	}
	return packet
}

// IsRecall reports whether a Register is the RP's request to register its flow again.
func IsRecall(r *wire.Register, from, rp netip.Addr) bool { return r.Null && from == rp }
