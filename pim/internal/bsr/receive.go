package bsr

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"ramify/pim/internal/learned"
	"ramify/pim/internal/recent"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// receiveBootstrap applies the checks of RFC 5059 3.1.3 that are the protocol's own.
func (p *Protocol) receiveBootstrap(msg *tib.Message, m *wire.Bootstrap) {
	s, valid := scopeOfMessage(m)
	z, unicast := p.zone(s), !msg.To.IsMulticast()
	var last *bootstrap
	if z != nil {
		last = z.last
	}
	switch priming := unicast || m.NoForward; {
	case !valid:
		msg.Log.Refuse(tib.Malformed, msg.From, m.Ranges[0].Group.Prefix.String()+" cannot name a scope zone")
	case s.endsAt(msg.Link):
		msg.Log.Refused[tib.Boundary]++
	case unicast && p.config.NoUnicast:
		msg.Log.Refused[tib.NotEnabled]++
	case priming && !p.links[msg.Link.Iface].takesPriming(m, last):
		if last == nil || last.BSR != m.BSR { // any neighbour may take this router for a new one
			msg.Log.Refused[tib.NotStarting]++
		}
	case !priming && !p.fromRPFNeighbor(msg, m.BSR):
		if !last.has(m) { // every neighbour sends it back
			msg.Log.Refused[tib.NotRPF]++
		}
	case z == nil && len(p.zones) > maxZones:
		msg.Log.Refuse(tib.ZoneLimit, msg.From, fmt.Sprintf("the zone %v is beyond the limit of %d", s, maxZones))
	default:
		m.NoForward = false // RFC 5059 3.4: the routers behind this one may be starting too
		if seen := p.forwarded.Get(recent.KeyOf(wire.Marshal(m, m.BSR, m.BSR))); !*seen {
			z = p.ensureZone(s)
			z.receive(m, msg.Log)
			if *seen = z.last.has(m); *seen {
				z.last.primed = priming
			}
		}
	}
}

func (p *Protocol) fromRPFNeighbor(msg *tib.Message, bsr netip.Addr) bool {
	path := p.Path(bsr)
	if path.Problem != "" {
		p.unreachable.bsr, p.unreachable.at = bsr, p.Clock.Now()
		msg.Log.Warn("ignoring the Bootstraps of an unreachable BSR", bsr)
	}
	if path.Local || path.Link != msg.Link {
		return false
	}
	next := cmp.Or(path.Gateway, bsr)
	if n := msg.Link.NBR(next); n != nil {
		return n.Addr == msg.From
	}
	// If the next hop is of the other family, any neighbour there may be it.
	return next.Is4() != bsr.Is4()
}

// adopt is "Forward BSM; Store RP-Set".
func (z *zone) adopt(m *wire.Bootstrap, log *tib.LinkLog) {
	z.flood(m)
	z.store(m, log)
	z.advertiser.check(m)
}

// store takes a whole Bootstrap or a fragment.
func (z *zone) store(m *wire.Bootstrap, log *tib.LinkLog) {
	if !z.last.has(m) {
		z.last = newBootstrap(m)
	}
	if !empty(m) && (z.hashMask != m.HashMaskLen || z.source != m.BSR) {
		z.hashMask, z.source = m.HashMaskLen, m.BSR
		z.p.env.Changed()
	}
	for _, part := range preferringBidir(m.Ranges) {
		switch r, fits := z.last.add(part); {
		case !fits:
			log.Refuse(tib.BootstrapLimit, m.BSR, fmt.Sprintf("it has over %d ranges and RPs", maxEntries))
		case whole(r) && !empty(m):
			z.storeRange(r, log)
		}
	}
}

// refresh is "Refresh RP-Set", and forgets the Bootstrap.
func (z *zone) refresh() {
	if m := z.last.message(); !empty(m) {
		for _, r := range m.Ranges {
			if whole(r) {
				z.storeRange(r, z.p.Log.For("")) // its faults have been counted
			}
		}
	}
	z.last = nil
}

func (z *zone) storeRange(r wire.Range, log *tib.LinkLog) {
	groups := r.Group.Prefix.Masked()
	if !rpset.Routable(groups) || !z.scope.holds(groups) {
		log.Refused[tib.BadMapping]++
		return
	}
	if z.p.ignores(groups) {
		return
	}
	var all []learned.Terms
	for _, rp := range r.RPs {
		if rpset.Usable(rp.Addr) {
			all = append(all, termsOf(r.Group, rp))
		} else {
			log.Refused[tib.BadMapping]++
		}
	}
	slices.SortStableFunc(all, better)
	if !z.rps.Replace(groups, all) {
		log.Refuse(tib.RPLimit, z.source, z.p.env.Quota.NoRoom(groups))
	}
}

func termsOf(g wire.Group, rp wire.RP) learned.Terms {
	t := learned.Terms{Groups: g.Prefix.Masked(), Mode: rpset.Sparse, RP: rp.Addr, Priority: rp.Priority, Holdtime: rp.Holdtime.Duration()}
	if g.Bidir {
		t.Mode = rpset.Bidir
	}
	return t
}

// better puts first the RPs that are chosen first.
func better(a, b learned.Terms) int {
	return cmp.Or(cmp.Compare(a.Priority, b.Priority), b.RP.Compare(a.RP))
}

// preferringBidir drops the sparse half of a range that is given in both modes.
func preferringBidir(ranges []wire.Range) []wire.Range {
	bidir := map[netip.Prefix]bool{}
	for _, r := range ranges {
		bidir[r.Group.Prefix] = bidir[r.Group.Prefix] || r.Group.Bidir && r.RPCount > 0
	}
	return slices.DeleteFunc(slices.Clone(ranges), func(r wire.Range) bool {
		return bidir[r.Group.Prefix] && !r.Group.Bidir && !r.Group.AdminScope
	})
}
