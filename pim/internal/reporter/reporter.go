// Package reporter is the host side of IGMPv3 (RFC 3376 5) and MLDv2 (RFC 3810 6), with
// their older versions, on one link in one family. It speaks for a proxy's members, and
// for the static routes that ask for their streams. A bare section number refers to RFC 3376.
//
// It suppresses no report, since a snooping switch must hear each port. A Machine belongs
// to the goroutine that advances its clock.
package reporter

import (
	"cmp"
	"net/netip"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/membership"
	"ramify/pim/internal/ordered"
	"ramify/pim/settings"
)

// unsolicitedInterval bounds the wait between the copies of a change (8.11).
const unsolicitedInterval = time.Second

// Config holds the settings of a link. A zero Version or Robustness takes its default.
type Config struct {
	Family     inet.Family
	Version    gmp.Version // the newest to speak
	Robustness int
	MTU        int
}

// A Machine reports groups on one link.
type Machine struct {
	Config
	clock  *clock.Clock
	groups ordered.Map[netip.Addr, *group]
	outbox

	general  clock.Timer // the interface timer (5.2)
	repeatAt clock.Time  // when changes are next repeated, together so that they share reports

	querier    netip.Addr
	heard      gmp.Query              // the robustness and interval that the querier last stated
	olderUntil [gmp.V2 + 1]clock.Time // the Querier Present timers (7.2.1)
}

// New returns a machine without groups.
func New(c *clock.Clock, config Config, send func(*gmp.Report)) *Machine {
	m := &Machine{Config: config, clock: c}
	m.init(c, send)
	m.general.Init(c, func() { dirty.Each(&c.Dirty, "answer", &m.groups, (*group).reportState) })
	return m
}

// Speaks returns the Host Compatibility Mode (7.2.1).
func (m *Machine) Speaks() gmp.Version {
	newest := cmp.Or(m.Version, gmp.V3)
	for v := gmp.V1; v < newest; v++ {
		if m.clock.Now() < m.olderUntil[v] {
			return v
		}
	}
	return newest
}

// Querier returns the sender of the last general query, if there has been one.
func (m *Machine) Querier() netip.Addr { return m.querier }

// Len returns the number of groups.
func (m *Machine) Len() int { return m.groups.Len() }

func (m *Machine) robustness() int {
	return cmp.Or(int(m.heard.Robustness), m.Robustness, settings.Robustness)
}

// Set changes what is wanted of a group. One that may not leave its link is never reported.
func (m *Machine) Set(addr netip.Addr, f membership.Filter) {
	g := m.groups.Get(addr)
	if g == nil && f.Any() && inet.Routable(addr) {
		g = m.newGroup(addr)
	}
	if g != nil {
		g.change(f)
	}
}

// Repeat reports a group, or with the zero address all, as if it were new.
func (m *Machine) Repeat(addr netip.Addr) {
	if g := m.groups.Get(addr); g != nil {
		g.announce()
	} else if !addr.IsValid() {
		dirty.Each(&m.clock.Dirty, "repeat", &m.groups, (*group).announce)
	}
}

// Receive answers a query (5.2).
func (m *Machine) Receive(from netip.Addr, q *gmp.Query) {
	const v1Response = 10 * time.Second
	within := q.MaxResponse
	if q.Version == gmp.V1 {
		within = v1Response
	}
	if q.Version == gmp.V3 {
		m.heard.Robustness, m.heard.Interval = q.Robustness, q.Interval
	}
	if q.Group.IsValid() {
		if g := m.groups.Get(q.Group); g != nil {
			g.ask(q.Sources, m.clock.Between(0, within))
		}
		return
	}
	if m.querier = from; q.Version < gmp.V3 { // 8.12
		interval := cmp.Or(m.heard.Interval, settings.QueryInterval)
		m.olderUntil[q.Version] = m.clock.Now().Add(time.Duration(m.robustness())*interval + within)
	}
	if m.Speaks() == gmp.V3 {
		m.general.Lower(m.clock.Between(0, within))
		return
	}
	// Each group takes a packet, so each has its own time.
	dirty.Each(&m.clock.Dirty, "ask", &m.groups, func(g *group) { g.ask(nil, m.clock.Between(0, within)) })
}

// Stop ends the machine. With leave, it first gives every group up.
func (m *Machine) Stop(leave bool) {
	m.general.Stop()
	for _, g := range m.groups.Values() {
		if leave && g.filter.Any() {
			m.report(gmp.Record{Type: gmp.ToInclude, Group: g.addr})
		}
		g.remove()
	}
	if !leave {
		m.records = nil
	}
	m.flush()
}

// report sends a record in the version that the querier understands.
func (m *Machine) report(r gmp.Record) {
	leaves := r.Type == gmp.ToInclude && len(r.Sources) == 0
	switch v := m.Speaks(); {
	case v == gmp.V3:
		m.add(r, gmp.ReportRoom(m.Family, m.MTU))
	case !leaves:
		m.send(&gmp.Report{Version: v, Records: []gmp.Record{{Type: gmp.IsExclude, Group: r.Group}}})
	case v == gmp.V2:
		m.send(&gmp.Report{Version: v, Records: []gmp.Record{r}})
	}
}
