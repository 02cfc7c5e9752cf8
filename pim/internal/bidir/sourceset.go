package bidir

import (
	"net/netip"
	"slices"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/membership"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/tib"
)

// A sourceSet is what SSBIDIR adds to a group. An event changes some sources and
// touches them; update then derives the rest, at a cost that follows those
// sources and not the size of the set.
//
// A group of a source-specific range always has one. A group of a plain range
// has one only while routers name its sources, as this router's Hello may have
// invited them to.
type sourceSet struct {
	group    *group
	specific bool // the group's range is source-specific
	byAddr   ordered.Map[netip.Addr, *source]
	touched  []*source
	wanted   int                // how many sources are
	charges  map[mfib.Iface]int // how many count against each interface
	retry    clock.Timer        // runs after a limit has refused a member's source
}

func (g *group) ensureSources() *sourceSet {
	if g.sources == nil {
		g.sources = &sourceSet{group: g}
		g.sources.retry.InitEntry(g.rpa.mode.Clock, func() {
			g.noteAllMembers()
			g.update()
		})
	}
	return g.sources
}

// specific reports whether the group's range is source-specific.
func (g *group) specific() bool { return g.sources != nil && g.sources.specific }

// setSpecific moves the group between the two modes. What routers have asked
// for stays while it can be honoured, since they would not repeat it for a minute.
// It reports whether the group needs an update.
func (g *group) setSpecific(specific bool) (changed bool) {
	if changed = specific != g.specific(); changed {
		g.ensureSources().specific = specific
		g.noteAllMembers()
	}
	if g.sources != nil && !g.rpa.mode.capable {
		for _, s := range g.sources.byAddr.Values() {
			s.forgetRouters()
		}
		return true
	}
	return changed
}

// mayJoinSources reports whether (S,G) Joins may go upstream. If not, a source
// that is wanted joins the whole group (SSBIDIR 3.3.4).
func (set *sourceSet) mayJoinSources() bool { return set.specific && !set.group.rpa.plain.df }

// mayPruneRPT reports whether (S,G,rpt) Prunes may go upstream (SSBIDIR 4).
func (set *sourceSet) mayPruneRPT() bool {
	return set.mayJoinSources() && !set.group.rpa.plain.neighbor
}

// ensure returns a source, touched, for l to keep state in. It returns nil and
// the reason if there is no room.
func (set *sourceSet) ensure(l *tib.Link, addr netip.Addr) (*source, tib.Refusal) {
	m, s := set.group.rpa.mode, set.byAddr.Get(addr)
	switch {
	case s != nil && s.charged.Has(l.Iface):
	case set.charges[l.Iface] >= m.options.SourcesPerGroup, m.charges[l.Iface] >= m.options.SourcesPerLink:
		return nil, tib.SourceLimit
	case s == nil && m.FIB.Full():
		return nil, tib.RouteLimit
	case s == nil:
		m.FIB.Admit()
		s = &source{group: set.group, addr: addr, since: m.Clock.Now()}
		s.upstream.Init(m.Clock, s)
		s.rptUpstream.Init(m.Clock, rpt{s})
		set.byAddr.Set(addr, s)
	}
	set.charge(s, s.charged.With(l.Iface))
	set.touch(s)
	return s, ""
}

// admit is ensure for a request, whose refusal is counted.
func (set *sourceSet) admit(l *tib.Link, from, addr netip.Addr) *source {
	s, why := set.ensure(l, addr)
	if s == nil {
		l.Log.RefuseFor(set.group.addr, why, from, "no room for "+mfib.GroupKey(addr, set.group.addr).String())
	}
	return s
}

// find returns a source, touched, or nil.
func (set *sourceSet) find(addr netip.Addr) *source {
	s := set.byAddr.Get(addr)
	if s != nil {
		set.touch(s)
	}
	return s
}

func (set *sourceSet) touch(s *source) {
	if !s.touched {
		s.touched, set.touched = true, append(set.touched, s)
	}
}

