package daemon

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/dataplane"
	"ramify/internal/router/api"
	"ramify/mfib"
	"ramify/pim"
)

// crowded returns an instance without devices that has some routes, each with
// traffic behind it. The control goroutine records how long each visit takes.
func crowded(t testing.TB, routes int) (d *instance, visits func() []time.Duration) {
	table, err := mfib.New(2 * routes)
	if err != nil {
		t.Fatal(err)
	}
	plane, err := dataplane.New(table, dataplane.Options{})
	if err != nil {
		t.Fatal(err)
	}
	d = &instance{forwarder: &forwarder{control: &control{calls: make(chan func()), wholeLists: make(chan struct{}, wholeLists)}, plane: plane}, table: &fencedTable{Table: table, plane: plane}}
	d.router = pim.New(time.Now(), pim.Env{Table: d.table, Route: func(netip.Addr) pim.Route { return pim.Route{} }})
	c := pim.Config{Limits: pim.Limits{Routes: 2 * routes}}
	for n := range routes {
		group := netip.AddrFrom4([4]byte{239, byte(n >> 16), byte(n >> 8), byte(n)})
		c.Routes = append(c.Routes, pim.StaticRoute{Key: mfib.GroupKey(netip.Addr{}, group), From: "a", To: []string{"b", "c"}})
	}
	reader, err := table.NewReader()
	if err != nil || d.router.Configure(time.Now(), c) != nil {
		t.Fatal("cannot configure the routes", err)
	}
	for _, r := range c.Routes {
		var match [1]mfib.Match
		reader.Lookup([]mfib.Flow{mfib.FlowOf(netip.Addr{}, r.Key.Groups.Addr())}, match[:])
		reader.Count(match[0], 100)
	}

	var taken []time.Duration
	go func() {
		for f := range d.calls {
			start := time.Now()
			f()
			taken = append(taken, time.Since(start))
		}
	}()
	t.Cleanup(func() { close(d.calls); _ = plane.Close(); _ = table.Close() })
	return d, func() (list []time.Duration) {
		d.call(t.Context(), func() { list, taken = taken, nil })
		return list
	}
}

func length[T any](rows iter.Seq[T]) (n int) {
	for range rows {
		n++
	}
	return n
}

func TestAListTakesManyVisitsAndAFilterFew(t *testing.T) {
	const routes = 10_000
	d, visits := crowded(t, routes)
	if n, v := length(d.routes(t.Context(), api.Query{})), len(visits()); n != routes || v < routes/rowsAVisit {
		t.Errorf("%d routes came in %d visits", n, v)
	}
	few := api.Query{Group: netip.MustParsePrefix("239.0.1.0/30")}
	if n, v := length(d.routes(t.Context(), few)), len(visits()); n != 4 || v > 10 {
		t.Errorf("%d routes came in %d visits", n, v)
	}
}

func TestOnlyAFewRequestsHoldAWholeList(t *testing.T) {
	const routes = 3*window + 7
	d, _ := crowded(t, routes)
	var stalled func(clients int)
	stalled = func(clients int) {
		var all []reading
		for part := range d.readings(t.Context(), api.Query{}, 0) {
			if whole := len(part) == routes; whole != (clients < wholeLists) || !whole && cap(part) > 3*window {
				t.Errorf("beside %d others, a request holds %d keys in room for %d", clients, len(part), cap(part))
			}
			if all = append(all, part...); clients < wholeLists {
				stalled(clients + 1)
			}
		}
		if len(all) != routes || !slices.IsSortedFunc(all, func(a, b reading) int { return cmp.Or(a.Compare(b.Key), -1) }) {
			t.Errorf("beside %d others, %d routes came, or out of order", clients, len(all))
		}
	}
	stalled(0)
	stalled(0)
}

func TestActivityAsksTheEngineForNoRoute(t *testing.T) {
	d, _ := crowded(t, 5000)
	d.router = nil
	a := slices.Collect(d.activity(t.Context(), api.Query{Interval: time.Millisecond, Limit: 5}))
	if len(a) != 1 || a[0].Routes != 5000 || a[0].Active != 0 || len(a[0].Workers) != 1 {
		t.Errorf("the activity is %+v", a)
	}
}

func TestOnlyTheBusiestGroupsAreKept(t *testing.T) {
	groups := map[netip.Prefix]api.GroupActivity{}
	for n := range 200 {
		p := netip.PrefixFrom(netip.AddrFrom4([4]byte{239, 0, 0, byte(n)}), 32)
		groups[p] = api.GroupActivity{Groups: p, Rate: api.Rate{BPS: float64(n * 7 % 200)}}
	}
	var rates []float64
	for _, g := range busiest(groups, 3) {
		rates = append(rates, g.BPS)
	}
	if !slices.Equal(rates, []float64{199, 198, 197}) {
		t.Errorf("the busiest have %v", rates)
	}
}

// BenchmarkVisits reports how long a view of 100,000 routes holds the control
// goroutine, against describing them all in one visit.
func BenchmarkVisits(b *testing.B) {
	d, visits := crowded(b, 100_000)
	measure := func(name string, view func()) {
		b.Run(name, func(b *testing.B) {
			visits()
			for b.Loop() {
				view()
			}
			taken := slices.Sorted(slices.Values(visits()))
			var sum time.Duration
			for _, t := range taken {
				sum += t
			}
			b.ReportMetric(taken[len(taken)-1].Seconds()*1e3, "longest-ms")
			b.ReportMetric(taken[len(taken)/2].Seconds()*1e3, "median-ms")
			b.ReportMetric(sum.Seconds()*1e3/float64(b.N), "control-ms/op")
		})
	}
	measure("one-visit", func() {
		d.call(b.Context(), func() {
			for _, k := range d.router.Keys() {
				d.describeRoute(k)
			}
		})
	})
	measure("mroute", func() { length(d.routes(b.Context(), api.Query{})) })
	measure("top", func() { d.activity(b.Context(), api.Query{Interval: time.Millisecond, Limit: 20}) })
}
