package joinprune

import (
	"ramify/pim/internal/clock"
	"ramify/pim/wire"
)

// RPTUpstream is the (S,G,rpt) machine for triggered messages of RFC 7761 4.5.7.
// Its Entry sends (S,G,rpt) entries, and hears TimedOut after the Override
// Timer has fired. It must not be copied after Init.
//
// The machine and the group's Upstream may be updated in either order, and a
// source needs a machine only while that is not Idle: to override another
// router's Prune, make one, Update it and call Override.
type RPTUpstream struct {
	entry    Entry
	pruned   bool
	peer     Peer        // none while (*,G) is not joined
	override clock.Timer // OT
}

// Init starts the machine in RPTNotJoined.
func (u *RPTUpstream) Init(c *clock.Clock, e Entry) {
	u.entry = e
	u.override.InitEntry(c, func() {
		u.send()
		e.TimedOut()
	})
}

// Pruned reports whether the machine is in Pruned.
func (u *RPTUpstream) Pruned() bool { return u.pruned }

// Idle reports whether the machine holds nothing that Update could not restore.
func (u *RPTUpstream) Idle() bool { return !u.pruned && !u.override.Running() }

// Update takes RPTJoinDesired(G), PruneDesired(S,G,rpt) and RPF'(S,G,rpt) as
// they are now, and covers the events that are changes of those.
//
// Pruned is entered with a Prune from RPTNotJoined too. The outbox merges it
// with the Join(*,G), if that has not left long ago.
func (u *RPTUpstream) Update(joinDesired, pruneDesired bool, to Peer) {
	if !joinDesired {
		u.pruned, pruneDesired, to = false, false, Peer{}
	}
	changed := pruneDesired != u.pruned
	if changed || to != u.peer {
		u.override.Stop()
	}
	if u.pruned, u.peer = pruneDesired, to; changed {
		u.send()
	}
}

// SeeJoin is another router's Join(S,G,rpt), which spares this one's.
func (u *RPTUpstream) SeeJoin(to Peer) {
	if to == u.peer && !u.pruned {
		u.override.Stop()
	}
}

// Override sends a Join soon if the source is wanted from that router. It covers
// "See Prune(S,G,rpt)", "See Prune(S,G)" and "RPF'(S,G,rpt) -> RPF'(*,G)". The
// caller leaves it out while those two routers differ.
func (u *RPTUpstream) Override(to Peer) {
	if to == u.peer && !u.pruned {
		u.override.Lower(to.Link.override())
	}
}

func (u *RPTUpstream) send() {
	switch {
	case u.peer == Peer{}:
	case u.pruned:
		u.entry.Send(u.peer, Prune)
	default:
		u.entry.Send(u.peer, Join)
	}
}

// BidirRPTUpstream is the machine of SSBIDIR 3.3.7. It is RFC 7761's in
// NotPruned. In Pruned it has an Override Timer too, which withholds a Prune
// that another router has just overridden.
type BidirRPTUpstream struct{ rpt RPTUpstream }

// Init starts the machine in ASNotJoined.
func (u *BidirRPTUpstream) Init(c *clock.Clock, e Entry) { u.rpt.Init(c, e) }

// Pruned reports whether the machine is in Pruned.
func (u *BidirRPTUpstream) Pruned() bool { return u.rpt.pruned }

// Idle reports whether the machine holds nothing that Update could not restore.
func (u *BidirRPTUpstream) Idle() bool { return u.rpt.Idle() }

// Due reports whether a Join(*,G) must carry the source's Prune (SSBIDIR 3.3.6).
func (u *BidirRPTUpstream) Due() bool { return u.rpt.pruned && !u.rpt.override.Running() }

// Update takes JoinDesired(G), PruneDesired(S,G,rpt) and the DF as they are now.
func (u *BidirRPTUpstream) Update(joinDesired, pruneDesired bool, df Peer) {
	old, moves := u.rpt.peer, u.rpt.pruned && joinDesired && df != u.rpt.peer
	if moves {
		u.rpt.pruned = false // as far as the new DF knows
	}
	u.rpt.Update(joinDesired, pruneDesired, df)
	if moves && old != (Peer{}) {
		u.rpt.entry.Send(old, Join)
	}
}

// SeeJoin is the event "See Join(S,G,rpt)".
func (u *BidirRPTUpstream) SeeJoin(to Peer, holdtime wire.Holdtime) {
	u.rpt.SeeJoin(to)
	if u.prunedAt(to) {
		if wait := to.Link.suppressed(holdtime); wait > 0 {
			u.rpt.override.Raise(wait)
		}
	}
}

// SeePrune is the event "See Prune(S,G,rpt)".
func (u *BidirRPTUpstream) SeePrune(to Peer) {
	u.rpt.Override(to)
	u.SeePruneShared(to)
}

// SeePruneShared is the event "See Prune(*,G)".
func (u *BidirRPTUpstream) SeePruneShared(to Peer) {
	if u.prunedAt(to) {
		u.rpt.override.Stop()
	}
}

// Restarted is the event "DF GenID changes".
func (u *BidirRPTUpstream) Restarted(df Peer) {
	if u.prunedAt(df) {
		u.rpt.override.Lower(df.Link.override())
	}
}

func (u *BidirRPTUpstream) prunedAt(p Peer) bool { return u.rpt.pruned && p == u.rpt.peer }
