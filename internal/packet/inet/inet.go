// Package inet holds the facts about IP that the rest of Ramify shares:
// families, protocol numbers, multicast addresses and the checksum.
package inet

import (
	"crypto/rand"
	"net/netip"
	"slices"
)

// A Protocol is an IP protocol number.
type Protocol uint8

// The protocols that Ramify reads or writes. MLD is part of ICMPv6.
const (
	IGMP   Protocol = 2
	UDP    Protocol = 17
	ICMPv6 Protocol = 58
	PIM    Protocol = 103
)

// A Family is a version of IP. Its values index arrays of length Families.
type Family uint8

// The two families, and their number.
const (
	IPv4 Family = iota
	IPv6
	Families = 2
)

// FamilyOf returns the family of a valid address.
func FamilyOf(a netip.Addr) Family {
	if a.Is4() {
		return IPv4
	}
	return IPv6
}

func (f Family) String() string { return [Families]string{"IPv4", "IPv6"}[f] }

// HeaderLen returns the length of the family's header without options.
func (f Family) HeaderLen() int { return [Families]int{20, 40}[f] }

// Everywhere returns the prefix of all the family's addresses.
func (f Family) Everywhere() netip.Prefix {
	return netip.PrefixFrom([Families]netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()}[f], 0)
}

// Routable reports whether g is a multicast group that may leave its link.
func Routable(g netip.Addr) bool {
	if g.Is4() {
		return g.IsMulticast() && !g.IsLinkLocalMulticast()
	}
	const linkLocalScope = 2 // RFC 4291 2.7
	return g.IsMulticast() && !g.Is4In6() && g.As16()[1]&0x0f > linkLocalScope
}

// Covers reports whether any of the prefixes contains an address.
func Covers(prefixes []netip.Prefix, a netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(a) })
}

// A MAC is an Ethernet address.
type MAC [6]byte

// GroupMAC returns the Ethernet address of a group (RFC 1112 6.4, RFC 2464 7).
func GroupMAC(g netip.Addr) MAC {
	b := g.As16()
	if g.Is4() {
		return MAC{0x01, 0x00, 0x5e, b[13] & 0x7f, b[14], b[15]}
	}
	return MAC{0x33, 0x33, b[12], b[13], b[14], b[15]}
}

// Marker returns a private multicast address that nobody else listens to. The router
// listens to one on each device, to learn how the kernel counts listeners there.
func Marker() MAC {
	m := MAC{0x03, OwnMark}
	rand.Read(m[2:])
	return m
}

// IsMarker reports whether an address is one of Marker's.
func (m MAC) IsMarker() bool { return m[0] == 0x03 && m[1] == OwnMark }

// OwnMark is the firewall mark of the multicast that Ramify hands to the kernel, which
// tells it from what this machine's programs send. It is PIM's number.
const OwnMark = 103

// AllEtherTypes is ETH_P_ALL as a packet socket's address wants it: in network
// byte order, on the little-endian machines that Ramify runs on.
const AllEtherTypes = 0x0300
