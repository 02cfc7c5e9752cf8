package rpset

import (
	"net/netip"
	"slices"

	"ramify/internal/packet/inet"
)

// EmbeddedRange holds the groups that name their own RP (RFC 3956 3).
var EmbeddedRange = netip.MustParsePrefix("ff70::/12")

var allGroups = [inet.Families]netip.Prefix{netip.MustParsePrefix("224.0.0.0/4"), netip.MustParsePrefix("ff00::/8")}

// WithDefaults adds to a family's static offers those that go without saying:
// each SSM range that none of them covers, and if wanted the embedded RPs.
func WithDefaults(static []Offer, family inet.Family, embedded bool) []Offer {
	offers := slices.Clone(static)
	for _, groups := range ssmRanges(family) {
		if !slices.ContainsFunc(static, func(o Offer) bool { return Covers(o.Groups, groups) }) {
			offers = append(offers, Offer{Mapping: Mapping{Groups: groups, Mode: SSM, Origin: Default}})
		}
	}
	if embedded && family == inet.IPv6 {
		offers = append(offers, Offer{Mapping: Mapping{Groups: EmbeddedRange, Mode: Sparse, Origin: Embedded}})
	}
	return offers
}

// ForProxy is WithDefaults at a proxy, which takes the groups that no static offer
// covers. The SSM ranges stay apart, since hosts must still name their sources there.
func ForProxy(static []Offer, family inet.Family) []Offer {
	offers := WithDefaults(static, family, false)
	for i := len(static); i < len(offers); i++ {
		offers[i].Mode = Proxy
	}
	all := allGroups[family]
	if !slices.ContainsFunc(static, func(o Offer) bool { return o.Groups == all }) {
		offers = append(offers, Offer{Mapping: Mapping{Groups: all, Mode: Proxy, Origin: Default}})
	}
	return offers
}

// SourceSpecific reports whether hosts must name their sources.
func (m Mapping) SourceSpecific() bool {
	return m.Mode == SSM || m.Origin == Default && m.Groups != allGroups[inet.FamilyOf(m.Groups.Addr())]
}

// ssmRanges returns those of RFC 4607 1 whose groups may leave their link.
func ssmRanges(family inet.Family) (ranges []netip.Prefix) {
	if family == inet.IPv4 {
		return []netip.Prefix{netip.MustParsePrefix("232.0.0.0/8")}
	}
	for scope := range byte(16) {
		if first := netip.AddrFrom16([16]byte{0xff, 0x30 | scope}); inet.Routable(first) {
			ranges = append(ranges, netip.PrefixFrom(first, 32))
		}
	}
	return ranges
}

// embeddedRP returns the RP in a group of EmbeddedRange, or why there is none
// (RFC 3956 4).
func embeddedRP(group netip.Addr) (rp netip.Addr, problem string) {
	g := group.As16()
	riid, plen := g[2]&0x0f, int(g[3])
	if plen == 0 || plen > 64 {
		return rp, "its prefix length is not from 1 to 64"
	}
	if riid == 0 {
		return rp, "its RP interface ID is zero"
	}
	var network [16]byte
	copy(network[:], g[4:12])
	network = netip.PrefixFrom(netip.AddrFrom16(network), plen).Masked().Addr().As16()
	network[15] = riid
	if named := netip.AddrFrom16(network); Usable(named) {
		return named, ""
	}
	return rp, "its prefix is not a routable one"
}

// Usable reports whether an address that another system names can be an RP or
// a BSR.
func Usable(a netip.Addr) bool {
	b := a.As16()
	if a.Is4() {
		return a.IsGlobalUnicast() && b[12] != 0
	}
	return a.IsGlobalUnicast() && b[0]|b[1] != 0
}

// Routable reports whether a range that another system names is all multicast,
// and has groups that may leave their link.
func Routable(groups netip.Prefix) bool {
	first, bits := groups.Masked().Addr(), groups.Bits()
	if first.Is4() {
		return bits >= 4 && first.IsMulticast() && (bits < 24 || inet.Routable(first))
	}
	return bits >= 8 && first.IsMulticast() && !first.Is4In6() && (bits < 16 || inet.Routable(first))
}
