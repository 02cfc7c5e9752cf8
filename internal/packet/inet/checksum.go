package inet

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
)

// A Sum is a running Internet checksum (RFC 1071). The zero value is empty.
type Sum uint64

// Add returns the sum with b added. Only the last b may have an odd length.
func (s Sum) Add(b []byte) Sum {
	for ; len(b) >= 8; b = b[8:] {
		w := binary.BigEndian.Uint64(b)
		s += Sum(w>>32) + Sum(uint32(w))
	}
	for ; len(b) >= 2; b = b[2:] {
		s += Sum(binary.BigEndian.Uint16(b))
	}
	if len(b) == 1 {
		s += Sum(b[0]) << 8
	}
	return s
}

// Fold returns the 16-bit one's complement sum.
func (s Sum) Fold() uint16 {
	// The sum of a number and its swapped halves has theirs, with the carry, in its upper half.
	half := uint32((s + Sum(bits.RotateLeft64(uint64(s), 32))) >> 32)
	return uint16((half + bits.RotateLeft32(half, 16)) >> 16)
}

// Checksum returns the value for a checksum field that was summed as zero.
// Over data that holds a correct checksum it returns zero.
func (s Sum) Checksum() uint16 { return ^s.Fold() }

// PseudoHeader returns the sum of the pseudo-header of RFC 768 or RFC 8200 8.1.
func PseudoHeader(src, dst netip.Addr, p Protocol, length int) Sum {
	return (Sum(p) + Sum(length)).Add(src.AsSlice()).Add(dst.AsSlice())
}
