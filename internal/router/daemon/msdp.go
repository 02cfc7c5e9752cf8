package daemon

import (
	"cmp"
	"context"
	"iter"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/router/api"
	"ramify/internal/router/sessions"
	"ramify/pim/status"
)

func (in *instance) newSessions() *sessions.Set {
	return sessions.New(sessions.Owner{
		Call: in.call, VRF: in.vrf.index,
		Connected: func(peer netip.Addr) { in.router.PeerConnected(time.Now(), peer) },
		Received:  func(peer netip.Addr, bytes []byte) { in.router.PeerSent(time.Now(), peer, bytes) },
		Failed:    func(peer netip.Addr, why error) { in.router.PeerFailed(time.Now(), peer, why) },
	})
}

func (in *instance) sourcesActive(ctx context.Context, q api.Query) iter.Seq[status.SourceActive] {
	scan := func(yield func(status.SourceActive) bool) {
		var some []status.SourceActive
		for from := 0; in.call(ctx, func() { some = in.router.SourcesActive(from, keysAVisit) }) && len(some) > 0; from += keysAVisit {
			for _, sa := range some {
				if q.HasGroup(sa.Group) && !yield(sa) {
					return
				}
			}
		}
	}
	compare := func(a, b status.SourceActive) int {
		return cmp.Or(a.Group.Compare(b.Group), a.Source.Compare(b.Source), a.RP.Compare(b.RP))
	}
	return func(yield func(status.SourceActive) bool) {
		for part := range sorted(in.control, scan, compare) {
			if slices.ContainsFunc(part, func(sa status.SourceActive) bool { return !yield(sa) }) {
				return
			}
		}
	}
}
