// Package membership is the router side of IGMPv3 (RFC 3376) and MLDv2
// (RFC 3810), with their older versions. It owns what one link wants to receive
// in one family, and the election of that link's querier.
//
// The two protocols are one machine, written in IGMP's terms. A bare section
// number refers to RFC 3376, whose 6.x and 7.x are 7.x and 8.x in RFC 3810.
//
// Between calls, a group has a record exactly if its hosts want something, and
// the Owner has heard of every change to a Filter. Nothing that the machine does
// depends on map order. The cost of a report grows with the sources of its
// groups, not with the groups of the link.
//
// A Machine belongs to the goroutine that advances its clock. The caller checks
// a message's TTL, source address and Router Alert option before Receive.
package membership

import (
	"iter"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/ordered"
)

// An Owner carries out what a Machine decides. Its methods may read the Machine,
// but must not call Receive, Reconfigure or Stop.
type Owner interface {
	// SendQuery transmits a query, which fits the MTU and is the Owner's to keep.
	SendQuery(*gmp.Query)
	// MembershipChanged says that Filter(group) may have a new value. Unless only is
	// nil, it differs in nothing but whether it wants those sources.
	MembershipChanged(group netip.Addr, only []netip.Addr)
	// Refused says that a limit kept out a record, or some of its sources.
	Refused(Limit)
	// Warn reports a router that runs another version. The Owner limits the rate.
	Warn(msg string, from netip.Addr)
}

// A Machine runs IGMP or MLD on one link.
type Machine struct {
	// QuerierChanged, if set, is called when this router may have become the querier, or ceased to be.
	QuerierChanged func()

	clock *clock.Clock
	owner Owner
	cfg   Config
	self  netip.Addr
	mtu   int

	election
	groups ordered.Map[netip.Addr, *group]
	static ordered.Map[netip.Addr, staticGroup]
	joins  []Join // that static is made of

	linkSources int // in all the groups
	stopped     bool
}

// New starts a machine as querier; its first query leaves when c next advances.
// self is the source of its queries, and may be the unspecified address.
func New(c *clock.Clock, cfg Config, self netip.Addr, mtu int, o Owner) *Machine {
	m := &Machine{clock: c, owner: o, cfg: cfg.complete(self), self: self, mtu: mtu}
	m.startElection()
	return m
}

// Receive processes a message from another system on the link.
func (m *Machine) Receive(from netip.Addr, msg gmp.Message) {
	if m.stopped {
		return
	}
	switch msg := msg.(type) {
	case *gmp.Query:
		m.receiveQuery(from, msg)
	case *gmp.Report:
		for _, r := range msg.Records {
			m.receiveRecord(from, msg.Version, r)
		}
	}
}

// Reconfigure changes the settings. Memberships stay, even above a new limit,
// and their timers take the new values when hosts next report.
func (m *Machine) Reconfigure(cfg Config, self netip.Addr, mtu int) {
	if m.stopped {
		return
	}
	oldQuery, oldSelf := m.generalQuery(), m.self
	m.cfg, m.self, m.mtu = cfg.complete(self), self, mtu
	m.reviewElection(oldQuery, oldSelf)
}

// Stop ends the machine for good. It forgets every group, and tells the Owner of each.
func (m *Machine) Stop() {
	m.stopped = true
	m.stopElection()
	m.SetStatic(nil)
	m.Each("stop", func(addr netip.Addr) {
		m.groups.Get(addr).remove()
		m.owner.MembershipChanged(addr, nil)
	})
}

// Forget drops what hosts have said of a group, asks them again, and reports whether
// they had said anything.
func (m *Machine) Forget(addr netip.Addr) bool {
	g := m.groups.Get(addr)
	if g != nil {
		g.remove()
		m.owner.MembershipChanged(addr, nil)
		m.recall.Lower(max(m.solicited.Sub(m.clock.Now()), 0))
	}
	return g != nil
}

// Each visits the groups that the link wants, as dirty.Each does.
func (m *Machine) Each(cause dirty.Cause, visit func(group netip.Addr)) {
	if q := &m.clock.Dirty; !dirty.Now(q, m.groups.Len()+m.static.Len(), m.Groups, visit) {
		dirty.Later(q, cause, &m.groups, func(g *group) { visit(g.addr) })
		dirty.Later(q, cause, &m.static, func(s staticGroup) { visit(s.addr) })
	}
}

