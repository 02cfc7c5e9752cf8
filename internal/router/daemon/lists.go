package daemon

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"time"

	"ramify/internal/router/api"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/status"
)

// The lists of this file may have a million rows. The control goroutine gives a
// bounded number of keys, or later of descriptions, at each visit; filtering,
// sorting and writing happen on the goroutine of the request.

const (
	keysAVisit = 2048
	rowsAVisit = 128
)

// A reading is a route's counters at one time.
type reading struct {
	mfib.Key
	mfib.Usage
	at time.Time
}

// scan yields a reading of each route.
func (in *instance) scan(ctx context.Context, s mfib.Scan) iter.Seq[reading] {
	return func(yield func(reading) bool) {
		var some []reading
		more := true
		step := func() {
			now := time.Now()
			more = s.Step(in.table.Table, func(k mfib.Key, u mfib.Usage) { some = append(some, reading{k, u, now}) })
		}
		for ; more && in.call(ctx, step); some = some[:0] {
			for _, r := range some {
				if !yield(r) {
					return
				}
			}
		}
	}
}

// readings returns those of the routes that a query may want, in order.
func (in *instance) readings(ctx context.Context, q api.Query) (list []reading) {
	for r := range in.scan(ctx, mfib.Scan{}) {
		if q.HasKey(r.Key) {
			list = append(list, r)
		}
	}
	slices.SortFunc(list, func(a, b reading) int { return a.Compare(b.Key) })
	return slices.CompactFunc(list, func(a, b reading) bool { return a.Key == b.Key })
}

func (in *instance) routes(ctx context.Context, q api.Query) iter.Seq[status.Route] {
	return inSteps(ctx, in, in.readings(ctx, q), func(r reading) (status.Route, bool) { return in.describeRoute(r.Key) })
}

func (in *instance) rates(ctx context.Context, q api.Query) iter.Seq[api.RouteRate] {
	before := in.readings(ctx, q)
	pause(ctx, q.Interval)
	return inSteps(ctx, in, before, in.describeRate)
}

// describeRoute adds to the engine's description when the hosts' interest ends.
func (in *instance) describeRoute(k mfib.Key) (status.Route, bool) {
	route, ok := in.router.Route(k)
	for i, down := range route.Downstream {
		if iface, known := in.router.Iface(down.Interface); known && down.State == "member" {
			g, _ := in.router.Group(pim.Membership{Iface: iface, Group: k.Groups.Addr()})
			route.Downstream[i].Expires = g.Expires
		}
	}
	return route, ok
}

func (in *instance) describeRate(before reading) (api.RouteRate, bool) {
	route, ok := in.describeRoute(before.Key)
	now := mfib.Usage{Packets: route.Packets, Bytes: route.Bytes}
	return api.RouteRate{Route: route, Rate: rateOf(before.Usage, now, time.Since(before.at))}, ok
}

func (in *instance) groups(ctx context.Context, q api.Query) iter.Seq[status.Group] {
	next, stop := iter.Pull(in.router.EachMembership())
	defer stop()
	var list, some []pim.Membership
	more := true
	step := func() {
		for some = some[:0]; more && len(some) < keysAVisit; {
			var m pim.Membership
			if m, more = next(); more {
				some = append(some, m)
			}
		}
	}
	for more && in.call(ctx, step) {
		list = append(list, slices.DeleteFunc(some, func(m pim.Membership) bool { return !q.HasGroup(m.Group) })...)
	}
	slices.SortFunc(list, func(a, b pim.Membership) int { return cmp.Or(cmp.Compare(a.Iface, b.Iface), a.Group.Compare(b.Group)) })
	return inSteps(ctx, in, slices.Compact(list), in.router.Group)
}

// inSteps describes those of some keys that still exist.
func inSteps[K, T any](ctx context.Context, in *instance, keys []K, describe func(K) (T, bool)) iter.Seq[T] {
	return func(yield func(T) bool) {
		for some := range slices.Chunk(keys, rowsAVisit) {
			rows := make([]T, 0, len(some))
			existing := func() {
				for _, k := range some {
					if row, ok := describe(k); ok {
						rows = append(rows, row)
					}
				}
			}
			if !in.call(ctx, existing) {
				return
			}
			for _, row := range rows {
				if !yield(row) {
					return
				}
			}
		}
	}
}
