package joinprune

import (
	"time"

	"ramify/pim/internal/clock"
	"ramify/pim/internal/neighbor"
	"ramify/pim/wire"
)

// Upstream is the machine of RFC 5015 3.4.2 and RFC 7761 4.5.4 and 4.5.5, which
// keeps one entry joined. It must not be copied after Init.
type Upstream struct {
	entry  Entry
	joined bool
	peer   Peer        // whom the Joins go to; none in NotJoined, and may be none in Joined
	timer  clock.Timer // JT; runs exactly while there is a peer
}

// Init starts the machine in NotJoined.
func (u *Upstream) Init(c *clock.Clock, e Entry) {
	u.entry = e
	u.timer.InitEntry(c, u.sendJoin)
}

// Joined reports whether the machine is in Joined.
func (u *Upstream) Joined() bool { return u.joined }

// Peer returns the router that the entry is joined to, if any.
func (u *Upstream) Peer() Peer { return u.peer }

// Update takes JoinDesired and the upstream router as they are now. It covers
// the events "JoinDesired -> True", "-> False" and a change of that router.
func (u *Upstream) Update(desired bool, to Peer) {
	if u.joined = desired; !desired {
		to = Peer{}
	}
	old := u.peer
	if to == old {
		return
	}
	u.peer = to
	u.timer.Stop()
	if to != (Peer{}) {
		u.sendJoin()
	}
	if old != (Peer{}) {
		u.entry.Send(old, Prune)
	}
}

// SeeJoin is another router's Join of the entry, which suppresses this one's.
func (u *Upstream) SeeJoin(to Peer, holdtime wire.Holdtime) {
	if to == u.peer {
		u.timer.Raise(to.Link.suppressed(holdtime))
	}
}

// Outlast is SeeJoin's complement in BIDIR, where that Join's holdtime replaces this
// router's upstream. The next Join goes before it ends.
func (u *Upstream) Outlast(to Peer, holdtime wire.Holdtime) {
	if to == u.peer {
		u.timer.Lower(max(neighbor.Lifetime(holdtime), time.Second) / 3 * 2)
	}
}

// Override sends the next Join soon if it is for that router. It covers the
// events "See Prune" and "GenID changes".
func (u *Upstream) Override(to Peer) {
	if to == u.peer {
		u.timer.Lower(to.Link.override())
	}
}

func (u *Upstream) sendJoin() {
	u.entry.Send(u.peer, Join)
	u.timer.Set(u.peer.Link.periodic())
}
