package dataplane

import (
	"slices"
	"time"

	"ramify/mfib"
)

// The programs would overtake the packets that wait for a worker. So a flow moves
// to them when its input has none, or when the workers have had this long to catch up.
const catchUpTime = 20 * time.Millisecond

// mustWait reports whether a flow that could be offloaded is to stay on the workers for now.
func (o *offloader) mustWait(f *flow) bool {
	if f.offloaded() || !o.plane.behind(mfib.Iface(f.Input)) {
		return false
	}
	if f.obstacle != catchingUp {
		o.waiting[f] = time.Now().Add(catchUpTime)
		notify(o.due)
	}
	return time.Now().Before(o.waiting[f])
}

// moveWaiting offloads the flows whose wait is over.
func (o *offloader) moveWaiting() {
	for f := range o.waiting {
		if f.obstacle == catchingUp && !o.mustWait(f) {
			f.review()
		}
		if f.obstacle != catchingUp {
			delete(o.waiting, f)
		}
	}
	o.hurried.Store(len(o.waiting) > 0)
}

// resume moves all flows back, if suspend or a late pulse has left them to the workers.
func (o *offloader) resume() {
	if now := time.Now(); !o.maps.Prolong(now.Add(aliveTime)) {
		if o.resumeBy.IsZero() {
			o.resumeBy = now.Add(catchUpTime)
		}
		if now.Before(o.resumeBy) && o.anyBehind() {
			return
		}
		o.maps.KeepAlive(now.Add(aliveTime))
	}
	o.resumeBy = time.Time{}
}

// anyBehind is behind for all the interfaces whose flows can be offloaded.
func (o *offloader) anyBehind() bool {
	for iface := range mfib.Iface(mfib.MaxIfaces) {
		if o.sides[iface].in == "" && o.plane.behind(iface) {
			return true
		}
	}
	return false
}

// behind reports whether packets from an interface wait for a worker, or their copies do.
func (p *Plane) behind(iface mfib.Iface) bool {
	if port := p.ports[iface]; port != nil {
		for _, s := range port.nic.sockets {
			if !s.Received().Passed() || slices.ContainsFunc(p.workers, func(w *worker) bool { return w.finishing.Load() == &s.Receiver }) {
				return true
			}
		}
	}
	return false
}
