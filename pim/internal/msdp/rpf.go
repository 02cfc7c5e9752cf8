package msdp

import (
	"net/netip"
	"slices"

	"ramify/internal/packet/inet"
)

// isRPF applies 10.2 and 10.1.3 to a message from this peer.
func (p *peer) isRPF(rp netip.Addr) bool {
	s := p.s
	switch {
	case p.MeshGroup != "" || rp == p.Address:
		return true
	case rp == s.options.Originator || slices.ContainsFunc(s.peers, func(other *peer) bool { return other.Local == rp }):
		return false // it has come back
	}
	return len(s.peers) == 1 || s.rpfPeer(rp) == p
}

// rpfPeer returns nil if no rule finds one. The kernel's routes have no AS path, so in place
// of rule (iv) it takes, last, the highest peer that is behind the same next hop as the RP.
func (s *Speaker) rpfPeer(rp netip.Addr) *peer {
	up := slices.DeleteFunc(slices.Clone(s.peers), func(p *peer) bool { return !p.up })
	if i := slices.IndexFunc(up, func(p *peer) bool { return p.Address == rp }); i >= 0 {
		return up[i]
	}
	toRP := s.Path(rp)
	for _, rule := range []func(*peer) bool{
		func(p *peer) bool { return p.Address == toRP.Gateway },
		func(p *peer) bool { return inet.Covers(p.DefaultFor, rp) },
	} {
		if i := slices.IndexFunc(up, rule); i >= 0 {
			return up[i]
		}
	}
	slices.SortFunc(up, func(a, b *peer) int { return b.Address.Compare(a.Address) })
	for _, p := range up {
		if way := p.way(); toRP.Gateway.IsValid() && way.Gateway == toRP.Gateway && way.Interface == toRP.Interface {
			return p
		}
	}
	return nil
}
