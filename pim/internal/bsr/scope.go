package bsr

import (
	"net/netip"
	"slices"

	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// A scope names an admin scope zone: in IPv4 by its groups, and in IPv6 by its
// scope ID x, as ff0x::/16.
type scope struct{ netip.Prefix }

// global is the scope of the non-scoped BSR.
var global scope

// scopeBits is the length of an IPv6 prefix that ends with the scope ID.
const scopeBits = 16

func scopeID(groups netip.Prefix) byte { return groups.Addr().As16()[1] & 0x0f }

func withFlags(flags, id byte) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom16([16]byte{0xff, flags<<4 | id}), scopeBits)
}

// scopeOf returns the scope that a range names.
func scopeOf(groups netip.Prefix) scope {
	if groups.Addr().Is6() {
		return scope{withFlags(0, scopeID(groups))}
	}
	return scope{groups.Masked()}
}

// scopeOfMessage reports false if the first range cannot name a zone (RFC 5059 3.1).
func scopeOfMessage(m *wire.Bootstrap) (scope, bool) {
	if !scoped(m) {
		return global, true
	}
	first := m.Ranges[0].Group.Prefix
	return scopeOf(first), rpset.Routable(first) && (first.Addr().Is4() || first.Bits() >= scopeBits)
}

func scoped(m *wire.Bootstrap) bool { return len(m.Ranges) > 0 && m.Ranges[0].Group.AdminScope }

func (s scope) String() string {
	if s == global {
		return "global"
	}
	return s.Prefix.String()
}

// holds reports whether all of a range is in the scope.
func (s scope) holds(groups netip.Prefix) bool {
	if s.Addr().Is6() {
		return groups.Bits() >= scopeBits && scopeID(groups) == scopeID(s.Prefix)
	}
	return s == global || rpset.Covers(s.Prefix, groups)
}

// inside returns the scope's ranges that lie within a wider one.
func (s scope) inside(groups netip.Prefix) []netip.Prefix {
	var ranges []netip.Prefix
	switch {
	case s.Addr().Is4():
		ranges = append(ranges, s.Prefix)
	case s.Addr().Is6():
		for flags := range byte(16) {
			ranges = append(ranges, withFlags(flags, scopeID(s.Prefix)))
		}
	}
	return slices.DeleteFunc(ranges, func(r netip.Prefix) bool { return r == groups || !rpset.Covers(groups, r) })
}

// endsAt reports whether a link is on the zone's boundary: that of the zone
// itself, or of one around it (RFC 5059 3.4).
func (s scope) endsAt(l *tib.Link) bool {
	return s != global && slices.ContainsFunc(l.JoinPrune.Boundary.List(), func(b netip.Prefix) bool {
		return rpset.Covers(b, s.Prefix) || s.Addr().Is6() && b.Addr().Is6() && b.Bits() == scopeBits && scopeID(b) >= scopeID(s.Prefix)
	})
}
