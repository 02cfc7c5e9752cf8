package pim

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/neighbor"
)

// This file is PIM as a client of BFD (RFC 5882). The sessions run outside the Router, so
// that none of its work can make them late.

// A Watch asks for a BFD session with a neighbour.
type Watch struct {
	Iface          mfib.Iface
	Self, Neighbor netip.Addr
	Interval       time.Duration // zero ends the session
}

// watches are a link's sessions.
type watches struct {
	interval time.Duration
	// A neighbour that has failed stays watched for the rest of its holdtime, so that its
	// return need not wait for a periodic Hello.
	failed map[netip.Addr]*clock.Timer
}

func (l *link) watch(addr netip.Addr, interval time.Duration) {
	if watch := l.port.router.env.Watch; watch != nil {
		watch(Watch{l.Iface, l.Self(), addr, interval})
	}
}

// setBFD gives all the link's sessions an interval, or with zero ends them.
func (l *link) setBFD(interval time.Duration) {
	if interval == l.watches.interval {
		return
	}
	l.watches.interval = interval
	for _, addr := range slices.SortedFunc(maps.Keys(l.watches.failed), netip.Addr.Compare) {
		l.giveUp(addr)
	}
	for _, n := range l.Neighbors() {
		l.watch(n.Addr, interval)
	}
}

func (l *link) watchNeighbor(addr netip.Addr, event neighbor.Event) {
	switch {
	case l.watches.interval == 0:
	case event == neighbor.Up:
		l.watches.forget(addr)
		l.watch(addr, l.watches.interval)
	case event == neighbor.Down && l.watches.failed[addr] == nil:
		l.watch(addr, 0)
	}
}

func (w *watches) forget(addr netip.Addr) {
	if timer := w.failed[addr]; timer != nil {
		timer.Stop()
		delete(w.failed, addr)
	}
}

func (l *link) giveUp(addr netip.Addr) {
	l.watches.forget(addr)
	l.watch(addr, 0)
}

// SetAlive reports that the session of a Watch has come up, or has failed.
func (r *Router) SetAlive(now time.Time, iface mfib.Iface, addr netip.Addr, alive bool) {
	p := r.port(iface)
	if p == nil {
		return
	}
	r.at(now, func() {
		l := p.links[inet.FamilyOf(addr)]
		if l == nil || l.watches.interval == 0 {
			return
		}
		if n := l.Neighbor(addr); alive {
			l.Log.Info("BFD up", "neighbor", addr)
			l.SayHello() // the neighbour may have given this router up
		} else if n != nil {
			l.lose(n)
		}
	})
}

func (l *link) lose(n *neighbor.Neighbor) {
	l.Log.Warn("BFD has lost a neighbor", n.Addr)
	if len(l.watches.failed) < l.port.router.limits.Neighbors {
		timer := new(clock.Timer)
		timer.Init(l.family.Clock, func() { l.giveUp(n.Addr) })
		timer.Set(n.Expires())
		l.watches.failed[n.Addr] = timer
	}
	l.Retain(func(a netip.Addr) bool { return a != n.Addr })
}
