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
			ok = d.call(ctx, func() { list = d.instance.interfaces() })
			return list, ok
		},
		Snapshot: func(ctx context.Context) (s *metrics.Snapshot, ok bool) {
			ok = d.call(ctx, func() {
				s = d.instance.snapshot()
				s.RefusedRequests = map[string]uint64{"control": d.server.Refused(), "metrics": d.metrics.Refused()}
				if d.LostLines != nil {
					s.LostLogLines = d.LostLines()
				}
			})
			return s, ok
		},
	})
}

// snapshot takes no longer for a larger forwarding table.
func (in *instance) snapshot() *metrics.Snapshot {
	s := &metrics.Snapshot{
		Interfaces: in.interfaces(), Counters: in.counters(), Shares: map[string][]dataplane.Share{},
		BFD: in.bfdSessions(), Elections: in.router.Elections(), Ranges: in.router.Ranges(), Routes: in.table.Len(), RouteLimit: routeLimit(in.config),
	}
	for _, p := range in.ports {
		if p != nil && p.attached != nil {
			s.Shares[p.name] = p.attached.Shares()
		}
	}
	return s
}
