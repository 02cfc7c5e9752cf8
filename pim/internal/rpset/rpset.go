// Package rpset maps groups to their mode and RP, by the algorithm of RFC 6226.
//
// The configuration and the discovery protocols make offers, which may overlap
// in any way. A [Set] resolves them once, into ranges that nest, so that a
// lookup is a longest match and at most a hash.
package rpset

import (
	"net/netip"
	"slices"
	"time"
)

// A Mode is the protocol that a range of groups runs.
type Mode string

// The modes, by their names in a configuration.
const (
	Bidir   Mode = "bidir"
	SSBidir Mode = "ssbidir"
	Sparse  Mode = "sparse"
	SSM     Mode = "ssm"
	Dense   Mode = "dense"

	BidirUMP Mode = "bidir-ump"
	Proxy    Mode = "proxy"
)

// Bidirectional reports whether the mode's RPs hold DF elections.
func (m Mode) Bidirectional() bool { return m == Bidir || m == SSBidir }

// An Origin is how a mapping was learned.
type Origin string

// The origins.
const (
	Static   Origin = "static"
	Default  Origin = "default" // the SSM ranges of RFC 4607, and all groups at a proxy
	Embedded Origin = "embedded"
	BSR      Origin = "bsr"
	AutoRP   Origin = "auto-rp"
)

// Learned reports whether the origin is a discovery protocol.
func (o Origin) Learned() bool { return o == BSR || o == AutoRP }

// A Mapping gives a range of groups its mode and RP.
type Mapping struct {
	Groups netip.Prefix
	Mode   Mode
	RP     netip.Addr
	Origin Origin
}

// An Offer is a mapping that may or may not come into force.
type Offer struct {
	Mapping
	Override bool  // a static one beats all that are learned, however long
	Priority uint8 // among a BSR's RPs; lower is better
	HashMask uint8 // the BSR's

	// These only describe a learned offer.
	From    netip.Addr // the BSR or mapping agent
	Expires time.Duration
}

// A Set holds the mappings of one family. The zero value is empty.
type Set struct {
	mappings []Mapping // by prefix, so a range comes before those inside it
	details  []detail  // of each mapping
}

type detail struct {
	outer    int          // the index of the next range that covers this one, or -1
	hashed   []netip.Addr // the RPs that share the range, if there are several
	hashMask uint8
}

// Mappings returns the mappings in force, one for each prefix, by prefix. The
// longest match gives any group's mode. A sparse range has no RP here if that
// differs from group to group.
func (s *Set) Mappings() []Mapping { return s.mappings }

// Lookup returns the mapping of a group, with the group's own RP. In a mode
// that needs one, a group without an RP has no mapping.
func (s *Set) Lookup(group netip.Addr) (Mapping, bool) {
	i := s.longest(netip.PrefixFrom(group, group.BitLen()))
	if i < 0 {
		return Mapping{}, false
	}
	m, d := s.mappings[i], &s.details[i]
	switch {
	case m.Origin == Embedded:
		if m.RP, _ = embeddedRP(group); !m.RP.IsValid() {
			return Mapping{}, false
		}
	case d.hashed != nil:
		m.RP = highestHash(group, d.hashMask, d.hashed)
	}
	return m, true
}

// longest returns the index of the longest range that covers p, or -1. That is
// the last one which sorts no later than p, or one around it.
func (s *Set) longest(p netip.Prefix) int {
	i, found := slices.BinarySearchFunc(s.mappings, p, func(m Mapping, p netip.Prefix) int { return m.Groups.Compare(p) })
	if !found {
		i--
	}
	for i >= 0 && !Covers(s.mappings[i].Groups, p) {
		i = s.details[i].outer
	}
	return i
}

// Covers reports whether outer holds all of inner.
func Covers(outer, inner netip.Prefix) bool {
	return outer.Bits() <= inner.Bits() && outer.Contains(inner.Addr())
}

// AnyCovers reports whether one of some prefixes holds all of inner.
func AnyCovers(outer []netip.Prefix, inner netip.Prefix) bool {
	return slices.ContainsFunc(outer, func(p netip.Prefix) bool { return Covers(p, inner) })
}

// Replace puts the best of some offers in force, and reports whether that may
// have changed a group's mode or RP.
func (s *Set) Replace(offers []Offer) (changed bool) {
	old := *s
	*s = Set{}
	for rivals := range byPrefix(offers) {
		if best := rivals[0]; best.Barred == "" {
			s.add(best.Offer, sharers(rivals))
		}
	}
	sameMapping := func(a, b Mapping) bool { return a.Groups == b.Groups && a.Mode == b.Mode && a.RP == b.RP }
	sameDetail := func(a, b detail) bool { return a.hashMask == b.hashMask && slices.Equal(a.hashed, b.hashed) }
	return !slices.EqualFunc(old.mappings, s.mappings, sameMapping) || !slices.EqualFunc(old.details, s.details, sameDetail)
}

// add appends a range that sorts after all the others.
func (s *Set) add(best Offer, sharers []netip.Addr) {
	d := detail{outer: s.longest(best.Groups)}
	if len(sharers) > 1 {
		best.RP, d.hashed, d.hashMask = netip.Addr{}, sharers, best.HashMask
	}
	s.mappings, s.details = append(s.mappings, best.Mapping), append(s.details, d)
}
