package daemon

import (
	"net/netip"
	"slices"

	"ramify/internal/router/metrics"
	"ramify/mfib"
	"ramify/pim"
)

// channels are those that the metrics name. Their routes come and go, so each has a total
// that outlasts them.
type channels map[pim.Join]*channel

type channel struct {
	routes map[mfib.Key]struct{}
	gone   mfib.Usage // of its former routes
}

// listing returns the channels of a list. Those that stay keep their totals.
func (c channels) listing(list []pim.Join, keys func() []mfib.Key) channels {
	all := channels{}
	for _, j := range list {
		if all[j] = c[j]; all[j] == nil {
			all[j] = &channel{routes: map[mfib.Key]struct{}{}}
		}
	}
	if slices.ContainsFunc(list, func(j pim.Join) bool { return c[j] == nil }) {
		for _, k := range keys() {
			all.add(k)
		}
	}
	return all
}

// of returns the channels that a route belongs to: its group's, and its own.
func (c channels) of(k mfib.Key) (found []*channel) {
	if len(c) == 0 || !k.Groups.IsSingleIP() {
		return nil
	}
	for _, source := range slices.Compact([]netip.Addr{{}, k.Source}) {
		if one := c[pim.Join{Group: k.Groups.Addr(), Source: source}]; one != nil {
			found = append(found, one)
		}
	}
	return found
}

func (c channels) add(k mfib.Key) {
	for _, one := range c.of(k) {
		one.routes[k] = struct{}{}
	}
}

// remove must come before the route's deletion.
func (c channels) remove(t *mfib.Table, k mfib.Key) {
	for _, one := range c.of(k) {
		delete(one.routes, k)
		one.gone = sum(one.gone, t.Usage(k))
	}
}

func sum(a, b mfib.Usage) mfib.Usage {
	return mfib.Usage{Packets: a.Packets + b.Packets, Bytes: a.Bytes + b.Bytes}
}

func (c channels) read(t *mfib.Table, vrf string) (list []metrics.Channel) {
	for j, one := range c {
		total, out := one.gone, mfib.Set{}
		for k := range one.routes {
			now, _ := routeAt(t, k)
			total, out = sum(total, t.Usage(k)), out.Union(now.Out)
		}
		list = append(list, metrics.Channel{Join: j, VRF: vrf, Usage: total, Outputs: howMany(out.All())})
	}
	return list
}
