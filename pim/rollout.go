package pim

import (
	"net/netip"
	"time"

	"ramify/pim/internal/clock"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/rpset"
	"ramify/pim/wire"
)

// Ranges leave BIDIR one router at a time. A router that has changed does not stand as DR
// where the DF has yet to, since the two would forward each other's packets.

// rolloutTime is how long it waits for that DF.
const rolloutTime = 10 * time.Minute

// A formerDF is a neighbour that is DF for an RPA which this router has given up.
type formerDF struct {
	addr, rpa netip.Addr
	timer     clock.Timer // runs while it is awaited
}

// awaitDFs follows a change of the mappings, before the modes do.
func (f *family) awaitDFs(before *rpset.Set) {
	left := map[netip.Addr]bool{}
	for _, was := range before.Mappings() {
		if is, mapped := f.RPs.Lookup(was.Groups.Addr()); was.Mode.Bidirectional() && mapped && !is.Mode.Bidirectional() {
			left[was.RP] = true
		}
	}
	for _, is := range f.RPs.Mappings() {
		if is.Mode.Bidirectional() {
			delete(left, is.RP)
		}
	}
	if len(left) == 0 {
		return
	}
	for _, e := range f.bidir.Elections() {
		if l := f.router.byName[e.Interface].links[f.id]; left[e.RPA] && l.Neighbor(e.DF) != nil {
			l.Log.Info("not standing as DR until the DF has the new mode too", "df", e.DF, "rpa", e.RPA)
			l.formerDF.addr, l.formerDF.rpa = e.DF, e.RPA
			l.formerDF.timer.Set(rolloutTime)
			l.Reconfigure(l.helloConfig(l.Self()))
		}
	}
}

// watchFormerDF takes a message, in which that DF may give the RPA up.
func (l *link) watchFormerDF(from netip.Addr, e *wire.Election) {
	if from == l.formerDF.addr && e.RPA == l.formerDF.rpa && e.Subtype == wire.Offer {
		l.endRollout()
	}
}

func (l *link) followFormerDF(n *neighbor.Neighbor, event neighbor.Event) {
	if n.Addr == l.formerDF.addr && (event == neighbor.Down || !n.Hello.Bidir) {
		l.endRollout()
	}
}

func (l *link) endRollout() {
	l.formerDF.timer.Stop()
	l.formerDF.addr = netip.Addr{}
	l.followPriority()
}
