package membership

import (
	"net/netip"
	"slices"

	"ramify/pim/internal/clock"
	"ramify/pim/internal/ordered"
)

// A filterMode is a router filter-mode (6.2.1).
type filterMode uint8

const (
	include filterMode = iota
	exclude
)

// A group is the record of 6.2. A group without a record is in INCLUDE({}).
//
// The RFC's timers are kept as deadlines, and a timer is zero once its deadline
// has come. One real timer wakes the group for the earliest, so timers that run
// out together make one change to the filter. Every event ends in settle.
type group struct {
	m       *Machine
	addr    netip.Addr
	mode    filterMode
	expires clock.Time // the group timer; zero in INCLUDE mode
	sources []source   // sorted by address
	wake    clock.Timer

	v1HostPresent, v2HostPresent clock.Time // 7.3.2

	pending  *pendingQueries // nil unless a query awaits retransmission
	filter   Filter          // as the Owner knows it
	reporter netip.Addr
	created  clock.Time
}

type source struct {
	addr        netip.Addr
	expires     clock.Time // the source timer
	queriesLeft int        // 6.6.3.2
}

func (m *Machine) addGroup(addr netip.Addr) *group {
	g := &group{m: m, addr: addr, created: m.clock.Now()}
	g.wake.InitEntry(m.clock, g.settle)
	m.groups.Set(addr, g)
	return g
}

func (g *group) remove() {
	g.wake.Stop()
	g.cancelQueries()
	g.m.linkSources -= len(g.sources)
	g.m.groups.Delete(g.addr)
}

func (g *group) running(timer clock.Time) bool { return timer > g.m.clock.Now() }

// requested returns the sources whose timers run: X in EXCLUDE(X,Y).
func (g *group) requested() sourceSet {
	return g.sourcesWhere(func(s *source) bool { return g.running(s.expires) })
}

// blocked returns the sources whose timers are zero: Y in EXCLUDE(X,Y).
func (g *group) blocked() sourceSet {
	return g.sourcesWhere(func(s *source) bool { return !g.running(s.expires) })
}

func (g *group) sourcesWhere(keep func(*source) bool) sourceSet {
	var set sourceSet
	for i := range g.sources {
		if s := &g.sources[i]; keep(s) {
			set = append(set, s.addr)
		}
	}
	return set
}

// find returns the index that a source has or would have.
func (g *group) find(addr netip.Addr) (int, bool) {
	return slices.BinarySearchFunc(g.sources, addr, func(s source, a netip.Addr) int { return s.addr.Compare(a) })
}

// setTimers is the action "(A)=J". It adds the sources that are new, up to the limits.
func (g *group) setTimers(set sourceSet, expires clock.Time) {
	refused := false
	for _, addr := range set {
		switch i, found := g.find(addr); {
		case found:
			g.sources[i].expires = expires
		case len(g.sources) < g.m.cfg.MaxSources && g.m.linkSources < g.m.cfg.MaxLinkSources:
			g.m.linkSources++
			g.sources = slices.Insert(g.sources, i, source{addr: addr, expires: expires})
		default:
			refused = true
		}
	}
	if refused {
		g.m.owner.Refused(SourceLimit)
	}
}

// deleteSources is the action "Delete (A)".
func (g *group) deleteSources(set sourceSet) {
	g.deleteWhere(func(s source) bool { return set.has(s.addr) })
}

func (g *group) deleteWhere(unwanted func(source) bool) {
	before := len(g.sources)
	g.sources = ordered.Trim(slices.DeleteFunc(g.sources, unwanted))
	g.m.linkSources -= before - len(g.sources)
}

// settle acts on the timers that are zero (6.2.2, 6.3, 6.5), arranges to wake
// for the next, and tells the Owner if the filter has changed.
func (g *group) settle() {
	if !g.running(g.expires) {
		g.mode = include
		g.deleteWhere(func(s source) bool { return !g.running(s.expires) })
	}
	toggled, switched := g.toggled(), g.filter.Exclude != (g.mode == exclude)
	changed := switched || len(toggled) > 0
	if changed {
		g.filter = Filter{Exclude: g.mode == exclude, Sources: sourceSet(g.filter.Sources).toggle(toggled)}
	}
	if g.filter.Any() {
		g.wake.Set(g.nextExpiry().Sub(g.m.clock.Now()))
	} else {
		g.remove()
	}
	if switched {
		g.m.owner.MembershipChanged(g.addr, nil)
	} else if changed {
		g.m.owner.MembershipChanged(g.addr, toggled)
	}
}

// record returns a group's record, or nil. Its timer may be waiting behind others.
func (m *Machine) record(addr netip.Addr) *group {
	if g := m.groups.Get(addr); g != nil && g.wake.Remaining() == 0 {
		g.settle()
	}
	return m.groups.Get(addr)
}

// listed reports whether a source belongs in the Filter: A in INCLUDE(A), and Y
// in EXCLUDE(X,Y).
func (g *group) listed(s *source) bool { return g.running(s.expires) == (g.mode == include) }

// toggled returns the sources that are to enter or leave the Filter's list.
func (g *group) toggled() (set sourceSet) {
	rest := g.filter.Sources
	for i := range g.sources {
		s := &g.sources[i]
		for ; len(rest) > 0 && rest[0] != s.addr && rest[0].Less(s.addr); rest = rest[1:] {
			set = append(set, rest[0])
		}
		was := len(rest) > 0 && rest[0] == s.addr
		if was {
			rest = rest[1:]
		}
		if was != g.listed(s) {
			set = append(set, s.addr)
		}
	}
	return append(set, rest...)
}

// nextExpiry returns the earliest deadline of the timers that run.
func (g *group) nextExpiry() clock.Time {
	next := g.expires
	for _, s := range g.sources {
		if g.running(s.expires) && (s.expires < next || !g.running(next)) {
			next = s.expires
		}
	}
	return next
}
