package pim

import (
	"cmp"
	"net/netip"
	"slices"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/joinprune"
	"ramify/pim/internal/membership"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/tib"
	"ramify/pim/settings"
	"ramify/pim/wire"
)

// A link is a port in one family. It wires the link's machines to the modes
// and to the outside, as their neighbor.Owner.
type link struct {
	tib.Link
	port     *port
	family   *family
	passive  bool
	stopped  bool // entries may hold on to it for a while, but nothing leaves
	lease    lease
	asker    asker
	watches  watches
	prober   prober
	formerDF formerDF

	learning, solicit clock.Timer
}

// startLink brings a link up, with the memberships of the one before if any.
func startLink(p *port, f *family, self netip.Addr, prefixes []netip.Prefix, members *membership.Machine) *link {
	l := &link{port: p, family: f, passive: p.settings.Passive}
	l.Link = tib.Link{Iface: p.iface, Name: p.name, Prefixes: prefixes, Members: members, Log: p.log, DenseRegion: p.settings.DenseRegion}
	l.watches.failed = map[netip.Addr]*clock.Timer{}
	l.learn()
	l.startProbing()
	l.formerDF.timer.Init(f.Clock, l.endRollout)
	l.asker.timer.Init(f.Clock, l.renew)
	l.Discovery = neighbor.New(f.Clock, self, l.helloConfig(self), l)
	l.JoinPrune = joinprune.NewLink(f.Clock, p.iface, l.Discovery, settings.JoinPruneInterval, p.state.MTU)
	l.JoinPrune.Unicast = l.unicast
	if members == nil {
		l.Members = membership.New(f.Clock, l.membershipConfig(), self, p.state.MTU, hosts{p, f})
	}
	l.adjust(prefixes)

	l.Log.Info("interface up", "address", self)
	f.AddLink(&l.Link)
	for _, part := range f.parts {
		part.LinkUp(&l.Link)
	}
	return l
}

// adjust follows a change of settings, MTU or secondary addresses.
func (l *link) adjust(prefixes []netip.Prefix) {
	var moved []netip.Prefix
	if !slices.Equal(l.Prefixes, prefixes) {
		moved = slices.Concat(l.Prefixes, prefixes)
	}
	l.Prefixes = prefixes
	l.Reconfigure(l.helloConfig(l.Self()))
	l.Retain(l.allows)
	l.setBFD(l.port.settings.BFD)
	l.OfferPeriod = cmp.Or(l.port.settings.OfferInterval, settings.OfferInterval)
	l.JoinPrune.Period = cmp.Or(l.port.settings.JoinPruneInterval, settings.JoinPruneInterval)
	l.JoinPrune.MTU, l.TTLThreshold = l.port.state.MTU, l.port.settings.TTLThreshold
	l.JoinPrune.MaxWaiting = joinprune.WaitingFor(l.port.router.limits.Routes)
	l.JoinPrune.Boundary.Set(l.port.settings.Boundary)
	l.SourceBoundary.Set(l.port.settings.SourceBoundary)
	l.Members.Reconfigure(l.membershipConfig(), l.Self(), l.port.state.MTU)
	var joins []membership.Join
	for _, j := range l.port.settings.StaticJoins {
		if l.family.has(j.Group) {
			joins = append(joins, membership.Join(j))
		}
	}
	l.Members.SetStatic(joins)
	for _, subnet := range moved {
		l.family.pathsChanged(subnet.Masked())
	}
}

// stopPIM takes the link from the modes, and says goodbye if it can be heard.
func (l *link) stopPIM() {
	l.Log.Info("interface down", "address", l.Self())
	l.family.RemoveLink(&l.Link)
	for _, part := range l.family.parts {
		part.LinkDown(&l.Link)
	}
	if l.port.state.Up {
		l.JoinPrune.Flush()
		l.lease.lapsed = false // the roles are given up, and that may be said
		l.Goodbye()
	}
	l.JoinPrune.Close()
	l.setBFD(0)
	l.Stop()
	l.learning.Stop()
	l.solicit.Stop()
	l.prober.timer.Stop()
	l.formerDF.timer.Stop()
	l.asker.timer.Stop()
	l.stopped = true
	l.endLease()
}

