package daemon

import (
	"cmp"
	"context"
	"iter"
	"math"
	"net/netip"
	"slices"
	"time"

	"ramify/dataplane"
	"ramify/internal/router/api"
	"ramify/mfib"
	"ramify/pim/status"
)

// A rate is the difference of two readings that one request takes, so a router
// that nobody watches keeps no history and does no work for it.

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// growth takes a counter that has fallen to have started again.
func growth(before, after uint64) uint64 {
	if after >= before {
		return after - before
	}
	return after
}

func perSecond(before, after uint64, during time.Duration) float64 {
	return math.Round(float64(growth(before, after))/during.Seconds()*100) / 100
}

func rateOf(before, after mfib.Usage, during time.Duration) api.Rate {
	return api.Rate{PPS: perSecond(before.Packets, after.Packets, during), BPS: perSecond(8*before.Bytes, 8*after.Bytes, during)}
}

// A census is the ports' counters at one time.
type census struct {
	at    time.Time
	ports []portCensus
}

type portCensus struct {
	dataplane.Counters
	name   string
	state  api.State
	shares []dataplane.Share
}

func (in *instance) census() census {
	all := census{at: time.Now()}
	for p := range in.portsOf(in) {
		c := portCensus{name: p.name, state: p.status().State}
		c.Counters, _ = p.counters() // without the kernel's, the workers' still serve
		if p.attached != nil {
			c.shares = p.attached.Shares()
		}
		all.ports = append(all.ports, c)
	}
	return all
}

// port returns the counters of an interface, which are zero if it is new.
func (c census) port(name string) portCensus {
	if i := slices.IndexFunc(c.ports, func(p portCensus) bool { return p.name == name }); i >= 0 {
		return c.ports[i]
	}
	return portCensus{}
}

// nth returns an element of a list, or zero past its end.
func nth[T any](list []T, i int) (v T) {
	if i < len(list) {
		return list[i]
	}
	return v
}

// dropsSince returns the drops between two censuses, the most frequent first.
func (c census) dropsSince(before census) []api.DropRate {
	drops := []api.DropRate{}
	for _, p := range c.ports {
		was := before.port(p.name)
		for why, n := range p.Drops {
			if pps := perSecond(nth(was.Drops, why), n, c.at.Sub(before.at)); pps > 0 {
				drops = append(drops, api.DropRate{Interface: p.name, Reason: dataplane.Drop(why).String(), PPS: pps})
			}
		}
	}
	slices.SortStableFunc(drops, func(a, b api.DropRate) int { return cmp.Compare(b.PPS, a.PPS) })
	return drops
}

// since returns the activity of the ports and workers between two censuses.
func (c census) since(before census, workers []api.WorkerActivity) api.Activity {
	during := c.at.Sub(before.at)
	a := api.Activity{Interval: status.SecondsOf(during), Ports: []api.PortActivity{}, Workers: workers, Drops: c.dropsSince(before)}
	dropped := map[string]float64{}
	for _, drop := range a.Drops {
		dropped[drop.Interface] += drop.PPS
	}
	for _, p := range c.ports {
		was := before.port(p.name)
		a.Ports = append(a.Ports, api.PortActivity{
			Interface: p.name, State: p.state, Drops: dropped[p.name],
			RX: rateOf(mfib.Usage{Packets: was.RXPackets, Bytes: was.RXBytes}, mfib.Usage{Packets: p.RXPackets, Bytes: p.RXBytes}, during),
			TX: rateOf(mfib.Usage{Packets: was.TXPackets, Bytes: was.TXBytes}, mfib.Usage{Packets: p.TXPackets, Bytes: p.TXBytes}, during),
		})
		a.Offloaded += perSecond(was.Offloaded, p.Offloaded, during)
		for n, share := range p.shares {
			workers[n].Queues += share.Queues
			workers[n].RX += perSecond(nth(was.shares, n).RXPackets, share.RXPackets, during)
			workers[n].TX += perSecond(nth(was.shares, n).TXPackets, share.TXPackets, during)
		}
	}
	return a
}

// activity reads the counters of the routes that have had traffic. It describes
// none, and sorts no more groups than the query asks for.
func (in *instance) activity(ctx context.Context, q api.Query) iter.Seq[api.Activity] {
	earlier := map[mfib.Key]reading{}
	for r := range in.scan(ctx, mfib.Scan{UsedOnly: true}) {
		earlier[r.Key] = r
	}
	var before, after census
	var workers []dataplane.Worker
	var routes int
	in.call(ctx, func() { before, workers = in.census(), in.plane.Workers() })
	watched := watch(ctx, workers, q.Interval)
	if !in.call(ctx, func() { after, routes = in.census(), in.table.Len() }) || ctx.Err() != nil {
		return slices.Values([]api.Activity{})
	}
	a := after.since(before, watched)

	groups := map[netip.Prefix]api.GroupActivity{}
	for r := range in.scan(ctx, mfib.Scan{UsedOnly: true}) {
		was, known := earlier[r.Key]
		if !known {
			was.at = before.at
		}
		if rate := rateOf(was.Usage, r.Usage, r.at.Sub(was.at)); rate.PPS > 0 {
			g := groups[r.Groups]
			groups[r.Groups] = api.GroupActivity{Groups: r.Groups, Routes: g.Routes + 1, Rate: api.Rate{PPS: g.PPS + rate.PPS, BPS: g.BPS + rate.BPS}}
		}
	}
	a.Routes, a.Active, a.Groups = routes, len(groups), busiest(groups, q.Limit)
	return slices.Values([]api.Activity{a})
}

// watch samples, for a time, whether the workers are awake. They keep no clock
// of their own, which would cost the packets.
func watch(ctx context.Context, workers []dataplane.Worker, during time.Duration) []api.WorkerActivity {
	const looks = 100
	awake, taken := make([]int, len(workers)), 0
	for end := time.Now().Add(during); taken == 0 || ctx.Err() == nil && time.Now().Before(end); taken++ {
		pause(ctx, during/looks)
		for n, w := range workers {
			if w.Awake() {
				awake[n]++
			}
		}
	}
	list := make([]api.WorkerActivity, len(workers))
	for n, w := range workers {
		list[n] = api.WorkerActivity{CPU: w.CPU, Awake: float64(100*awake[n]/taken) / 100}
	}
	return list
}

func busiest(groups map[netip.Prefix]api.GroupActivity, limit int) []api.GroupActivity {
	busier := func(a, b api.GroupActivity) int { return cmp.Or(cmp.Compare(b.BPS, a.BPS), a.Groups.Compare(b.Groups)) }
	best := []api.GroupActivity{}
	for _, g := range groups {
		if i, _ := slices.BinarySearchFunc(best, g, busier); i < limit {
			best = slices.Insert(best[:min(len(best), limit-1)], i, g)
		}
	}
	return best
}
