package assert

import (
	"time"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/tib"
)

// An AssertCancel is not acknowledged, and its loss leaves a link without a forwarder for
// Assert_Time. So it is repeated.
const (
	cancelRepeats = 3
	cancelPeriod  = time.Second
)

type claim struct {
	link *tib.Link
	key  mfib.Key
}

type cancellation struct {
	left  int
	timer clock.Timer
}

// Cancel gives up an entry's claim to a link. The repeats need no entry.
func (r *Registry) Cancel(l *tib.Link, key mfib.Key) {
	send := func() { Send(l, key.Source, key.Groups.Addr(), Infinite()) }
	send()
	r.Claim(l, key)
	c := &cancellation{left: cancelRepeats}
	c.timer.InitPatient(r.router.Clock, func() {
		if c.left--; c.left > 0 {
			c.timer.Set(cancelPeriod)
		} else {
			r.Claim(l, key)
		}
		if r.router.Up(l) {
			send()
		}
	})
	c.timer.Set(cancelPeriod)
	r.cancelled[claim{l, key}] = c
}

// Stop ends all repeats.
func (r *Registry) Stop() {
	for c := range r.cancelled {
		r.Claim(c.link, c.key)
	}
}

// Claim ends the repeats of a Cancel.
func (r *Registry) Claim(l *tib.Link, key mfib.Key) {
	if c := r.cancelled[claim{l, key}]; c != nil {
		c.timer.Stop()
		delete(r.cancelled, claim{l, key})
	}
}
