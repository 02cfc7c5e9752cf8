package dense

import (
	"cmp"
	"time"

	"ramify/mfib"
	"ramify/pim/internal/assert"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/tib"
	"ramify/pim/settings"
	"ramify/pim/wire"
)

// This file receives and forwards State Refreshes (4.5.1).

const stateRefreshVersion = 1

// refreshing is what a flow knows of the State Refreshes that it has passed on.
type refreshing struct {
	quietUntil clock.Time    // StateRefreshRateLimit(S,G)
	claimed    mfib.Set      // where it has sent one, which others take for an Assert
	hold       time.Duration // the assertTime of the latest from upstream
}

// assertTime is how long an Assert holds. Its winner renews it with each State
// Refresh, so it need not outlast one. Two routers can each lose to the other's
// former metric, and then the link has no forwarder for this long.
func (r *refreshing) assertTime() time.Duration {
	return min(cmp.Or(r.hold, settings.AssertTime), settings.AssertTime)
}

func stateRefreshCapable(l *tib.Link) bool {
	return l.All(func(h *wire.Hello) bool { return h.StateRefresh != nil })
}

// assertTime is how long a State Refresh holds as an Assert (4.6.4).
func assertTime(sr *wire.StateRefresh) time.Duration {
	return cmp.Or(3*sr.Interval, settings.AssertTime)
}

func (f *flow) receiveStateRefresh(msg *tib.Message, sr *wire.StateRefresh) {
	m, l, sender := f.m, msg.Link, msg.Link.Peer(msg.From)
	f.remember(max(m.options.PruneHoldtime, assertTime(sr)))

	// One from the next hop, with no rival, settles no contest. To record it would
	// only tie the flow to that router after the route has moved on.
	if state, _ := f.asserts.On(l); state != assert.NoInfo || l != f.iif || sender != f.path.Neighbor {
		f.contest(l, assert.Metric{Metric: sr.Metric, Addr: msg.From}, assertTime(sr), !sr.PruneIndicator)
	}
	if f.update(); sender != f.upstream.peer {
		return
	}
	f.refresh.hold = assertTime(sr)
	if f.other != nil {
		f.other.Alive(assertTime(sr))
		f.update()
	}
	f.upstream.stateRefresh(sr.PruneIndicator)
	f.update()

	if now := m.Clock.Now(); now < f.refresh.quietUntil {
		msg.Log.Refuse(tib.RefreshRate, msg.From, "its State Refresh of "+f.Key().String()+" came too soon to be passed on")
	} else if sr.TTL > 0 {
		f.refresh.quietUntil = now.Add(m.options.RefreshLimitInterval)
		next := *sr
		next.TTL--
		f.sendStateRefresh(sr.TTL, next)
	}
}

// sendStateRefresh sends a message down the tree, pruned branches included. It
// passes a link's threshold if a packet that came with the same TTL would.
func (f *flow) sendStateRefresh(cameWith uint8, sr wire.StateRefresh) {
	sr.RPT, sr.Metric, sr.MaskLen = false, f.asserts.Offer(), f.path.PrefixLen
	prunes := f.downstream.prunes()
	for i := range f.eligible(f.m.pimNbrs).All() {
		l := f.m.Link(i)
		if cameWith <= l.TTLThreshold {
			continue
		}
		state, _ := f.asserts.On(l)
		sr.PruneIndicator, sr.AssertOverride = prunes.Has(i), state == assert.NoInfo
		l.Send(&sr)

		f.refresh.claimed = f.refresh.claimed.With(i)
		f.m.asserts.Claim(l, f.Key())
		f.asserts.Prolong(l, assertTime(&sr))
		if stateRefreshCapable(l) {
			f.downstream.refresh(l)
		}
	}
}
