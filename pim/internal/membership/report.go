package membership

import (
	"net/netip"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
)

// receiveRecord processes one record of a report of version v.
func (m *Machine) receiveRecord(from netip.Addr, v gmp.Version, r gmp.Record) {
	if !r.Type.Known() || !inet.Routable(r.Group) {
		return
	}
	anySource := v < gmp.V3 || r.Type == gmp.IsExclude || r.Type == gmp.ToExclude
	if anySource && m.cfg.SourceSpecific != nil && m.cfg.SourceSpecific(r.Group) {
		m.owner.Refused(AnySource)
		return
	}
	sources := validSources(r.Group, r.Sources)
	joins := wantsTraffic(r.Type, sources)

	g := m.record(r.Group)
	if g == nil {
		if !joins {
			return
		}
		if m.groups.Len() >= m.cfg.MaxGroups {
			m.owner.Refused(GroupLimit)
			return
		}
		g = m.addGroup(r.Group)
	}
	if joins {
		g.reporter = from
		g.noteHost(v)
	}
	if sources, heeded := translate(g.compatibility(), r.Type, sources); heeded {
		switch g.mode {
		case include:
			g.recordInInclude(r.Type, sources)
		case exclude:
			g.recordInExclude(r.Type, sources)
		}
	}
	g.settle()
}

// wantsTraffic reports whether a record shows its sender to be a member.
func wantsTraffic(t gmp.RecordType, sources sourceSet) bool {
	return t == gmp.IsExclude || t == gmp.ToExclude || t != gmp.Block && len(sources) > 0
}

// recordInInclude is the rows of 6.4.1 and 6.4.2 for the state INCLUDE(A).
func (g *group) recordInInclude(t gmp.RecordType, b sourceSet) {
	a := sourceSet(g.filter.Sources)
	zero := g.m.clock.Now()
	gmi := zero.Add(g.m.groupMembershipInterval())

	switch t {
	case gmp.IsInclude: // INCLUDE(A+B)
		g.setTimers(b, gmi)

	case gmp.IsExclude: // EXCLUDE(A*B, B-A)
		g.deleteSources(a.minus(b))
		g.setTimers(b.minus(a), zero)
		g.mode, g.expires = exclude, gmi

	case gmp.Allow: // INCLUDE(A+B)
		g.setTimers(b, gmi)

	case gmp.Block: // INCLUDE(A)
		g.querySources(b.intersect(a))

	case gmp.ToExclude: // EXCLUDE(A*B, B-A)
		g.deleteSources(a.minus(b))
		g.setTimers(b.minus(a), zero)
		g.querySources(b.intersect(a))
		g.mode, g.expires = exclude, gmi

	case gmp.ToInclude: // INCLUDE(A+B)
		g.setTimers(b, gmi)
		g.querySources(a.minus(b))
	}
}

// recordInExclude is the rows of 6.4.1 and 6.4.2 for the state EXCLUDE(X,Y).
func (g *group) recordInExclude(t gmp.RecordType, a sourceSet) {
	x, y := g.requested(), g.blocked()
	gmi := g.m.clock.Now().Add(g.m.groupMembershipInterval())

	switch t {
	case gmp.IsInclude: // EXCLUDE(X+A, Y-A)
		g.setTimers(a, gmi)

	case gmp.IsExclude: // EXCLUDE(A-Y, Y*A)
		g.deleteSources(x.minus(a))
		g.deleteSources(y.minus(a))
		g.setTimers(a.minus(x).minus(y), gmi)
		g.expires = gmi

	case gmp.Allow: // EXCLUDE(X+A, Y-A)
		g.setTimers(a, gmi)

	case gmp.Block: // EXCLUDE(X+(A-Y), Y)
		g.setTimers(a.minus(x).minus(y), g.expires)
		g.querySources(a.minus(y))

	case gmp.ToExclude: // EXCLUDE(A-Y, Y*A)
		g.deleteSources(x.minus(a))
		g.deleteSources(y.minus(a))
		g.setTimers(a.minus(x).minus(y), g.expires)
		g.querySources(a.minus(y))
		g.expires = gmi

	case gmp.ToInclude: // EXCLUDE(X+A, Y-A)
		g.setTimers(a, gmi)
		g.querySources(x.minus(a))
		g.queryGroup()
	}
}
