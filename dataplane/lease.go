package dataplane

import (
	"math"
	"sync/atomic"
	"time"

	"ramify/mfib"
)

// leases keep the workers from outliving the control plane's promises. The
// times are durations since the epoch, and zero is no limit.
type leases struct {
	first atomic.Int64 // the earliest of until
	until [mfib.MaxIfaces]atomic.Int64
}

// Lease lets packets cross the port until some time, or for the zero Time without
// limit. After that only static routes use it. A PIM router gives the time at
// which its neighbours would take it for dead and elect another.
func (port *Port) Lease(until time.Time) {
	if port.attached() {
		port.plane.leases.set(port.iface, until)
		port.plane.offloader.followLeases()
	}
}

func (l *leases) set(iface mfib.Iface, until time.Time) {
	var limit time.Duration
	if !until.IsZero() {
		limit = max(until.Sub(epoch), 1)
	}
	l.until[iface].Store(int64(limit))
	first := int64(math.MaxInt64)
	for i := range l.until {
		if t := l.until[i].Load(); t != 0 {
			first = min(first, t)
		}
	}
	l.first.Store(first % math.MaxInt64)
}

// checkLeases begins a batch. It reads the clock itself, since no other thread
// can be trusted to run first after a SIGCONT.
func (w *worker) checkLeases() {
	first := w.leases.first.Load()
	if w.lapsing = first != 0 && int64(time.Since(epoch)) >= first; !w.lapsing {
		return
	}
	w.lapsed = mfib.Set{}
	now := int64(time.Since(epoch))
	for iface := range mfib.Iface(mfib.MaxIfaces) {
		if until := w.leases.until[iface].Load(); until != 0 && until <= now {
			w.lapsed = w.lapsed.With(iface)
		}
	}
}

// withinLeases takes the lapsed interfaces out of a set of outputs, and counts
// the copies that were due there.
func (w *worker) withinLeases(out mfib.Set, packets int) mfib.Set {
	for oif := range out.Intersect(w.lapsed).All() {
		if o := w.plan.outputs[oif]; o != nil {
			o.tally.drops[dropLapsed].add(packets)
		}
	}
	return out.Minus(w.lapsed)
}
