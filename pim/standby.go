package pim

import (
	"cmp"
	"time"

	"ramify/pim/internal/neighbor"
	"ramify/pim/settings"
)

// This file has a router take a role only when it can fill it, and give one up before
// it stops.

const (
	// firstReports is how soon hosts are to answer a router that has just started. A DF
	// waits a second before it passes its link on, and learningTime does the same for a DR.
	firstReports = 500 * time.Millisecond
	learningTime = time.Second
	// lateReports is the same for a router that has its roles already.
	lateReports = 300 * time.Millisecond
	// strandedAfter lets a route be replaced before the router acts on having none.
	strandedAfter = time.Second
	// offerTime is when every router that can take a link over has said so.
	offerTime = 150 * time.Millisecond
)

// learn begins a new link.
func (l *link) learn() {
	l.learning.Init(l.family.Clock, l.followPriority)
	l.learning.Set(learningTime)
	l.solicit.Init(l.family.Clock, func() { l.Members.Solicit(firstReports) })
	l.solicit.Set(0)
}

// teach has the hosts report for a router that comes ready to take roles, as after a partition.
// It may never have heard them.
func (l *link) teach(n *neighbor.Neighbor) {
	if ready := n.Hello.DRPriority == nil || *n.Hello.DRPriority > 0; ready && !l.learning.Running() {
		l.Members.Solicit(lateReports)
	}
}

// drPriority is the least while another router would serve the link better.
func (l *link) drPriority() uint32 {
	if l.learning.Running() || l.formerDF.timer.Running() || l.family.stranded || l.port.router.resigned {
		return 0
	}
	return *cmp.Or(l.port.settings.DRPriority, new(uint32(settings.DRPriority)))
}

func (l *link) followPriority() {
	l.Reconfigure(l.helloConfig(l.Self()))
	l.family.sparse.FollowDR(&l.Link)
	l.family.ump.FollowDR()
}

func (f *family) followPriorities() {
	for l := range f.Links() {
		f.router.ports[l.Iface].links[f.id].followPriority()
	}
}

// followStranded acts on a router that has, or no longer has, a route to none of the
// sources and RPs that it needs.
func (f *family) followStranded(stranded bool) {
	if stranded == f.stranded {
		return
	}
	if f.stranded = stranded; stranded {
		f.Log.Limited("no source or RP that is needed has a route, so other routers should be DR")
	}
	f.followPriorities()
}

// Resign begins a planned stop: the router asks the others to take its roles, and
// forwards until they have. Call Shutdown once it has Resigned.
func (r *Router) Resign(now time.Time) {
	r.at(now, func() {
		r.resigned = true
		for _, f := range r.families {
			f.bidir.Resign()
			f.followPriorities()
			for l := range f.Links() {
				if len(l.Neighbors()) > 0 {
					r.offers.Set(offerTime)
				}
			}
		}
	})
}

// Resigned reports whether a Resign has handed over all that it can.
func (r *Router) Resigned() bool {
	busy := r.offers.Running()
	for _, f := range r.families {
		busy = busy || f.bidir.HandingOver()
	}
	return r.resigned && !busy
}
