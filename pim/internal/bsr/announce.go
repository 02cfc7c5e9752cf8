package bsr

import (
	"maps"
	"net/netip"
	"slices"

	"ramify/internal/packet/inet"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/learned"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// An announcer is the elected BSR of a zone (RFC 5059 3.3).
type announcer struct {
	z          *zone
	candidates *learned.Table // the C-RP-Set
	announced  map[netip.Prefix]announcement
	tag        uint16
	sent       clock.Time
}

// An announcement is a range as the last Bootstrap had it, less its withdrawn RPs.
type announcement struct {
	wire.Range
	emptied clock.Time // when it lost its last RP, if it has none
}

func (a *announcer) init(z *zone) {
	a.z, a.candidates = z, learned.NewTable(z.p.Clock, &z.p.rpQuota, a.hasten)
}

func (a *announcer) reset() {
	a.candidates.Clear()
	a.announced = nil
}

func (a *announcer) reconfigure(old *Candidate) {
	a.candidates.EndFunc(func(t learned.Terms) bool { return a.z.p.ignores(t.Groups) || !a.allows(t.RP) })
	a.z.bst.Lower(a.z.p.timing.period)
	if c := a.z.candidate; c.Priority != old.Priority || c.HashMask != old.HashMask {
		a.hasten()
	}
}

func (a *announcer) allows(rp netip.Addr) bool {
	allowed := a.z.candidate.AllowRPs
	return len(allowed) == 0 || inet.Covers(allowed, rp)
}

// hasten brings the next Bootstrap forward, as far as BS_Min_Interval lets it.
func (a *announcer) hasten() {
	if z := a.z; z.state == elected {
		z.bst.Lower(z.p.timing.minInterval - z.p.Clock.Since(a.sent))
	}
}

func (p *Protocol) receiveAdvertisement(m *wire.CandidateRP, from netip.Addr, log *tib.LinkLog) {
	groups := m.Groups
	if len(groups) == 0 { // in RFC 2362's way, all of them
		groups = []wire.Group{{Prefix: netip.MustParsePrefix([inet.Families]string{"224.0.0.0/4", "ff00::/8"}[p.env.Family])}}
	}
	for _, g := range groups {
		t := termsOf(g, m.RP)
		switch z := p.narrowest(t.Groups, func(z *zone) bool { return z.state == elected }); {
		case !rpset.Routable(t.Groups) || !rpset.Usable(t.RP):
			log.Refuse(tib.BadMapping, from, "no router can use "+t.RP.String()+" for "+t.Groups.String())
		case z == nil:
			log.Refused[tib.NotBSR]++
		case !z.announcer.allows(t.RP):
			log.Refuse(tib.NotAllowed, from, t.RP.String()+" is not among allow_rps")
		case p.ignores(t.Groups):
		case !z.announcer.candidates.Put(t):
			log.Refuse(tib.RPLimit, from, p.rpQuota.NoRoom(t.Groups))
		}
	}
}

// originate is "Originate BSM".
func (a *announcer) originate(priority uint8) {
	z := a.z
	a.tag += uint16(1 + z.p.Clock.Uint32()%0xffff) // at random, but never the same twice running
	a.sent = z.p.Clock.Now()
	m := &wire.Bootstrap{FragmentTag: a.tag, HashMaskLen: z.candidate.HashMask, Priority: priority, BSR: z.candidate.Address, Ranges: a.ranges()}
	if z.scope != global {
		first := wire.Range{Group: wire.Group{Prefix: z.scope.Prefix}}
		if i := slices.IndexFunc(m.Ranges, func(r wire.Range) bool { return r.Group.Prefix == z.scope.Prefix }); i >= 0 {
			first = m.Ranges[i]
			m.Ranges = slices.Delete(m.Ranges, i, i+1)
		}
		first.Group.AdminScope = true
		m.Ranges = slices.Insert(m.Ranges, 0, first)
	}
	z.flood(m)
	z.store(m, z.p.env.Own)
}

// ranges returns those of the next Bootstrap. An RP that has gone is named once
// more with a holdtime of zero, and a range that has none stays for BS_Timeout.
func (a *announcer) ranges() (ranges []wire.Range) {
	clock, before := a.z.p.Clock, a.announced
	a.announced = map[netip.Prefix]announcement{}
	for _, entries := range a.candidates.Ranges() {
		a.announced[entries[0].Groups] = announcement{Range: a.choose(entries)}
	}
	order := slices.SortedFunc(maps.Keys(a.announced), netip.Prefix.Compare)
	for _, groups := range slices.SortedFunc(maps.Keys(before), netip.Prefix.Compare) {
		was := before[groups]
		if len(was.RPs) > 0 {
			was.RPs, was.emptied = nil, clock.Now()
		}
		if _, live := a.announced[groups]; !live && clock.Since(was.emptied) <= a.z.p.timing.timeout && len(order) < 2*learned.MaxEntries {
			a.announced[groups], order = was, append(order, groups)
		}
	}

	for _, groups := range order {
		r := a.announced[groups].Range
		for _, rp := range before[groups].RPs {
			if !lists(r, rp.Addr) && len(r.RPs) < maxRangeRPs {
				r.RPs = append(r.RPs, wire.RP{Addr: rp.Addr, Priority: rp.Priority})
			}
		}
		r.RPCount = uint8(len(r.RPs))
		ranges = append(ranges, r)
	}
	return ranges
}

// choose makes a range's RP-Set from its candidates: those of one mode, and no
// more than a Bootstrap can list.
func (a *announcer) choose(entries []*learned.Entry) wire.Range {
	bidir := slices.ContainsFunc(entries, func(l *learned.Entry) bool { return l.Mode == rpset.Bidir })
	r := wire.Range{Group: wire.Group{Prefix: entries[0].Groups, Bidir: bidir}}
	for _, l := range slices.SortedFunc(slices.Values(entries), func(a, b *learned.Entry) int { return better(a.Terms, b.Terms) }) {
		if (l.Mode == rpset.Bidir) == bidir && len(r.RPs) < maxRangeRPs {
			r.RPs = append(r.RPs, wire.RP{Addr: l.RP, Priority: l.Priority, Holdtime: holdtime(max(l.Holdtime, lifetime(a.z.p.timing.period)))})
		}
	}
	return r
}
