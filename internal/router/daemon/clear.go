package daemon

import (
	"context"
	"iter"
	"slices"
	"time"

	"ramify/internal/router/api"
	"ramify/pim"
	"ramify/pim/status"
)

func (f *forwarder) serveClears(s *api.Server) {
	api.ClearCounters.Handle(s, f.clearing("counters", (*instance).clearCounters))
	api.ClearRoutes.Handle(s, f.clearing("routes", (*instance).clearRoutes))
	api.ClearGroups.Handle(s, f.clearing("members", (*instance).clearGroups))
	api.ClearNeighbors.Handle(s, f.clearing("neighbors", (*instance).clearNeighbors))
}

func (f *forwarder) clearing(what string, forget func(*instance, context.Context, api.Query) int) handler[api.Cleared] {
	return listed(f, func(in *instance, ctx context.Context, q api.Query) iter.Seq[api.Cleared] {
		n := forget(in, ctx, q)
		in.log.Info("cleared on request", "what", what, "count", n)
		return slices.Values([]api.Cleared{{Count: n}})
	})
}

func howMany[T any](all iter.Seq[T]) (n int) {
	for range all {
		n++
	}
	return n
}

func (in *instance) clearRoutes(ctx context.Context, q api.Query) int {
	return howMany(inSteps(ctx, in, in.readings(ctx, q, 0), func(r reading) (reading, bool) {
		route, exists := in.router.Route(r.Key)
		return r, exists && api.Routes.Keeps(q, &route) && in.router.ClearRoute(time.Now(), r.Key)
	}))
}

func (in *instance) clearGroups(ctx context.Context, q api.Query) int {
	return howMany(inSteps(ctx, in, in.sortedMemberships(ctx, q), func(m pim.Membership) (pim.Membership, bool) {
		group, exists := in.router.Group(m)
		return m, exists && api.Groups.Keeps(q, &group) && in.router.ClearMembership(time.Now(), m)
	}))
}

func (in *instance) clearNeighbors(ctx context.Context, q api.Query) int {
	var all []status.Neighbor
	in.call(ctx, func() { all = in.router.Neighbors() })
	all = slices.DeleteFunc(all, func(n status.Neighbor) bool { return !api.Neighbors.Keeps(q, &n) })
	sameLink := func(a, b status.Neighbor) bool {
		return a.Interface == b.Interface && a.Address.Is4() == b.Address.Is4()
	}
	for _, n := range slices.CompactFunc(slices.Clone(all), sameLink) {
		in.call(ctx, func() {
			if iface, known := in.router.Iface(n.Interface); known {
				in.router.ClearNeighbors(time.Now(), iface, n.Address)
			}
		})
	}
	return len(all)
}

// A baseline is an interface's counters when they were cleared. The metrics ignore it, as
// their readers expect no counter to fall.
type baseline struct {
	api.InterfaceCounters
	at time.Time
}

func (in *instance) clearCounters(ctx context.Context, q api.Query) (n int) {
	in.call(ctx, func() {
		only := in
		if q.VRF == "" {
			only = nil
		}
		for p, c := range in.counted(only) {
			if api.Counters.Keeps(q, &c) {
				p.cleared, n = &baseline{c, time.Now()}, n+1
			}
		}
	})
	return n
}

// countersSinceCleared is counters as an operator sees them.
func (f *forwarder) countersSinceCleared(only *instance) (rows []api.InterfaceCounters) {
	for p, c := range f.counted(only) {
		if p.cleared != nil {
			p.cleared.takeFrom(&c)
		}
		rows = append(rows, c)
	}
	return rows
}

func (b *baseline) takeFrom(c *api.InterfaceCounters) {
	c.Cleared = status.SecondsOf(max(time.Since(b.at), time.Second))
	for now, was := range map[*uint64]uint64{
		&c.RXPackets: b.RXPackets, &c.RXBytes: b.RXBytes, &c.TXPackets: b.TXPackets, &c.TXBytes: b.TXBytes,
		&c.Checksums: b.Checksums, &c.Offloaded: b.Offloaded, &c.SendErrors: b.SendErrors,
	} {
		*now = growth(was, *now)
	}
	each := func(was, now map[string]uint64) {
		for name, n := range now {
			now[name] = growth(was[name], n)
		}
	}
	each(b.Drops, c.Drops)
	each(b.Control.Received, c.Control.Received)
	each(b.Control.Sent, c.Control.Sent)
	each(b.Control.Refused, c.Control.Refused)
}
