package config

import (
	"net/netip"
	"strings"

	"ramify/internal/packet/inet"
)

// prefix parses a prefix, or an address as a prefix of full length.
func prefix(v value) (netip.Prefix, []fault) {
	text, _, hasLength := strings.Cut(v.text, "/")
	addr, err := netip.ParseAddr(text)
	switch {
	case err != nil:
		return netip.Prefix{}, v.wrong("is not an IP address", "write four numbers from 0 to 255 without leading zeros, or an IPv6 address")
	case addr.Zone() != "":
		return netip.Prefix{}, v.wrong("has a zone", "remove the % and the name after it")
	case addr.Is4In6():
		return netip.Prefix{}, v.wrong("is an IPv4 address in IPv6 form", "write "+quote(addr.Unmap().String()))
	case !hasLength:
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	p, err := netip.ParsePrefix(v.text)
	switch {
	case err != nil:
		return p, v.wrong("has a wrong prefix length", "give the number of bits, at most 32 in IPv4 and 128 in IPv6")
	case p != p.Masked():
		return p, v.wrong("has host bits set", "write "+quote(p.Masked().String())+", or "+quote(addr.String())+" for the one address")
	}
	return p, nil
}

// groups parses a group or a prefix of groups. The prefix may include
// link-local groups, as 224.0.0.0/4 does, so long as it has others.
func groups(v value) (netip.Prefix, []fault) {
	p, faults := prefix(v)
	switch {
	case faults != nil:
		return p, faults
	case !p.Addr().IsMulticast() || !lastOf(p).IsMulticast():
		return p, v.wrong("is not multicast", "use groups within 224.0.0.0/4 or ff00::/8")
	case !inet.Routable(lastOf(p)):
		return p, v.wrong("is link-local, so no router forwards it", "use groups outside 224.0.0.0/24, or of an IPv6 scope above 2, as in ff05::/16")
	}
	return p, nil
}

// sources parses a source or a prefix of sources.
func sources(v value) (netip.Prefix, []fault) {
	p, faults := prefix(v)
	if faults == nil && p.Addr().IsMulticast() {
		return p, v.wrong("is multicast", "give the addresses that senders have")
	}
	return p, faults
}

func lastOf(p netip.Prefix) netip.Addr {
	b := p.Addr().AsSlice()
	for bit := p.Bits(); bit < 8*len(b); bit++ {
		b[bit/8] |= 0x80 >> (bit % 8)
	}
	last, _ := netip.AddrFromSlice(b)
	return last
}

// unicast parses an address that other links can have a route to.
func unicast(v value) (netip.Addr, []fault) {
	const remedy = "use a unicast address that other routers have a route to"
	p, faults := prefix(v)
	switch addr := p.Addr(); {
	case addr.IsValid() && !p.IsSingleIP():
		return addr, v.wrong("is a prefix", "give one address, without a length")
	case faults != nil:
		return addr, faults
	case addr.IsMulticast():
		return addr, v.wrong("is multicast", remedy)
	case addr.IsLinkLocalUnicast():
		return addr, v.wrong("is link-local", remedy)
	case !addr.IsGlobalUnicast():
		return addr, v.wrong("is not routable", remedy)
	}
	return p.Addr(), nil
}

// checkFamily reports an address of another family than its groups.
func checkFamily(t *table, key string, addr netip.Addr, groups netip.Prefix) {
	if addr.IsValid() && groups.IsValid() && addr.Is4() != groups.Addr().Is4() {
		want := inet.FamilyOf(groups.Addr()).String()
		t.fail(t.lineOf(key), key+": "+addr.String()+" is not "+want+", as "+groups.String()+" is", "use an "+want+" address")
	}
}
