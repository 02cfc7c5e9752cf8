package daemon

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"net/netip"
	"slices"
	"time"

	"ramify/dataplane"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/router/why"
	"ramify/mfib"
	"ramify/pim/status"
)

// diagnose watches a flow's entry and the drops for an interval, and judges
// those with the state at its end.
func (in *instance) diagnose(ctx context.Context, q api.Query) (iter.Seq[api.Diagnosis], error) {
	if q.Source.IsValid() && !q.Source.IsSingleIP() || !q.Group.IsSingleIP() {
		return nil, errors.New("a flow has one source and one group; give both as addresses, not prefixes")
	}
	source, group := q.Source.Addr(), q.Group.Addr()
	if !source.IsValid() {
		source = in.likelySource(ctx, q)
	}
	var before census
	var first reading
	var rows []api.Diagnosis
	if !in.call(ctx, func() { before, first = in.census(), in.readBest(source, group) }) {
		return slices.Values(rows), nil
	}
	pause(ctx, q.Interval)
	in.call(ctx, func() {
		after, flow := in.census(), in.router.Flow(source, group)
		for i, l := range flow.Links { // the output of a static route may be in another VRF
			flow.Links[i].Up = in.ports[in.numbers[l.Interface]].announced.Up
		}
		e := api.Evidence{
			Flow: flow, Entry: in.describeBest(source, group, first),
			Interval: status.SecondsOf(after.at.Sub(before.at)), Drops: after.dropsSince(before),
		}
		e.Missing, e.Unserved = in.missing(), in.unserved(inet.FamilyOf(group))
		if p := in.likelyInput(e); p != nil {
			e.Offloaded, e.NoOffload = p.Offloaded(source, group)
		}
		rows = append(rows, why.Judge(e))
	})
	return slices.Values(rows), nil
}

// likelySource returns the group's source that has sent the most, or else one that a host has
// asked for, or else the unspecified address.
func (in *instance) likelySource(ctx context.Context, q api.Query) netip.Addr {
	var best status.Route
	for r := range in.routes(ctx, q) {
		if r.Source.IsValid() && (!best.Source.IsValid() || r.Packets > best.Packets) {
			best = r
		}
	}
	for g := range in.groups(ctx, q) {
		if !best.Source.IsValid() && g.Filter == "include" && len(g.Sources) > 0 {
			best.Source = g.Sources[0]
		}
	}
	return cmp.Or(best.Source, inet.FamilyOf(q.Group.Addr()).Everywhere().Addr())
}

func (in *instance) missing() (names []string) {
	for p := range in.portsOf(in) {
		if p.link.Index == 0 {
			names = append(names, p.name)
		}
	}
	return names
}

func (in *instance) unserved(f inet.Family) (names []string) {
	for name, l := range in.devices {
		_, configured := in.numbers[name]
		addressed := slices.ContainsFunc(l.Addresses, func(p netip.Prefix) bool { return inet.FamilyOf(p.Addr()) == f && p.Addr().IsGlobalUnicast() })
		if !configured && addressed && l.Up && l.Unfit == "" && l.VRF == in.vrf.name && in.standsFor[name] == "" {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// likelyInput returns the port on which a flow that has traffic should be arriving, or nil.
func (in *instance) likelyInput(e api.Evidence) *dataplane.Port {
	if e.Entry == nil || e.Entry.PPS == 0 {
		return nil
	}
	for _, name := range append([]string{e.ToSource.Interface, e.ToRP.Interface}, e.Entry.Accept...) {
		if slices.Contains(e.Entry.Accept, name) {
			return in.ports[in.numbers[name]].attached
		}
	}
	return nil
}

func (in *instance) readBest(source, group netip.Addr) reading {
	k, _, _, _ := in.table.Best(source, group)
	return reading{k, in.table.Usage(k), time.Now()}
}

// describeBest describes the entry that the workers match. Its interfaces are
// those in their table, whatever the engine believes.
func (in *instance) describeBest(source, group netip.Addr, first reading) *api.RouteRate {
	k, accept, out, found := in.table.Best(source, group)
	if !found {
		return nil
	}
	if k != first.Key { // another entry has taken over
		first.Key, first.Usage = k, in.table.Usage(k)
		if route, _ := in.router.Route(k); route.Uptime <= status.SecondsOf(time.Since(first.at)) {
			first.Usage = mfib.Usage{}
		}
	}
	entry, _ := in.describeRate(first)
	entry.Source, entry.Groups, entry.Accept, entry.Out = k.Source, k.Groups, in.names(accept), in.names(out)
	return &entry
}

func (in *instance) names(ifaces mfib.Set) []string {
	names := []string{}
	for iface := range ifaces.All() {
		if p := in.ports[iface]; p != nil {
			names = append(names, p.name)
		}
	}
	return names
}
