package assert

import (
	"time"

	"ramify/mfib"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/tib"
	"ramify/pim/settings"
)

// A Registry knows the contests of a mode's machines by link, so that news of a
// link reaches those and no others.
type Registry struct {
	router    *tib.Router
	time      time.Duration
	losses    uint64 // of neighbours, so far
	contests  [mfib.MaxIfaces]ordered.Set[*contest]
	cancelled map[claim]*cancellation
}

// NewRegistry returns a registry without machines.
func NewRegistry(r *tib.Router) *Registry {
	return &Registry{router: r, time: settings.AssertTime, cancelled: map[claim]*cancellation{}}
}

// Time is the Assert_Time of the registry's machines.
func (r *Registry) Time() time.Duration { return r.time }

// SetTime changes that, for the timers that start from now on.
func (r *Registry) SetTime(t time.Duration) { r.time = t }

// NeighborChanged is the event "Current Winner's GenID Changes or NLT Expires".
func (r *Registry) NeighborChanged(l *tib.Link, n *neighbor.Neighbor, event neighbor.Event) {
	if event != neighbor.Down && event != neighbor.Restarted {
		return
	}
	r.losses++
	losses := r.losses
	dirty.Each(r.router.Dirty(), dirty.Cause(n.Addr.String()), &r.contests[l.Iface], func(c *contest) {
		if c.winner.Addr == n.Addr && c.losses < losses {
			c.end()
		}
	})
}
