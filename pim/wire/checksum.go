package wire

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"ramify/internal/packet/inet"
)

// covered returns the part of a message that its checksum protects: all of it,
// but for the data packet of a Register (RFC 7761 4.9).
func covered(t Type, b []byte) []byte {
	if t == TypeRegister {
		return b[:min(len(b), registerHeaderLen)]
	}
	return b
}

// sum adds up b, whose length is also the one in the IPv6 pseudo-header, and
// leaves out its checksum field.
func sum(b []byte, src, dst netip.Addr) inet.Sum {
	var s inet.Sum
	if src.Is6() {
		s = inet.PseudoHeader(src, dst, inet.PIM, len(b))
	}
	return s.Add(b[:2]).Add(b[headerLen:])
}

func checksum(b []byte, src, dst netip.Addr) uint16 { return sum(b, src, dst).Checksum() }

// verify checks the checksum of a message. That of a Register may also cover
// the data packet (RFC 7761 4.9.3).
func verify(t Type, b []byte, src, dst netip.Addr) error {
	field := binary.BigEndian.Uint16(b[2:])
	right := func(b []byte) bool { return (sum(b, src, dst) + inet.Sum(field)).Checksum() == 0 }
	if right(covered(t, b)) || t == TypeRegister && right(b) {
		return nil
	}
	return fmt.Errorf("%w %#04x, should be %#04x", ErrChecksum, field, checksum(covered(t, b), src, dst))
}
