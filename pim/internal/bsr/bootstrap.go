package bsr

import (
	"net/netip"
	"slices"

	"ramify/internal/packet/inet"
	"ramify/pim/internal/learned"
	"ramify/pim/internal/ordered"
	"ramify/pim/wire"
)

// maxEntries bounds a stored Bootstrap, in ranges and RPs together. It has room
// for a full RP-Set and for the withdrawal of another.
const maxEntries = 4 * learned.MaxEntries

// A bootstrap is a message put together from the fragments so far (RFC 5059 4.1.1).
type bootstrap struct {
	wire.Bootstrap // without its ranges
	ranges         ordered.Map[netip.Prefix, wire.Range]
	entries        int
	primed         bool // it was sent to this router as a new neighbour
}

func newBootstrap(first *wire.Bootstrap) *bootstrap {
	b := &bootstrap{Bootstrap: *first}
	b.Ranges = nil
	return b
}

// has reports whether m is a fragment of b, which may be nil.
func (b *bootstrap) has(m *wire.Bootstrap) bool {
	return b != nil && b.BSR == m.BSR && b.FragmentTag == m.FragmentTag && b.Priority == m.Priority && b.HashMaskLen == m.HashMaskLen
}

// add takes a fragment's part of a range, and returns what is known of the range.
func (b *bootstrap) add(part wire.Range) (r wire.Range, fits bool) {
	groups := part.Group.Prefix.Masked()
	held, r := b.ranges.Get(groups), part
	switch {
	case whole(part) || held.RPCount != part.RPCount:
	case len(part.RPs) == 0:
		return part, true // it only names the zone
	case !whole(held):
		r.RPs = slices.Concat(held.RPs, slices.DeleteFunc(slices.Clone(part.RPs), func(rp wire.RP) bool { return lists(held, rp.Addr) }))
	}
	if whole(r) {
		r.RPs = r.RPs[:min(len(r.RPs), maxRangeRPs)]
		r.RPCount = uint8(len(r.RPs))
	}
	entries := b.entries + len(r.RPs) - len(held.RPs)
	if !held.Group.Prefix.IsValid() {
		entries++
	}
	if entries > maxEntries {
		return r, false
	}
	r.Group.AdminScope = r.Group.AdminScope || held.Group.AdminScope
	b.entries = entries
	b.ranges.Set(groups, r)
	return r, true
}

// message returns the whole as one message, of any size.
func (b *bootstrap) message() *wire.Bootstrap {
	m := b.Bootstrap
	m.Ranges = b.ranges.Values()
	return &m
}

// maxRangeRPs is the largest RP Count.
const maxRangeRPs = 255

func whole(r wire.Range) bool { return len(r.RPs) >= int(r.RPCount) }

func lists(r wire.Range, addr netip.Addr) bool {
	return slices.ContainsFunc(r.RPs, func(rp wire.RP) bool { return rp.Addr == addr })
}

// empty reports whether a message says nothing of the RP-Set (RFC 5059 3.1.5).
func empty(m *wire.Bootstrap) bool {
	return len(m.Ranges) == 0 || len(m.Ranges) == 1 && scoped(m) && m.Ranges[0].RPCount == 0
}

// fragments divides a message to fit an MTU. It splits a range only if that has
// too many RPs for one fragment.
func fragments(m *wire.Bootstrap, mtu int) []*wire.Bootstrap {
	const smallestMTU = 256 // on which a fragment of any kind has room for an RP
	addr := m.BSR.BitLen() / 8
	rangeLen, rpLen := addr+8, addr+6
	room := max(mtu, smallestMTU) - inet.FamilyOf(m.BSR).HeaderLen() - (addr + 10)

	var all []*wire.Bootstrap
	var f *wire.Bootstrap
	var left int
	begin := func() {
		f, left = &newBootstrap(m).Bootstrap, room
		all = append(all, f)
	}
	add := func(r wire.Range, rps []wire.RP) {
		r.RPs, r.Group.AdminScope = rps, scoped(m) && len(f.Ranges) == 0
		f.Ranges, left = append(f.Ranges, r), left-rangeLen-len(rps)*rpLen
	}
	begin()
	for i, r := range m.Ranges {
		for rps := r.RPs; ; {
			if len(f.Ranges) > 0 && rangeLen+len(rps)*rpLen > left {
				if begin(); i > 0 && scoped(m) {
					add(m.Ranges[0], nil)
				}
			}
			n := min(len(rps), (left-rangeLen)/rpLen)
			add(r, rps[:n])
			if rps = rps[n:]; len(rps) == 0 {
				break
			}
		}
	}
	return all
}
