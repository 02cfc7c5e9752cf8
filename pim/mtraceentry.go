package pim

import (
	"cmp"
	"net/netip"
	"slices"

	"ramify/internal/packet/mtrace"
	"ramify/mfib"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
	"ramify/pim/status"
)

// A tracedEntry is how a flow crosses this router, or would.
type tracedEntry struct {
	source, group netip.Addr
	mode          rpset.Mode
	route         status.Route // zero if none covers it
	path          tib.Path     // by which it comes
	previous      netip.Addr   // zero if that is unknown
	toRP          bool         // the path leads there, and not to the source
	isRP          bool
}

func (f *family) entryFor(m *mtrace.Message) *tracedEntry {
	mapping, _ := f.RPs.Lookup(m.Group)
	e := &tracedEntry{source: m.Source, group: m.Group, mode: mapping.Mode, route: f.bestRoute(m.Source, m.Group, mapping.Groups)}
	var toRP tib.Path
	if !m.Source.IsUnspecified() {
		e.path = f.path(m.Source)
	}
	if mapping.RP.IsValid() {
		toRP = f.path(mapping.RP)
	}
	e.isRP = toRP.Local
	towards, accepted := m.Source, slices.Contains(e.route.Accept, e.path.Interface)
	switch {
	case e.route.Mode == "static" || e.mode == rpset.Proxy:
		if l := f.linkNamed(e.route.RPF); !accepted && l != nil {
			e.path = tib.Path{Link: &l.Link}
		}
	case !mapping.RP.IsValid() || e.isRP || e.path.Connected:
	case e.mode == rpset.Sparse && e.route.Source.IsValid() && e.route.RPF == e.path.Interface:
	case e.mode != rpset.Sparse && e.path.Link != toRP.Link && (accepted || toRP.Connected): // it climbs a bidirectional tree
	default:
		e.path, e.toRP, towards = toRP, true, mapping.RP
	}
	if l := e.path.Link; l != nil {
		if n := l.NextHop(e.path.Gateway, towards); n != nil {
			e.previous = n.Addr
		} else if e.path.Gateway.Is4() {
			e.previous = e.path.Gateway
		}
		if e.route.RPF == l.Name && e.route.Upstream.IsValid() { // the DF, or the winner of an Assert
			e.previous = e.route.Upstream
		}
	}
	return e
}

// bestRoute returns the route that the workers would match.
func (f *family) bestRoute(source, group netip.Addr, mapped netip.Prefix) status.Route {
	var keys []mfib.Key
	for _, s := range []netip.Addr{source, {}} {
		for bits := group.BitLen(); bits > 0 && group.IsMulticast(); bits-- {
			k := mfib.Key{Source: s, Groups: netip.PrefixFrom(group, bits).Masked()}
			if _, static := f.FIB.Static()[k]; static || k.Groups.IsSingleIP() || !s.IsValid() && k.Groups == mapped {
				keys = append(keys, k)
			}
		}
	}
	for _, k := range keys {
		if _, static := f.FIB.Static()[k]; static || !f.FIB.Overridden(k) {
			if route, found := f.router.Route(k); found {
				return route
			}
		}
	}
	return status.Route{}
}

func (e *tracedEntry) atSource() bool { return !e.toRP && e.path.Connected }

// answersFor reports whether this is the router to answer a message to all on a link.
func (e *tracedEntry) answersFor(l *link) bool {
	lost := slices.ContainsFunc(e.route.Asserts, func(a status.Assert) bool { return a.Interface == l.Name && a.State == "loser" })
	return e.path.Link != &l.Link && !lost && (slices.Contains(e.route.Out, l.Name) || l.DR() == l.Self())
}

func (e *tracedEntry) describe(out *link) mtrace.Hop {
	h := mtrace.Hop{
		Previous: e.previous, InPackets: mtrace.Unknown, OutPackets: mtrace.Unknown, Packets: mtrace.Unknown,
		Protocol: mtrace.PIM, SourceBits: mtrace.AnySource, Code: e.code(out),
	}
	if out != nil {
		h.Out, h.Threshold = out.Self(), out.TTLThreshold
	}
	if e.path.Link != nil {
		h.In = e.path.Link.SourceFor(cmp.Or(e.previous, e.source))
	}
	if e.atSource() {
		h.Previous = e.source
	}
	if e.route.Groups.IsValid() {
		h.Packets = uint32(e.route.Packets)
	}
	if e.route.Source.IsValid() {
		h.SourceBits = 32
	}
	if e.route.Mode == "static" {
		h.Protocol = mtrace.Static
	}
	return h
}

// code gives the first reason why the flow would not leave on a link.
func (e *tracedEntry) code(out *link) mtrace.Code {
	in, forGroup := e.path.Link, e.group.IsMulticast()
	bounds := func(l *tib.Link) bool { return l.Bounds(e.group) || l.SourceBoundary.Has(e.source) }
	pruned := func(d status.Downstream) bool {
		return d.Interface == out.Name && (d.State == "pruned" || d.State == "rpt-prune")
	}
	switch {
	case in == nil && e.isRP && e.source.IsUnspecified():
		return mtrace.ReachedRP
	case in == nil && e.path.Interface != "":
		return mtrace.NoMulticast
	case in == nil:
		return mtrace.NoRoute
	case out != nil && in == &out.Link:
		return mtrace.RPFInterface
	case bounds(in) || out != nil && bounds(&out.Link):
		return mtrace.Scoped
	case forGroup && e.mode == "" && e.route.Mode == "":
		return mtrace.NoMulticast
	case out != nil && slices.ContainsFunc(e.route.Downstream, pruned) && !slices.Contains(e.route.Out, out.Name):
		return mtrace.PruneReceived
	case slices.Contains(e.route.Flags, status.FlagPruned):
		return mtrace.PruneSent
	case forGroup && (out == nil && len(e.route.Out) == 0 || out != nil && !slices.Contains(e.route.Out, out.Name)):
		return mtrace.NotForwarding
	case e.isRP:
		return mtrace.ReachedRP
	}
	return mtrace.NoError
}
