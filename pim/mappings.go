package pim

import (
	"cmp"
	"net/netip"
	"slices"

	"ramify/internal/packet/inet"
	"ramify/pim/internal/rpset"
	"ramify/pim/status"
)

// Ranges describes every mapping from groups to a mode and RP, whether or not it
// is in force. Those that any router has come last.
func (r *Router) Ranges() []status.Range {
	var list []status.Range
	for _, f := range r.families {
		list = append(list, f.describeRanges(rpset.Judge(f.discovery.offers()))...)
	}
	place := map[string]int{string(rpset.Default): 1, string(rpset.Embedded): 2}
	slices.SortStableFunc(list, func(a, b status.Range) int { return cmp.Compare(place[a.Origin], place[b.Origin]) })
	return list
}

// Choice explains the mode and RP of a group.
func (r *Router) Choice(group netip.Addr) status.Choice {
	c := status.Choice{Group: group, Ranges: []status.Range{}}
	if !inet.Routable(group) {
		c.Problem = "no router forwards it"
		return c
	}
	f := r.families[inet.FamilyOf(group)]
	verdicts, problem := rpset.Explain(f.discovery.offers(), group)
	c.Ranges, c.Problem = append(c.Ranges, f.describeRanges(verdicts)...), problem
	for i, v := range verdicts {
		if v.Hashed() {
			c.Ranges[i].Hash = new(rpset.Hash(group, v.HashMask, v.RP))
		}
	}
	if m, ok := f.RPs.Lookup(group); ok {
		c.Mode, c.RP = string(m.Mode), m.RP
	} else if problem == "" {
		c.Problem = "no range covers it"
	}
	return c
}

func (f *family) describeRanges(verdicts []rpset.Verdict) (list []status.Range) {
	paths := map[netip.Addr]status.Path{{}: {}} // many ranges have one RP, and some none
	for _, v := range verdicts {
		if _, known := paths[v.RP]; !known {
			paths[v.RP] = f.path(v.RP).Status()
		}
		r := status.Range{
			Groups: v.Groups, Mode: string(v.Mode), RP: v.RP, Origin: string(v.Origin), Path: paths[v.RP],
			Override: v.Override, From: v.From, Expires: status.Never, Unused: string(v.Lost),
		}
		if v.Mode == rpset.Sparse {
			r.AllGroups = f.sparse.Trees().Describe(v.RP)
		}
		if v.Origin.Learned() {
			r.Expires = status.SecondsOf(v.Expires)
		}
		if v.Origin == rpset.BSR {
			r.Priority = new(v.Priority)
		}
		list = append(list, r)
	}
	return list
}

// Zones describes the BSR of each family and admin scope zone.
func (r *Router) Zones() []status.Zone {
	var list []status.Zone
	for _, f := range r.families {
		if p := f.discovery.bsr; p != nil {
			list = append(list, p.Zones()...)
		}
	}
	return list
}
