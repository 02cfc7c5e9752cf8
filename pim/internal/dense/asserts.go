package dense

import (
	"net/netip"
	"time"

	"ramify/mfib"
	"ramify/pim/internal/assert"
	"ramify/pim/internal/joinprune"
	"ramify/pim/internal/tib"
)

// This file has the macros of 4.6, and the actions of Figure 4 that sparse mode
// lacks. The machine is package assert's.

// Stance implements assert.Entry. A router that cannot get the flow has no
// metric to offer.
func (f *flow) Stance(l *tib.Link) assert.Stance {
	stance := assert.Stance{Metric: assert.Infinite(), Upstream: l == f.iif}
	stance.TrackingDesired = f.m.carries(l, f.flowKey) && (!stance.Upstream || !f.directlyConnected())
	if stance.TrackingDesired && f.iif != nil && !stance.Upstream {
		stance.CouldAssert, stance.Metric = true, assert.Metric{Metric: f.asserts.Offer(), Addr: l.Self()}
	}
	return stance
}

// Path implements assert.Entry.
func (f *flow) Path() *tib.Path { return &f.path.Path }

// contestable returns the interfaces on which a packet calls for an Assert. Where there are
// only members, it may be from a router that is not yet known.
func (f *flow) contestable() mfib.Set { return f.eligible(f.m.pimNbrs.Union(f.members)) }

// contest takes an Assert, or a State Refresh as one. A loser prunes the winner,
// which would otherwise flood the link for its sake.
//
// It does so again when a State Refresh shows the link unpruned. State Refresh
// keeps it a loser for good, so no later contest would make up for a Prune that
// was lost, or overridden by a router that has since gone.
func (f *flow) contest(l *tib.Link, theirs assert.Metric, hold time.Duration, unpruned bool) {
	before, former := f.asserts.On(l)
	forwarded := f.olist().Has(l.Iface)
	f.asserts.Receive(l, theirs, hold)
	state, winner := f.asserts.On(l)
	if state != assert.Loser || winner.Addr != theirs.Addr || l == f.iif {
		return
	}
	if heedless(l, winner.Addr) && (f.members.Has(l.Iface) || len(l.Neighbors()) > 1) {
		// A Prune would stop it for the others too. It may not even have begun: FRR
		// asserts without forwarding if the first packet that it sees is this router's copy.
		if forwarded {
			l.Peer(winner.Addr).Graft(f.encoded())
		}
		return
	}
	if before != assert.Loser || former.Addr != winner.Addr || unpruned {
		f.send(joinprune.Prune, l.Peer(winner.Addr), hold)
		f.remember(hold)
	}
}

// heedless reports whether a router may obey any Prune at once, whoever still wants the flow,
// and ignore the Join that overrides it. FRR does, and its Hellos lack the options of State Refresh and BIDIR.
func heedless(l *tib.Link, router netip.Addr) bool {
	n := l.Neighbor(router)
	return n != nil && n.Hello.StateRefresh == nil && !n.Hello.Bidir
}

// addressed is the event "Receive Prune, Join or Graft". Its sender takes this
// router for the forwarder; a loser's Assert has the winner put that right. If the
// winner itself does, it has lost since, and neither would forward.
func (f *flow) addressed(l *tib.Link, from netip.Addr) {
	switch state, winner := f.asserts.On(l); {
	case state != assert.Loser:
	case winner.Addr == from && l != f.iif:
		f.asserts.Clear(l)
	default:
		assert.Send(l, f.source, f.group, f.Stance(l).Metric)
	}
}

// cancelClaims sends an AssertCancel on the links that this router gives up, where
// others may have lost to its State Refresh. A winner's is sent by the machine.
func (f *flow) cancelClaims(givesUp func(*tib.Link) bool) {
	for i := range f.refresh.claimed.Intersect(f.m.pimNbrs).Minus(f.boundary).All() {
		if l := f.m.Link(i); givesUp(l) {
			f.refresh.claimed = f.refresh.claimed.Without(i)
			if state, _ := f.asserts.On(l); state == assert.NoInfo {
				f.m.asserts.Cancel(l, f.Key())
			}
		}
	}
}
