package daemon

import (
	"cmp"
	"context"
	"iter"
	"math"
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

// A client may stall while its request holds the keys. So only a few requests hold
// all of theirs; the others take a window at a time, with a scan for each.
const (
	wholeLists = 2
	window     = 8192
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

// sorted yields the values of a scan in order, each once, in one or more parts.
func sorted[T any](c *control, scan iter.Seq[T], compare func(a, b T) int) iter.Seq[[]T] {
	return func(yield func([]T) bool) {
		most := window
		select {
		case c.wholeLists <- struct{}{}:
			defer func() { <-c.wholeLists }()
			most = math.MaxInt / 2
		default:
		}
		for part, more := least(scan, nil, most, compare); yield(part) && more; {
			part, more = least(scan, new(part[len(part)-1]), most, compare)
		}
	}
}

// least returns, in order, the n least values of a scan that are above some value,
// and reports whether there were others.
func least[T any](scan iter.Seq[T], above *T, n int, compare func(a, b T) int) (list []T, more bool) {
	trim := func() {
		slices.SortFunc(list, compare)
		if list = slices.CompactFunc(list, func(a, b T) bool { return compare(a, b) == 0 }); len(list) > n {
			list, more = list[:n], true
		}
	}
	for v := range scan {
		if (above == nil || compare(v, *above) > 0) && (!more || compare(v, list[n-1]) < 0) {
			if list = append(list, v); len(list) == 2*n {
				trim()
			}
		}
	}
	trim()
	return list, more
}

// readings yields those of the routes that a query may want, in order, each part
// an interval after it was read.
func (in *instance) readings(ctx context.Context, q api.Query, interval time.Duration) iter.Seq[[]reading] {
	wanted := func(yield func(reading) bool) {
		for r := range in.scan(ctx, mfib.Scan{}) {
			if q.HasKey(r.Key) && !yield(r) {
				return
			}
		}
	}
	return func(yield func([]reading) bool) {
		for part := range sorted(in.control, wanted, func(a, b reading) int { return a.Compare(b.Key) }) {
			if pause(ctx, interval); !yield(part) {
				return
			}
		}
	}
}

func (in *instance) routes(ctx context.Context, q api.Query) iter.Seq[status.Route] {
	return inSteps(ctx, in, in.readings(ctx, q, 0), func(r reading) (status.Route, bool) { return in.describeRoute(r.Key) })
}

func (in *instance) rates(ctx context.Context, q api.Query) iter.Seq[api.RouteRate] {
	return inSteps(ctx, in, in.readings(ctx, q, q.Interval), in.describeRate)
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
	return inSteps(ctx, in, in.sortedMemberships(ctx, q), in.router.Group)
}

func (in *instance) sortedMemberships(ctx context.Context, q api.Query) iter.Seq[[]pim.Membership] {
	compare := func(a, b pim.Membership) int { return cmp.Or(cmp.Compare(a.Iface, b.Iface), a.Group.Compare(b.Group)) }
	return sorted(in.control, in.memberships(ctx, q), compare)
}

// memberships yields those that a query may want.
func (in *instance) memberships(ctx context.Context, q api.Query) iter.Seq[pim.Membership] {
	return func(yield func(pim.Membership) bool) {
		next, stop := iter.Pull(in.router.EachMembership())
		defer stop()
		var some []pim.Membership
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
			for _, m := range some {
				if q.HasGroup(m.Group) && !yield(m) {
					return
				}
			}
		}
	}
}

// inSteps describes those of some keys that still exist.
func inSteps[K, T any](ctx context.Context, in *instance, parts iter.Seq[[]K], describe func(K) (T, bool)) iter.Seq[T] {
	return func(yield func(T) bool) {
		for keys := range parts {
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
}
