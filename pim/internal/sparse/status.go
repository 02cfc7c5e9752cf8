package sparse

import (
	"cmp"
	"iter"
	"slices"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/register"
	"ramify/pim/internal/tib"
	"ramify/pim/status"
)

// Keys implements tib.Mode.
func (m *Mode) Keys() iter.Seq[mfib.Key] {
	keys := make([]mfib.Key, 0, m.ranges.Len()+m.groups.Len()+len(m.sources))
	keys = slices.AppendSeq(keys, m.ranges.Keys())
	for _, g := range m.groups.Values() {
		if g.admitted {
			keys = append(keys, g.Key())
		}
	}
	for _, s := range m.sources {
		keys = append(keys, s.Key())
	}
	return slices.Values(keys)
}

// Describe implements tib.Mode.
func (m *Mode) Describe(k mfib.Key) (status.Route, bool) {
	if g := m.groups.Get(k.Groups.Addr()); g != nil {
		if s := g.source(k.Source); s != nil && k == s.Key() {
			return s.describe(), true
		}
		if g.admitted && k == g.Key() {
			return g.describe(), true
		}
	}
	if r := m.ranges.At(k); r != nil {
		d := m.FIB.Describe(k, mfib.Route{})
		d.Mode, d.RP, d.Uptime = string(r.Mode), r.RP, status.SecondsOf(m.Clock.Since(r.Since))
		return d, true
	}
	return status.Route{}, false
}

func (g *group) describe() status.Route {
	d := g.describeRoute(g.Key(), g.view.toRP.Link, g.view.sharedOlist(), g.since)
	d.Upstream, d.Joined, d.Asserts = g.view.rpf.Addr, g.upstream.Joined(), g.asserts.Status()
	d.Downstream = slices.Concat(g.m.FIB.Hosts(g.members, "member"), g.m.FIB.Branches(g.joins.Branches()))
	return d
}

func (s *source) describe() status.Route {
	g := s.group
	iif, out := s.olists()
	d := g.describeRoute(s.Key(), iif, out, s.since)
	if iif == s.path.Link && (s.sptBit || s.upstream.Joined() || iif != g.view.toRP.Link) {
		peer, _ := rpfPrime(s.path, &s.asserts)
		d.Upstream = peer.Addr
	} else if iif == g.view.toRP.Link {
		d.Upstream = g.view.rpf.Addr
	}
	d.Joined, d.Asserts, d.Keepalive = s.upstream.Joined(), s.asserts.Status(), status.SecondsOf(s.kat.Remaining())
	d.Downstream = slices.Concat(g.m.FIB.Hosts(s.members, "member"), g.m.FIB.Hosts(s.excluded, "excluded"),
		g.m.FIB.Branches(s.joins.Branches()), g.m.FIB.Branches(s.prunes.Branches()))

	flag := func(name string, set bool) {
		if set {
			d.Flags = append(d.Flags, name)
		}
	}
	flag(status.FlagSPT, s.sptBit)
	flag(status.FlagJoining, !s.sptBit && s.upstream.Joined() && !s.direct())
	flag(status.FlagRPTPruned, s.rptUpstream.Pruned() && g.view.rpf.Link != nil)
	flag(status.FlagRegistering, s.registering())
	flag(status.FlagRegisterStopped, s.tunnel != nil && s.tunnel.State() != register.Join)
	flag(status.FlagNoPath, s.path.Link == nil)
	s.describeCrossing(&d)
	return d
}

func (g *group) describeRoute(k mfib.Key, iif *tib.Link, out mfib.Set, since clock.Time) status.Route {
	d := g.m.FIB.Describe(k, mfib.Route{Accept: only(iif), Out: out.Minus(only(iif))})
	d.Mode, d.RP, d.Uptime = cmp.Or(string(g.mode), "none"), g.rp.Addr, status.SecondsOf(g.m.Clock.Since(since))
	if iif != nil {
		d.RPF = iif.Name
	}
	return d
}
