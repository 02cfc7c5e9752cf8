// Package bidir is BIDIR-PIM (RFC 5015) for one family, with the source-specific
// extension of draft-pfister-pim-ssbidir-00, which the comments call SSBIDIR.
//
// Each RPA has an election on every link but its own, and one mfib.Tree that
// holds their outcome. Each range has a route that follows the tree and so
// serves source-only branches. A group has state only where it is wanted: its
// route lists the interfaces that asked, and the tree narrows them to those
// where this router is DF.
//
// SSBIDIR is in source.go, sourceset.go and capability.go. It gives a route on
// the same tree to each source that a link includes or excludes, and costs a
// plain group one nil pointer.
package bidir

import (
	"net/netip"
	"slices"

	"ramify/mfib"
	"ramify/pim/internal/df"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// Mode implements tib.Mode.
type Mode struct {
	*tib.Router
	rpas     ordered.Map[netip.Addr, *rpa]
	ranges   *tib.Ranges
	groups   map[netip.Addr]*group // each is in its RPA's groups too
	members  tib.MemberFeed
	claims   uint32 // so far; after each, every route is written again
	resigned bool

	options Options
	capable bool                // some range is source-specific, and Hellos say so
	charges [mfib.MaxIfaces]int // how many sources count against each interface
}

// New returns the mode with no state; Claim gives it some.
func New(r *tib.Router) *Mode {
	m := &Mode{Router: r, groups: map[netip.Addr]*group{}}
	m.ranges = tib.NewRanges(r, m)
	m.members.Init(r, m)
	return m
}

func ours(m rpset.Mapping) bool { return m.Mode.Bidirectional() }

func isSpecific(m rpset.Mapping) bool { return m.Mode == rpset.SSBidir }

// rpaOf is RPA(G), or nil for a group that is not bidirectional.
func (m *Mode) rpaOf(group netip.Addr) (r *rpa, specific bool) {
	if mapping, ok := m.RPs.Lookup(group); ok && ours(mapping) {
		return m.rpas.Get(mapping.RP), isSpecific(mapping)
	}
	return nil, false
}

// Release implements tib.Mode.
func (m *Mode) Release() {
	m.capable = slices.ContainsFunc(m.RPs.Mappings(), isSpecific)
	wanted, used := m.RPs.Select(ours), map[netip.Addr]bool{}
	for _, mapping := range wanted {
		used[mapping.RP] = true
	}
	m.ranges.Retain(wanted, true)
	for _, r := range m.rpas.Values() {
		dirty.Each(m.Dirty(), "mapping", &r.groups, (*group).followMapping)
		if !used[r.addr] {
			r.stop((*df.Election).Resign)
		}
	}
}

// Settle implements tib.Mode.
func (m *Mode) Settle(addr netip.Addr) {
	if g := m.groups[addr]; g != nil {
		g.followMapping()
	}
}

// Forget implements tib.Mode.
func (m *Mode) Forget(k mfib.Key) bool {
	switch g := m.group(k.Groups.Addr()); {
	case g == nil:
		return false
	case k == g.key() && g.sources == nil:
		g.remove()
	case k == g.key():
		g.downstream.Stop()
		g.update()
	case g.sources == nil || g.sources.find(k.Source) == nil:
		return false
	default:
		g.sources.remove(g.sources.find(k.Source))
		g.sources.touched = nil
		g.update()
	}
	return true
}

// Claim implements tib.Mode.
func (m *Mode) Claim() {
	m.claims++
	for _, mapping := range m.RPs.Select(ours) {
		if m.rpas.Get(mapping.RP) != nil || m.startRPA(mapping.RP) != nil {
			m.ranges.Claim(mapping)
		}
	}
	for _, r := range m.rpas.Values() {
		r.updateGroups()
	}
	m.members.All()
}

// RangeRoute implements tib.RangeOwner.
func (m *Mode) RangeRoute(r *tib.Range) mfib.Route { return mfib.Route{Tree: m.rpas.Get(r.RP).tree} }

// HasGroupRoute implements tib.RangeOwner.
func (m *Mode) HasGroupRoute(group netip.Addr) bool { return m.groups[group] != nil }

// LinkUp implements tib.Mode.
func (m *Mode) LinkUp(l *tib.Link) {
	for _, r := range m.rpas.Values() {
		r.followPath()
	}
	m.members.Link(l)
}

// LinkDown implements tib.Mode.
func (m *Mode) LinkDown(l *tib.Link) {
	for _, r := range m.rpas.Values() {
		r.lost.Mark(l.Iface)
		if r.followPath(); r.listed[l.Iface] > 0 || m.charges[l.Iface] > 0 {
			dirty.Each(m.Dirty(), "link", &r.groups, (*group).followLinks)
		}
	}
}

// PathsChanged implements tib.Mode.
func (m *Mode) PathsChanged(within netip.Prefix) {
	for _, r := range m.rpas.Values() {
		if within.Contains(r.addr) {
			r.followPath()
		}
	}
}

// NeighborChanged implements tib.Mode.
func (m *Mode) NeighborChanged(l *tib.Link, n *neighbor.Neighbor, event neighbor.Event) {
	if event != neighbor.Down && !n.Hello.Bidir && m.rpas.Len() > 0 {
		l.Log.Warn("a neighbor is not BIDIR capable", n.Addr) // RFC 5015 3.2
	}
	for _, r := range m.rpas.Values() {
		if e := r.electionOn(l); e != nil {
			e.neighborChanged(n.Addr, event)
		}
		if l == r.path.Link && r.survey() {
			r.updateGroups()
		}
	}
}

// MembershipChanged implements tib.Mode.
func (m *Mode) MembershipChanged(l *tib.Link, addr netip.Addr, only []netip.Addr) {
	g, filter := m.group(addr), l.Members.Filter(addr)
	if g == nil && filter.Any() {
		g = m.ensureGroup(l, addr)
	}
	switch {
	case g == nil:
	case only != nil && g.specific() && g.sources.byAddr.Len() > 0 && g.members.Has(l.Iface) == filter.Exclude:
		g.sources.toggleMembers(l, filter, only)
		g.sources.update()
	default:
		g.noteMembers(l)
		g.update()
	}
}

// Receive implements tib.Part, for the messages of the DF election and for Asserts.
func (m *Mode) Receive(msg *tib.Message) bool {
	if a, ok := msg.Body.(*wire.Assert); ok {
		return m.receiveAssert(msg, a)
	}
	election, ok := msg.Body.(*wire.Election)
	if !ok {
		return false
	}
	if r := m.rpas.Get(election.RPA); r == nil {
		msg.Log.Refuse(tib.UnknownRPA, msg.From, "no range has the RPA "+election.RPA.String())
	} else if e := r.electionOn(msg.Link); e != nil {
		e.receive(msg.From, election)
	} else if r.isRPL(msg.Link) {
		r.defendRPL(msg, election)
	}
	return true
}

// Data implements tib.Mode. No BIDIR route holds or punts; see Stray.
func (m *Mode) Data(*tib.Data) bool { return false }

// Stop implements tib.Mode.
func (m *Mode) Stop() {
	m.members.Stop()
	m.ranges.Clear()
	for _, r := range m.rpas.Values() {
		r.stop((*df.Election).Stop) // the goodbye starts the next election
	}
}
