package pim

import (
	"net/netip"
	"slices"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/pim/internal/membership"
	"ramify/pim/internal/tib"
)

// This file joins a link's IGMP and MLD to the rest of the router.

func (i *Interface) membershipVersion(f inet.Family) gmp.Version {
	if f == inet.IPv6 {
		return [...]gmp.Version{0, gmp.V2, gmp.V3}[i.MLDVersion]
	}
	return gmp.Version(i.IGMPVersion)
}

func (l *link) membershipConfig() membership.Config {
	s, limits := l.port.settings, l.port.router.limits
	return membership.Config{
		Version: s.membershipVersion(l.family.id), Robustness: s.Robustness, FastLeave: s.FastLeave,
		QueryInterval: s.QueryInterval, QueryResponse: s.QueryResponse, LastMemberInterval: s.LastMemberInterval,
		MaxGroups: limits.Groups, MaxSources: limits.Sources, MaxLinkSources: limits.HostSources,
		SourceSpecific: l.family.sourceSpecific,
	}
}

// hosts is the membership.Owner of a port in one family. It outlasts a link,
// as the memberships do.
type hosts struct {
	port   *port
	family *family
}

func membershipProtocol(f inet.Family) Protocol { return [inet.Families]Protocol{IGMP, MLD}[f] }

func (h hosts) SendQuery(q *gmp.Query) {
	self := h.port.links[h.family.id].Self()
	h.port.sendMembership(self, q)
	h.port.hearAsHost(self, q)
}

func (h hosts) querierChanged() {
	if l := h.family.Link(h.port.iface); l != nil {
		h.family.proxy.FollowQuerier(l)
	}
}

func (h hosts) MembershipChanged(group netip.Addr, only []netip.Addr) {
	if l := h.family.Link(h.port.iface); l != nil {
		if l.Log.Debugging() {
			filter := l.Members.Filter(group)
			l.Log.Debug("membership", "group", group, "joined", filter.Any(), "exclude", filter.Exclude, "sources", filter.Sources)
		}
		h.family.settle(group)
		for _, m := range h.family.modes {
			m.MembershipChanged(l, group, only)
		}
	}
}

func (h hosts) Refused(limit membership.Limit) {
	why, detail := tib.GroupLimit, "a host's report exceeds the limit"
	switch limit {
	case membership.GroupLimit:
	case membership.SourceLimit:
		why = tib.SourceLimit
	case membership.AnySource:
		why, detail = tib.AnySource, "a host joins a source-specific group without naming a source"
	}
	h.port.log.Refuse(why, netip.Addr{}, detail)
}

func (h hosts) Warn(msg string, from netip.Addr) { h.port.log.Warn(msg, from) }

func membershipName(m gmp.Message) string {
	switch m := m.(type) {
	case *gmp.Query:
		return "query"
	case *gmp.Discovery:
		return m.Kind.String()
	}
	return "report"
}

func (p *port) sendMembership(from netip.Addr, m gmp.Message) {
	family := inet.FamilyOf(from)
	to := gmp.Destination(m, family)
	p.sent[membershipName(m)]++
	_ = p.router.send(Packet{
		Iface: p.iface, Source: from, Destination: to, TTL: 1, RouterAlert: true,
		Protocol: membershipProtocol(family), Payload: gmp.Marshal(m, from, to),
	})
}

// parseMembership applies the rules that hold on any link. Router Alert is not
// required of IGMP: version 1 hosts and many testers omit it.
func parseMembership(p *Packet) (gmp.Message, refusal) {
	switch msg, err := gmp.Parse(p.Payload, p.Source, p.Destination); {
	case err != nil:
		return nil, unreadable(err)
	case p.TTL != 1:
		return nil, refusal{tib.BadTTL, "IGMP and MLD are sent with a TTL of 1"}
	case p.Protocol == MLD && !p.RouterAlert:
		return nil, refusal{tib.NoRouterAlert, "MLD needs the Router Alert option"}
	default:
		return msg, accepted
	}
}

func (l *link) receiveMembership(p *Packet) refusal {
	msg, why := parseMembership(p)
	report, isReport := msg.(*gmp.Report)
	switch mld := p.Protocol == MLD; {
	case why != accepted:
		return why
	case !p.Destination.IsMulticast() && !l.owns(p.Destination): // RFC 3376 4.1.12 and 4.2.14
		return refusal{tib.BadDestination, "it is for neither a group nor this interface"}
	case mld && p.Source.IsUnspecified():
		l.Log.Refused[tib.BadSource]++ // a host that has no address yet: RFC 3810 5.2.13
		return accepted
	case mld && (!unicast(p.Source) || !p.Source.IsLinkLocalUnicast()):
		return refusal{tib.BadSource, "MLD needs a link-local source"}
	case p.Source == l.Self() && !isReport:
		return accepted // our own, come back; a report is for a program on this machine
	case mld || p.Source.IsUnspecified() || l.mayHold(p.Source):
	case !isReport && l.Neighbor(p.Source) != nil:
		l.port.received[membershipName(msg)]++
		return accepted // it serves the hosts of its own subnet
	case !isReport || !l.servesOtherSubnet(p.Source, report):
		return refusal{tib.BadSource, "the source is in none of the interface's subnets"} // RFC 3376 9.2
	}
	if isReport {
		report.Records = slices.DeleteFunc(report.Records, func(r gmp.Record) bool {
			if l.Bounds(r.Group) {
				l.Log.Refused[tib.Boundary]++
			}
			return l.Bounds(r.Group)
		})
	}
	if d, ok := msg.(*gmp.Discovery); ok && d.Kind == gmp.Solicitation {
		l.advertiseSoon()
	}
	l.port.received[membershipName(msg)]++
	l.Members.Receive(p.Source, msg)
	l.port.hearAsHost(p.Source, msg)
	return accepted
}