func (l *link) helloConfig(self netip.Addr) neighbor.Config {
	s := l.port.settings
	c := neighbor.Config{
		HelloPeriod:      cmp.Or(s.HelloInterval, settings.HelloInterval),
		DRPriority:       l.drPriority(),
		PropagationDelay: cmp.Or(s.PropagationDelay, settings.PropagationDelay),
		OverrideInterval: cmp.Or(s.OverrideInterval, settings.OverrideInterval),
		MaxNeighbors:     l.port.router.limits.Neighbors,
	}
	for _, m := range l.family.modes {
		m.Announce(&c.Abilities)
	}
	c.Abilities.BidirUMP = c.Abilities.BidirUMP && l.toleratesUMP()
	// A Hello must fit one packet; its other options take less than this.
	const otherOptions = 64
	room := l.port.state.MTU - l.family.id.HeaderLen() - otherOptions
	list := func(to *[]netip.Addr, a netip.Addr) {
		if size := 2 + a.BitLen()/8; a != self && size <= room {
			*to, room = append(*to, a), room-size
		}
	}
	for _, p := range l.Prefixes {
		list(&c.Secondary, p.Addr())
	}
	// IPv4 routes may have an IPv6 next hop. FRR lists those addresses too.
	for _, p := range l.port.state.Addresses {
		if self.Is4() && p.Addr().Is6() {
			list(&c.Foreign, p.Addr())
		}
	}
	return c
}

func (l *link) membershipConfig() membership.Config {
	s, limits := l.port.settings, l.port.router.limits
	version := gmp.Version(s.IGMPVersion)
	if l.family.id == inet.IPv6 {
		version = [...]gmp.Version{0, gmp.V2, gmp.V3}[s.MLDVersion]
	}
	return membership.Config{
		Version: version, Robustness: s.Robustness, FastLeave: s.FastLeave,
		QueryInterval: s.QueryInterval, QueryResponse: s.QueryResponse, LastMemberInterval: s.LastMemberInterval,
		MaxGroups: limits.Groups, MaxSources: limits.Sources, MaxLinkSources: limits.HostSources,
		SourceSpecific: l.family.sourceSpecific,
	}
}

// Transmit sends a message to the link's routers.
func (l *link) Transmit(m wire.Message) {
	if !l.speaks() {
		return
	}
	from, to := l.Self(), wire.AllRouters(l.Self())
	l.port.sent[messageName(m)]++
	err := l.port.router.send(Packet{Iface: l.Iface, Source: from, Destination: to, Protocol: PIM, TTL: 1, Payload: wire.Marshal(m, from, to)})
	if hello, ok := m.(*wire.Hello); ok && err == nil {
		l.renewLease(*hello.Holdtime)
	}
}

func (l *link) speaks() bool { return !l.passive && !l.stopped && !l.lease.lapsed && l.port.state.Up }

// unicast sends a message to one of the link's routers.
func (l *link) unicast(to netip.Addr, m wire.Message) {
	if l.speaks() {
		l.family.unicast(tib.Unicast{Body: m, From: l.Self(), To: to, Link: &l.Link})
	}
}

func messageName(m wire.Message) string {
	if e, ok := m.(*wire.Election); ok {
		return e.Subtype.String()
	}
	return m.Type().String()
}

func (l *link) NeighborChanged(n *neighbor.Neighbor, event neighbor.Event) {
	switch event {
	case neighbor.Up:
		l.Log.Info("neighbor up", "neighbor", n.Addr)
		l.teach(n)
	case neighbor.Restarted:
		l.Log.Info("neighbor restarted", "neighbor", n.Addr)
	case neighbor.Down:
		l.Log.Info("neighbor down", "neighbor", n.Addr)
	case neighbor.Refreshed:
	}
	l.watchNeighbor(n.Addr, event)
	l.followFormerDF(n, event)
	if l.family.ump.Configured() {
		l.Reconfigure(l.helloConfig(l.Self())) // see toleratesUMP
	}
	for _, part := range l.family.parts {
		part.NeighborChanged(&l.Link, n, event)
	}
}

func (l *link) Warn(msg string, from netip.Addr) { l.Log.Warn(msg, from) }

// hosts is the membership.Owner of a port in one family. It outlasts a link,
// as the memberships do.
type hosts struct {
	port   *port
	family *family
}

func membershipProtocol(f inet.Family) Protocol { return [inet.Families]Protocol{IGMP, MLD}[f] }

func (h hosts) SendQuery(q *gmp.Query) {
	from, to := h.port.links[h.family.id].Self(), gmp.Destination(q, h.family.id)
	h.port.sent["query"]++
	_ = h.port.router.send(Packet{
		Iface: h.port.iface, Source: from, Destination: to, TTL: 1, RouterAlert: true,
		Protocol: membershipProtocol(h.family.id),
		Payload:  gmp.Marshal(q, from, to),
	})
}

func (h hosts) MembershipChanged(group netip.Addr, only []netip.Addr) {
	if l := h.family.Link(h.port.iface); l != nil {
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
