package daemon

import (
	"context"

	"ramify/dataplane"
	"ramify/internal/router/api"
	"ramify/internal/router/config"
	"ramify/internal/router/metrics"
)

// serveMetrics listens where a configuration says, if anywhere.
func (d *daemon) serveMetrics(c *config.Config) error {
	return d.metrics.Move(c.Metrics.Listen(), metrics.Router{
		Interfaces: func(ctx context.Context) (list []api.Interface, ok bool) {
			ok = d.call(ctx, func() { list = d.interfaces() })
			return list, ok
		},
		Snapshot: func(ctx context.Context) (s *metrics.Snapshot, ok bool) {
			ok = d.call(ctx, func() { s = d.snapshot() })
			return s, ok
		},
	})
}

// snapshot takes no longer for a larger forwarding table.
func (d *daemon) snapshot() *metrics.Snapshot {
	s := &metrics.Snapshot{
		Interfaces: d.interfaces(), Counters: d.counters(), Shares: map[string][]dataplane.Share{},
		Elections: d.router.Elections(), Ranges: d.router.Ranges(), Routes: d.table.Len(), RouteLimit: routeLimit(d.config),
		RefusedRequests: map[string]uint64{"control": d.server.Refused(), "metrics": d.metrics.Refused()},
	}
	for _, p := range d.ports {
		if p != nil && p.attached != nil {
			s.Shares[p.name] = p.attached.Shares()
		}
	}
	return s
}