// charge makes a source count against the limits of exactly some interfaces.
func (set *sourceSet) charge(s *source, to mfib.Set) {
	if set.charges == nil {
		set.charges = map[mfib.Iface]int{}
	}
	add := func(ifaces mfib.Set, n int) {
		for i := range ifaces.All() {
			set.charges[i] += n
			set.group.rpa.mode.charges[i] += n
		}
	}
	add(to.Minus(s.charged), 1)
	add(s.charged.Minus(to), -1)
	s.charged = to
}

func (set *sourceSet) setWanted(s *source, wanted bool) {
	if s.wanted {
		set.wanted--
	}
	if s.wanted = wanted; wanted {
		set.wanted++
	}
}

// setMembers records local_receiver_include(S,G,I) and local_receiver_exclude(S,G,I).
func (set *sourceSet) setMembers(l *tib.Link, filter membership.Filter) {
	for _, s := range set.byAddr.Values() {
		s.included, s.excluded = s.included.Without(l.Iface), s.excluded.Without(l.Iface)
	}
	for _, addr := range filter.Sources {
		set.addMember(l, addr, filter.Exclude)
	}
}

// toggleMembers is setMembers for a filter that has changed only in some sources.
func (set *sourceSet) toggleMembers(l *tib.Link, filter membership.Filter, addrs []netip.Addr) {
	for _, addr := range addrs {
		if s := set.find(addr); s != nil {
			s.included, s.excluded = s.included.Without(l.Iface), s.excluded.Without(l.Iface)
		}
		if filter.Wants(addr) != filter.Exclude {
			set.addMember(l, addr, filter.Exclude)
		}
	}
}

func (set *sourceSet) addMember(l *tib.Link, addr netip.Addr, exclude bool) {
	switch s := set.admit(l, netip.Addr{}, addr); {
	case s == nil:
		set.retry.Lower(tib.RetryPeriod)
	case exclude:
		s.excluded = s.excluded.With(l.Iface)
	default:
		s.included = s.included.With(l.Iface)
	}
}

// ifaces returns those that may have state for some source.
func (set *sourceSet) ifaces() (named mfib.Set) {
	for i, n := range set.charges {
		if n > 0 {
			named = named.With(i)
		}
	}
	return named
}

// clear moves an interface's machines to NoInfo.
func (set *sourceSet) clear(iface mfib.Iface) {
	for _, s := range set.byAddr.Values() {
		s.downstream.Clear(iface)
		s.rptDownstream.Clear(iface)
	}
}

// updateAll is update after a change to the group, which every source inherits.
func (set *sourceSet) updateAll() {
	for _, s := range set.byAddr.Values() {
		set.touch(s)
	}
	set.update()
}

// update derives the routes and the upstream state. A source's route is written
// before the group's and removed after it, so that no packet meets a mixture of
// the old state and the new.
func (set *sourceSet) update() {
	g, touched := set.group, set.touched
	set.touched = nil
	g.rpa.mode.Dirty().Spend(len(touched))
	for _, s := range touched {
		s.touched = false
		s.install()
	}
	g.install()
	for _, s := range touched {
		if named := s.namedOn(); !named.Empty() {
			set.charge(s, named)
		} else if s.rptUpstream.Idle() {
			set.remove(s)
		}
	}

	if set.byAddr.Len() > 0 || set.retry.Running() {
		return
	}
	if !set.specific {
		g.sources = nil
	}
	if g.route().Out.Empty() {
		g.remove()
	}
}

func (set *sourceSet) remove(s *source) {
	s.stop()
	set.setWanted(s, false)
	set.charge(s, mfib.Set{})
	set.byAddr.Delete(s.addr)
	set.group.rpa.mode.FIB.Dismiss(nil)
}

func (set *sourceSet) stop() {
	set.retry.Stop()
	for _, s := range set.byAddr.Values() {
		set.remove(s)
	}
}

// pruned returns the sources whose Prunes go with a Join(*,G), the lowest first
// since that is how the outbox keeps them.
func (set *sourceSet) pruned() (addrs []netip.Addr) {
	for _, s := range set.byAddr.Values() {
		if s.rptUpstream.Due() {
			addrs = append(addrs, s.addr)
		}
	}
	slices.SortFunc(addrs, netip.Addr.Compare)
	return addrs
}
