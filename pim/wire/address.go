package wire

import (
	"fmt"
	"net/netip"

	"ramify/internal/packet/inet"
)

// The constants of the encoded address formats, RFC 7761 4.9.1.
const (
	familyIPv4     = 1
	familyIPv6     = 2
	nativeEncoding = 0

	groupBidir      uint8 = 0x80
	groupAdminScope uint8 = 0x01

	sourceSparse   uint8 = 0x04
	sourceWildcard uint8 = 0x02
	sourceRPT      uint8 = 0x01
)

// A Group is an Encoded-Group address: one group, or a range of them.
type Group struct {
	Prefix     netip.Prefix // as sent: bits beyond the mask are not cleared
	Bidir      bool         // B
	AdminScope bool         // Z
}

// A Source is an Encoded-Source address. Its mask is always as long as the
// address; a message with any other is malformed.
type Source struct {
	Addr     netip.Addr
	Sparse   bool // S
	Wildcard bool // W
	RPT      bool // R
}

// encoding reads the two bytes that start every encoded address, and returns
// the length of the address itself.
func (r *reader) encoding(field string) int {
	family, encoding := r.uint8(field), r.uint8(field)
	switch {
	case family != familyIPv4 && family != familyIPv6:
		r.fail(field, fmt.Sprintf("address family %d is neither IPv4 nor IPv6", family))
	case encoding != nativeEncoding:
		r.fail(field, fmt.Sprintf("encoding type %d is not the native one", encoding))
	case family == familyIPv4:
		return 4
	}
	return 16
}

func (r *reader) addr(field string, size int) netip.Addr {
	a, _ := netip.AddrFromSlice(r.bytes(field, size))
	return a
}

func (r *reader) unicast(field string) netip.Addr { return r.addr(field, r.encoding(field)) }

// masked reads the layout that groups and sources share.
func (r *reader) masked(field string) (p netip.Prefix, flags uint8) {
	size := r.encoding(field)
	flags, bits := r.uint8(field), r.uint8(field)
	a := r.addr(field, size)
	r.checkMask(field, bits, a)
	return netip.PrefixFrom(a, int(bits)), flags
}

func (r *reader) checkMask(field string, bits uint8, a netip.Addr) {
	if int(bits) > a.BitLen() {
		r.fail(field, fmt.Sprintf("mask length %d exceeds %d", bits, a.BitLen()))
	}
}

func (r *reader) group() Group {
	p, flags := r.masked("group")
	return Group{Prefix: p, Bidir: flags&groupBidir != 0, AdminScope: flags&groupAdminScope != 0}
}

func (r *reader) source(field string) Source {
	p, flags := r.masked(field)
	if !p.IsSingleIP() {
		r.fail(field, fmt.Sprintf("mask length %d is not %d", p.Bits(), p.Addr().BitLen()))
	}
	return Source{
		Addr:     p.Addr(),
		Sparse:   flags&sourceSparse != 0,
		Wildcard: flags&sourceWildcard != 0,
		RPT:      flags&sourceRPT != 0,
	}
}

// encoding writes the two bytes that start every encoded address, and returns
// the address to write after them.
func (w *writer) encoding(a netip.Addr) netip.Addr {
	if !a.IsValid() {
		a = [inet.Families]netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()}[w.family]
	}
	w.uint8([inet.Families]uint8{familyIPv4, familyIPv6}[inet.FamilyOf(a)])
	w.uint8(nativeEncoding)
	return a
}

func (w *writer) unicast(a netip.Addr) { w.bytes(w.encoding(a).AsSlice()) }

func (w *writer) group(g Group) {
	a := w.encoding(g.Prefix.Addr())
	w.uint8(bit(g.Bidir, groupBidir) | bit(g.AdminScope, groupAdminScope))
	w.uint8(uint8(g.Prefix.Bits()))
	w.bytes(a.AsSlice())
}

func (w *writer) source(s Source) {
	a := w.encoding(s.Addr)
	w.uint8(bit(s.Sparse, sourceSparse) | bit(s.Wildcard, sourceWildcard) | bit(s.RPT, sourceRPT))
	w.uint8(uint8(a.BitLen()))
	w.bytes(a.AsSlice())
}
