package pim

import (
	"cmp"
	"net/netip"
	"slices"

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
	port       *port
	family     *family
	passive    bool
	stopped    bool // entries may hold on to it for a while, but nothing leaves
	lease      lease
	asker      asker
	watches    watches
	prober     prober
	advertiser advertiser
	formerDF   formerDF
	partials   []*partial // the oldest first
	mtraces    allowance
	nextHops   map[netip.Addr][]netip.Addr // the neighbours' secondary addresses, as the paths know them

	learning, solicit clock.Timer
}

// startLink brings a link up, with the memberships of the one before if any.
func startLink(p *port, f *family, self netip.Addr, prefixes []netip.Prefix, members *membership.Machine) *link {
	l := &link{port: p, family: f, passive: p.settings.Passive, nextHops: map[netip.Addr][]netip.Addr{}}
	l.Link = tib.Link{Iface: p.iface, Name: p.name, Prefixes: prefixes, Members: members, Log: p.log, DenseRegion: p.settings.DenseRegion}
	l.watches.failed = map[netip.Addr]*clock.Timer{}
	l.startAdvertising()
	l.learn()
	l.startProbing()
	l.formerDF.timer.Init(f.Clock, l.endRollout)
	l.asker.timer.Init(f.Clock, l.renew)
	l.Discovery = neighbor.New(f.Clock, self, l.helloConfig(self), l)
	l.JoinPrune = joinprune.NewLink(f.Clock, p.iface, l.Discovery, settings.JoinPruneInterval, p.state.MTU)
	l.JoinPrune.Unicast = l.unicast
	if members == nil {
		l.Members = membership.New(f.Clock, l.membershipConfig(), self, p.state.MTU, hosts{p, f})
		l.Members.QuerierChanged = hosts{p, f}.querierChanged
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
	if moved != nil {
		l.followPriority() // other routers may share a subnet now, or no longer
	}
}

// stopPIM takes the link from the modes, and says goodbye if it can be heard.
func (l *link) stopPIM() {
	l.Log.Info("interface down", "address", l.Self())
	l.family.RemoveLink(&l.Link)
	for _, part := range l.family.parts {
		part.LinkDown(&l.Link)
	}
	if l.port.choosesByNeighbor {
		l.family.pathsChanged(l.family.id.Everywhere())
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
	l.advertiser.timer.Stop()
	l.formerDF.timer.Stop()
	l.asker.timer.Stop()
	for len(l.partials) > 0 {
		l.dropPartial(l.partials[0])
	}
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
		Subnets:          l.Prefixes,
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
		l.family.unicast(tib.Unicast{Body: m, From: l.SourceFor(to), To: to, Link: &l.Link})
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
		if l.teach(n); l.Apart(n) {
			l.Log.Warn("a neighbor is in none of the interface's subnets, so each router is DR for its own", n.Addr)
		}
	case neighbor.Restarted:
		l.Log.Info("neighbor restarted", "neighbor", n.Addr)
	case neighbor.Down:
		l.Log.Info("neighbor down", "neighbor", n.Addr)
	case neighbor.Refreshed:
	}
	l.watchNeighbor(n.Addr, event)
	l.followFormerDF(n, event)
	l.followNextHops(n, event)
	if l.family.ump.Configured() {
		l.Reconfigure(l.helloConfig(l.Self())) // see toleratesUMP
	}
	for _, part := range l.family.parts {
		part.NeighborChanged(&l.Link, n, event)
	}
}

func (l *link) Warn(msg string, from netip.Addr) { l.Log.Warn(msg, from) }
