package sparse

import (
	"log/slog"
	"net/netip"
	"slices"

	"ramify/pim/internal/joinprune"
	"ramify/pim/internal/rpf"
	"ramify/pim/internal/tib"
	"ramify/pim/settings"
	"ramify/pim/wire"
)

// An anycastSet follows the paths to its members, to know which is this router.
type anycastSet struct {
	addr    netip.Addr
	members []*rpf.Path
}

func (*anycastSet) PathChanged()                     {}
func (*anycastSet) NeighborRestarted(joinprune.Peer) {}

// has reports whether an address is a member's. A nil set has none.
func (set *anycastSet) has(addr netip.Addr) bool {
	return set != nil && slices.ContainsFunc(set.members, func(p *rpf.Path) bool { return p.Addr == addr })
}

func (m *Mode) setAnycast(rps []settings.AnycastRP) {
	for _, set := range m.anycast.Values() {
		for _, p := range set.members {
			m.paths.Leave(p, set)
		}
		m.anycast.Delete(set.addr)
	}
	for _, rp := range rps {
		set := &anycastSet{addr: rp.Address}
		for _, addr := range rp.Members {
			set.members = append(set.members, m.paths.Follow(addr, set))
		}
		m.anycast.Set(rp.Address, set)
	}
}

// relay copies a Register to the other members, with the TTL that it came with.
func (m *Mode) relay(set *anycastSet, r *wire.Register, ttl uint8) {
	self := slices.IndexFunc(set.members, func(p *rpf.Path) bool { return p.Local })
	if self < 0 {
		m.Log.Limited("cannot copy a Register, as no member of the anycast RP is an address of this router", slog.Any("rp", set.addr))
		return
	}
	for _, p := range set.members {
		if !p.Local && p.Interface != "" {
			m.Unicast(tib.Unicast{Body: r, From: set.members[self].Addr, To: p.Addr, TTL: ttl})
		}
	}
}
