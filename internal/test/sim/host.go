package sim

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/pim"
)

// A Host joins groups by IGMPv3 or MLDv2, answers queries, and sends data.
type Host struct {
	station
	Name    string
	filters map[netip.Addr]Filter
}

// A Filter is what a host wants of a group. The zero value is nothing.
type Filter struct {
	Exclude bool
	Sources []netip.Addr
}

// AnySource returns the filter of a plain join.
func AnySource() Filter { return Filter{Exclude: true} }

// Any reports whether the filter wants anything.
func (f Filter) Any() bool { return f.Exclude || len(f.Sources) > 0 }

// Wants reports whether the filter lets a source through.
func (f Filter) Wants(source netip.Addr) bool { return slices.Contains(f.Sources, source) != f.Exclude }

// AddHost adds a host to a segment.
func (n *Network) AddHost(name string, s *Segment) *Host {
	h := &Host{station: s.nextStation(), Name: name, filters: map[netip.Addr]Filter{}}
	n.Hosts, s.Hosts = append(n.Hosts, h), append(s.Hosts, h)
	return h
}

// Filter returns what the host wants of a group.
func (h *Host) Filter(group netip.Addr) Filter { return h.filters[group] }

// Listen changes what the host wants of a group, and reports that twice.
func (h *Host) Listen(group netip.Addr, f Filter) {
	if h.filters[group] = f; !f.Any() {
		delete(h.filters, group)
	}
	report := func() { h.report([]netip.Addr{group}, gmp.ToInclude, gmp.ToExclude) }
	report()
	h.Segment.net.after(h.Segment.net.Within(time.Second), report)
}

func (h *Host) receive(p pim.Packet) {
	q, ok := must(gmp.Parse(p.Payload, p.Source, p.Destination)).(*gmp.Query)
	if !ok || len(h.filters) == 0 {
		return
	}
	h.Segment.net.after(h.Segment.net.Within(q.MaxResponse), func() {
		groups := slices.DeleteFunc(slices.SortedFunc(maps.Keys(h.filters), netip.Addr.Compare),
			func(g netip.Addr) bool { return q.Group.IsValid() && g != q.Group })
		h.report(groups, gmp.IsInclude, gmp.IsExclude)
	})
}

func (h *Host) report(groups []netip.Addr, include, exclude gmp.RecordType) {
	if len(groups) == 0 {
		return
	}
	r := &gmp.Report{Version: gmp.V3}
	for _, g := range groups {
		record := gmp.Record{Type: include, Group: g, Sources: h.filters[g].Sources}
		if h.filters[g].Exclude {
			record.Type = exclude
		}
		r.Records = append(r.Records, record)
	}
	family := h.Segment.net.Family
	to := gmp.Destination(r, family)
	h.Segment.transmit(h.Name, pim.Packet{
		Source: h.Primary, Destination: to, TTL: 1, RouterAlert: true,
		Protocol: [inet.Families]pim.Protocol{pim.IGMP, pim.MLD}[family],
		Payload:  gmp.Marshal(r, h.Primary, to),
	})
}
