package pim

import (
	"maps"
	"net/netip"
	"slices"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/membership"
	"ramify/pim/internal/reporter"
	"ramify/pim/internal/tib"
)

// This file is the router as a host: on a proxy's upstream interface, and on the
// input of a static route that joins.

// A host is a port's reporter in one family. It has a Machine while it may have groups.
type host struct {
	*reporter.Machine
	self netip.Addr
}

func (p *port) proxy() bool { return slices.Contains(p.router.proxies, p) }

func (r *Router) configureReporting(c *Config) {
	joins := map[string][]membership.Join{}
	r.proxies = nil
	for _, i := range c.Interfaces {
		if !i.Proxy {
			continue
		}
		r.proxies = append(r.proxies, r.byName[i.Name])
		for _, j := range i.StaticJoins {
			joins[i.Name] = append(joins[i.Name], membership.Join(j))
		}
	}
	for _, s := range c.Routes {
		for group := s.Key.Groups.Addr(); s.Join && s.Key.Groups.Contains(group); group = group.Next() {
			joins[s.From] = append(joins[s.From], membership.Join{Group: group, Source: s.Key.Source})
		}
	}
	for _, p := range r.ports {
		if p == nil {
			continue
		}
		before := p.joins
		p.joins = membership.FiltersOf(joins[p.name])
		p.reconcileHosts()
		p.reportEach(before)
		p.reportEach(p.joins)
	}
	for _, f := range r.families {
		f.followUpstream()
		f.proxy.ReportAll() // a boundary may have changed
	}
}

// reconcileHosts starts, adjusts or stops the port's reporters.
func (p *port) reconcileHosts() {
	for id, f := range p.router.families {
		h, self := &p.reporters[id], p.reportsFrom(f)
		if h.Machine != nil && !self.IsValid() {
			h.Stop(p.state.Up)
			*h = host{}
		}
		if self.IsValid() {
			p.startHost(f, self)
		}
		f.followUpstream()
	}
}

func (p *port) startHost(f *family, self netip.Addr) {
	h, config := &p.reporters[f.id], reporter.Config{Family: f.id, MTU: p.state.MTU}
	if s := p.settings; s != nil {
		config.Version, config.Robustness = s.membershipVersion(f.id), s.Robustness
	}
	switch before := h.self; {
	case h.Machine == nil:
		*h = host{reporter.New(f.Clock, config, func(r *gmp.Report) { p.sendMembership(h.self, r) }), self}
		p.reportEach(p.joins)
	case self != before || config.Version != h.Version:
		h.self, h.Config = self, config
		h.Repeat(netip.Addr{})
	default:
		h.Config = config
	}
}

// reportsFrom returns the source of the port's reports, or zero if it is to send none.
// IGMP does without an address (RFC 3376 4.2.13).
func (p *port) reportsFrom(f *family) netip.Addr {
	if !p.state.Up || len(p.joins) == 0 && !p.proxy() {
		return netip.Addr{}
	}
	self, _ := p.addresses(f)
	if !self.IsValid() && f.id == inet.IPv4 {
		return netip.IPv4Unspecified()
	}
	return self
}

// followUpstream gives the proxy the first of its interfaces that can report.
func (f *family) followUpstream() {
	var upstream mfib.Set
	if i := slices.IndexFunc(f.router.proxies, func(p *port) bool { return p.reporters[f.id].Machine != nil }); i >= 0 {
		upstream = mfib.SetOf(f.router.proxies[i].iface)
	}
	f.proxy.SetUpstream(upstream)
}

func (f *family) reportUpstream(group netip.Addr) {
	for _, p := range f.router.proxies {
		p.report(group)
	}
}

func (p *port) reportEach(groups map[netip.Addr]membership.Filter) {
	for _, group := range slices.SortedFunc(maps.Keys(groups), netip.Addr.Compare) {
		p.report(group)
	}
}

// report brings a group's reports up to date.
func (p *port) report(group netip.Addr) {
	f := p.router.families[inet.FamilyOf(group)]
	h, wanted := p.reporters[f.id], p.joins[group]
	if h.Machine == nil {
		return
	}
	if f.proxy.Upstream().Has(p.iface) {
		wanted = wanted.Union(f.proxy.Wanted(group))
	}
	if p.settings != nil && inet.Covers(p.settings.Boundary, group) {
		wanted = membership.Filter{}
	}
	if h.Speaks() < gmp.V3 && wanted.Any() && f.sourceSpecific(group) {
		p.log.Warn("the querier's version cannot name the sources of "+group.String(), h.Querier())
	}
	h.Set(group, wanted)
}

// hearAsHost takes a message that has passed the checks of every link.
func (p *port) hearAsHost(from netip.Addr, msg gmp.Message) {
	h := p.reporters[inet.FamilyOf(from)]
	if h.Machine == nil {
		return
	}
	switch msg := msg.(type) {
	case *gmp.Query:
		h.Receive(from, msg)
	case *gmp.Report:
		for _, r := range msg.Records {
			// The kernel has left a group for a program. A router may take that for our word.
			if from == h.self && r.Type != gmp.IsInclude && r.Type != gmp.IsExclude {
				h.Repeat(r.Group)
			}
		}
	}
}

// receiveAsHost is receiveMembership where the router is nothing else. A provider may
// query from any address.
func (p *port) receiveAsHost(packet *Packet) refusal {
	msg, why := parseMembership(packet)
	if why != accepted {
		return why
	}
	if _, query := msg.(*gmp.Query); query && packet.Protocol == MLD && !packet.Source.IsLinkLocalUnicast() {
		return refusal{tib.BadSource, "MLD needs a link-local source"}
	}
	p.received[membershipName(msg)]++
	p.hearAsHost(packet.Source, msg)
	return accepted
}
