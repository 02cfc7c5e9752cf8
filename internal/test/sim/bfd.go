package sim

import (
	"slices"
	"time"

	"ramify/internal/router/bfd"
	"ramify/pim"
)

// A watcher is a router's BFD. As in the daemon, it goes on while the engine hangs.
type watcher struct {
	*bfd.Table
	router *Router
	alarm  time.Time
}

func newWatcher(r *Router) *watcher {
	w := &watcher{router: r}
	w.Table = bfd.NewTable(w, uint64(r.net.now)+uint64(slices.Index(r.net.Routers, r)))
	return w
}

func (w *watcher) running() bool { return w.router.Engine != nil && w.router.bfd == w }

// drive gives a running table an input, and keeps its next deadline posted.
func (w *watcher) drive(input func(now time.Time)) {
	if !w.running() {
		return
	}
	n := w.router.net
	input(n.clock())
	if at := w.Deadline(); !at.IsZero() && !at.Equal(w.alarm) {
		w.alarm = at
		n.after(max(at.Sub(n.clock()), 0), func() {
			if w.alarm.Equal(at) {
				w.alarm = time.Time{}
				w.drive(w.Advance)
			}
		})
	}
}

func (w *watcher) watch(asked pim.Watch) {
	w.drive(func(now time.Time) {
		if key := (bfd.Key{Iface: asked.Iface, Neighbor: asked.Neighbor}); asked.Interval > 0 {
			w.Watch(now, key, asked.Interval)
		} else {
			w.Unwatch(now, key)
		}
	})
}

func (w *watcher) Send(to bfd.Key, packet []byte) {
	out, n := w.router.Ports[to.Iface], w.router.net
	in := out.Segment.portOf(to.Neighbor, to.Neighbor)
	if in == nil || !out.Up || out.Blocked || !in.Live() || in.Blocked || n.loses() {
		return
	}
	packet, peer := slices.Clone(packet), in.Router.bfd
	n.after(latency, func() {
		peer.drive(func(now time.Time) { _ = peer.Receive(now, bfd.Key{Iface: in.iface, Neighbor: out.Primary}, packet) })
	})
}

func (w *watcher) Changed(k bfd.Key, alive bool) {
	r := w.router
	r.net.after(signalLatency, func() {
		r.drive(func(now time.Time) { r.Engine.SetAlive(now, k.Iface, k.Neighbor, alive) })
	})
}

func (*watcher) Ended(bfd.Key) {}