// Groups yields, in order, the groups that the link wants at the time of the call.
func (m *Machine) Groups() iter.Seq[netip.Addr] {
	return slices.Values(slices.SortedFunc(m.Unsorted(), netip.Addr.Compare))
}

// Unsorted is Groups without a copy, and in no order. The groups may change
// during the walk, which may then yield one twice.
func (m *Machine) Unsorted() iter.Seq[netip.Addr] {
	return func(yield func(netip.Addr) bool) {
		for i := m.static.Len() - 1; i >= 0; i = min(i, m.static.Len()) - 1 {
			if !yield(m.static.At(i).addr) {
				return
			}
		}
		for i := m.groups.Len() - 1; i >= 0; i = min(i, m.groups.Len()) - 1 {
			if addr := m.groups.At(i).addr; !m.static.Get(addr).filter.Any() && !yield(addr) {
				return
			}
		}
	}
}

// Filter returns what the link wants of a group.
func (m *Machine) Filter(group netip.Addr) Filter {
	var hosts Filter
	if g := m.groups.Get(group); g != nil {
		hosts = g.filter
	}
	return m.static.Get(group).filter.Union(hosts)
}

// Status describes a group to an operator.
type Status struct {
	Filter
	Version  gmp.Version   // the group's compatibility mode
	Reporter netip.Addr    // the last host that reported a membership
	Uptime   time.Duration // since the first report
	Expires  time.Duration // until the group goes, if no host reports again
	Static   bool          // a Join holds it, so it does not expire
}

// Describe returns the status of a group, if the link wants any of it.
func (m *Machine) Describe(group netip.Addr) (Status, bool) {
	g := m.groups.Get(group)
	if s := m.static.Get(group); s.filter.Any() {
		status := Status{Filter: m.Filter(group), Version: m.cfg.Version, Uptime: m.clock.Since(s.created), Static: true}
		if g != nil {
			status.Version, status.Reporter = g.compatibility(), g.reporter
		}
		return status, true
	}
	if g == nil {
		return Status{}, false
	}
	last := g.expires
	for _, s := range g.sources {
		last = max(last, s.expires)
	}
	return Status{
		Filter:   g.filter,
		Version:  g.compatibility(),
		Reporter: g.reporter,
		Uptime:   m.clock.Since(g.created),
		Expires:  last.Sub(m.clock.Now()),
	}, true
}

// A Filter is the sources of a group that a link wants (6.3). The zero value
// wants none.
type Filter struct {
	Exclude bool
	// Sources are the wanted sources, or with Exclude the blocked ones, in order.
	// The Machine never changes the slice, and nor may anybody else.
	Sources []netip.Addr
}

// Any reports whether the filter wants anything at all.
func (f Filter) Any() bool { return f.Exclude || len(f.Sources) > 0 }

// Wants reports whether the filter lets a source's traffic through.
func (f Filter) Wants(source netip.Addr) bool {
	return sourceSet(f.Sources).has(source) != f.Exclude
}

// Union returns the filter that wants what either wants (3.2).
func (f Filter) Union(other Filter) Filter {
	a, b := sourceSet(f.Sources), sourceSet(other.Sources)
	switch {
	case !f.Any():
		return other
	case !other.Any():
		return f
	case f.Exclude && other.Exclude:
		return Filter{Exclude: true, Sources: a.intersect(b)}
	case f.Exclude:
		return Filter{Exclude: true, Sources: a.minus(b)}
	case other.Exclude:
		return Filter{Exclude: true, Sources: b.minus(a)}
	}
	return Filter{Sources: a.toggle(b.minus(a))}
}

// Equal reports whether two filters want the same.
func (f Filter) Equal(other Filter) bool {
	return f.Exclude == other.Exclude && slices.Equal(f.Sources, other.Sources)
}

// Toggled returns the sources that only one of two filters lists.
func (f Filter) Toggled(other Filter) []netip.Addr { return sourceSet(f.Sources).toggle(other.Sources) }
