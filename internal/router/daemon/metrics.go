package daemon

import (
	"cmp"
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
			ok = d.call(ctx, func() { list = d.forwarder.interfaces(nil) })
			return list, ok
		},
		Snapshot: func(ctx context.Context) (s *metrics.Snapshot, ok bool) {
			ok = d.call(ctx, func() {
				s = d.forwarder.snapshot()
				s.RefusedRequests = map[string]uint64{"control": d.server.Refused(), "metrics": d.metrics.Refused()}
				s.Started = d.started
				if d.LostLines != nil {
					s.LostLogLines = d.LostLines()
				}
			})
			return s, ok
		},
	})
}

// snapshot takes no longer for a larger forwarding table.
func (f *forwarder) snapshot() *metrics.Snapshot {
	s := &metrics.Snapshot{Interfaces: f.interfaces(nil), Shares: map[string][]dataplane.Share{}}
	s.OffloadedFlows, s.OffloadLimit = f.plane.OffloadedFlows()
	for _, c := range f.counted(nil) {
		s.Counters = append(s.Counters, c)
	}
	for _, in := range f.instances {
		s.Channels = append(s.Channels, in.table.channels.read(in.table.Table, cmp.Or(in.vrf.name, config.DefaultVRF))...)
		s.BFD, s.Elections, s.Ranges = append(s.BFD, in.bfdSessions()...), append(s.Elections, in.router.Elections()...), append(s.Ranges, in.router.Ranges()...)
		for _, peer := range in.router.MSDPPeers() {
			s.Peers = append(s.Peers, metrics.Peer{Peer: peer, VRF: cmp.Or(in.vrf.name, config.DefaultVRF)})
		}
		s.Routes, s.RouteLimit = s.Routes+in.table.Len(), s.RouteLimit+routeLimit(f.config)
	}
	for p := range f.portsOf(nil) {
		if p.attached != nil {
			s.Shares[p.name] = p.attached.Shares()
		}
	}
	return s
}
