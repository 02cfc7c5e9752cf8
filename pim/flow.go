package pim

import (
	"iter"
	"net/netip"
	"slices"

	"ramify/internal/packet/inet"
	"ramify/pim/internal/border"
	"ramify/pim/status"
)

// Flow describes all that decides the fate of a source's packets to a group,
// but for their route. The two addresses must be of one family. An unspecified source is any.
func (r *Router) Flow(source, group netip.Addr) status.Flow {
	f, choice := r.families[inet.FamilyOf(group)], r.Choice(group)
	s := status.Flow{
		Source: source, Group: group, Mode: choice.Mode, RP: choice.RP, Problem: choice.Problem,
		Links: []status.FlowLink{}, Refused: r.routed.log.Complaints("", group, r.configured),
	}
	if !source.IsUnspecified() {
		s.ToSource = f.describeRPF(source)
	}
	var crosses bool
	if m, ok := f.RPs.Lookup(group); ok && s.Mode != "" {
		s.Range, s.Origin, crosses = m.Groups, string(m.Origin), border.Crosses(m)
	}
	if s.RP.IsValid() {
		s.ToRP = f.describeRPF(s.RP)
	}
	if s.Mode == string(Sparse) && group.Is4() {
		s.Peers = r.msdp.Flow(source, group)
	}
	elections := slices.DeleteFunc(f.bidir.Elections(), func(e status.Election) bool { return e.RPA != s.RP })
	for _, p := range r.ports {
		if p == nil {
			continue
		}
		l := p.describeFlow(source, group)
		l.DenseRegion = crosses && p.settings != nil && p.settings.DenseRegion
		if i := slices.IndexFunc(elections, func(e status.Election) bool { return e.Interface == p.name }); i >= 0 {
			l.Election, l.DF, l.Rival = elections[i].State, elections[i].DF, elections[i].Rival
		}
		s.Links, s.Refused = append(s.Links, l), append(s.Refused, p.log.Complaints(p.name, group, r.configured)...)
	}
	return s
}

// RPF describes the way to an address.
func (r *Router) RPF(addr netip.Addr) status.RPF {
	return r.families[inet.FamilyOf(addr)].describeRPF(addr)
}

func (f *family) describeRPF(addr netip.Addr) status.RPF {
	p := f.path(addr)
	s := status.RPF{Path: p.Status(), Local: p.Local, Connected: p.Connected}
	if p.Link != nil {
		if n := p.Link.NextHop(p.Gateway, addr); n != nil && !p.Local {
			s.Neighbor = n.Addr
		}
	}
	return s
}

func (p *port) describeFlow(source, group netip.Addr) status.FlowLink {
	s := status.FlowLink{Interface: p.name, Up: p.state.Up}
	if p.settings == nil {
		return s
	}
	s.TTLThreshold, s.Proxy, s.Passive = p.settings.TTLThreshold, p.settings.Proxy, p.settings.Passive
	switch {
	case inet.Covers(p.settings.Boundary, group):
		s.Boundary = "boundary"
	case inet.Covers(p.settings.SourceBoundary, source):
		s.Boundary = "source_boundary"
	}
	if l := p.links[inet.FamilyOf(group)]; l != nil {
		s.Address, s.DR, s.Querier = l.Self(), l.DR(), l.Members.Querier()
		s.Neighbors = len(l.Neighbors())
		switch filter := l.Members.Filter(group); {
		case filter.Wants(source), source.IsUnspecified() && filter.Any():
			s.Hosts = "member"
		case filter.Any():
			s.Hosts = "excluded"
		}
	}
	return s
}

// EachMembership is Memberships without a copy, and in no order. The router may
// take inputs during the walk, which then yields at least once each membership that stays.
func (r *Router) EachMembership() iter.Seq[Membership] {
	return func(yield func(Membership) bool) {
		for _, f := range r.families {
			for _, l := range slices.Collect(f.Links()) {
				for group := range l.Members.Unsorted() {
					if !yield(Membership{l.Iface, group}) {
						return
					}
				}
			}
		}
	}
}
