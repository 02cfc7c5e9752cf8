package wire

import (
	"fmt"
	"net/netip"
	"slices"

	"ramify/internal/packet/inet"
)

const (
	registerHeaderLen = headerLen + 4

	registerBorder uint32 = 1 << 31
	registerNull   uint32 = 1 << 30
)

// A Register carries a source's packet to the RP (RFC 7761 4.9.3).
type Register struct {
	Border bool   // B, of RFC 4601
	Null   bool   // N: Packet is a dummy header
	Packet []byte // from its IP header on; Parse checks only that the header is there
}

// Type returns [TypeRegister].
func (*Register) Type() Type { return TypeRegister }

func (m *Register) read(r *reader) {
	flags := r.uint32("flags")
	m.Border, m.Null = flags&registerBorder != 0, flags&registerNull != 0
	m.Packet = slices.Clone(r.rest)

	const field = "IP header of the data packet"
	switch v := r.peekVersion(); {
	case v == 6:
		r.bytes(field, inet.IPv6.HeaderLen())
	case v == 4 || m.Null || !r.more(): // the fields of a dummy header are not to be checked
		r.bytes(field, inet.IPv4.HeaderLen())
	default:
		r.fail(field, fmt.Sprintf("version %d is neither 4 nor 6", v))
	}
}

// peekVersion returns the version of the IP header that comes next, or zero.
func (r *reader) peekVersion() uint8 {
	if !r.more() {
		return 0
	}
	return r.rest[0] >> 4
}

func (m *Register) write(w *writer) {
	w.uint32(bit(m.Border, registerBorder) | bit(m.Null, registerNull))
	w.bytes(m.Packet)
}

// A RegisterStop tells a router to stop sending Registers (RFC 7761 4.9.4).
type RegisterStop struct {
	Group  Group
	Source netip.Addr // the unspecified address means every source
}

// Type returns [TypeRegisterStop].
func (*RegisterStop) Type() Type { return TypeRegisterStop }

func (m *RegisterStop) read(r *reader) {
	m.Group = r.group()
	m.Source = r.unicast("source")
}

func (m *RegisterStop) write(w *writer) {
	w.group(m.Group)
	w.unicast(m.Source)
}
