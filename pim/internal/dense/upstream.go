package dense

import (
	"math"
	"time"

	"ramify/pim/internal/clock"
	"ramify/pim/internal/joinprune"
)

type upstreamState uint8

const (
	forwarding upstreamState = iota
	pruned
	ackPending
)

// upstream is the Upstream(S,G) machine of 4.4.1, Figure 1. After an update it
// is in Pruned exactly if the olist is empty and the source is not directly
// connected.
type upstream struct {
	flow    *flow
	peer    joinprune.Peer // RPF'(S) as of the last update; may be none
	state   upstreamState
	retries int // of the Graft, so far

	graftRetry clock.Timer // GRT; runs exactly in AckPending
	override   clock.Timer // OT; never runs in Pruned
	pruneLimit clock.Timer // PLT; runs only in Pruned
	pruneTaken clock.Time  // overtakeTime after the last Prune

	// After another router's Prune to a heedless RPF'(S), whether the flow goes on.
	doubt clock.Timer
	mark  uint64 // its packets, halfway through
}

// init starts the machine. A flow that nobody wants starts in Pruned, with no
// word: a packet will draw the Prune, and a member the Graft.
func (u *upstream) init(f *flow) {
	u.flow, u.peer = f, f.rpfPrime()
	u.graftRetry.InitEntry(f.m.Clock, u.retryGraft)
	u.override.InitEntry(f.m.Clock, u.sendJoin)
	u.pruneLimit.InitEntry(f.m.Clock, f.update)
	u.doubt.InitEntry(f.m.Clock, u.checkFlow)
	if !f.wanted() && !f.directlyConnected() {
		u.state = pruned
	}
}

// update covers the events that are changes of the olist, of RPF'(S), and of
// whether S is directly connected.
func (u *upstream) update() {
	f, old := u.flow, u.peer
	u.peer = f.rpfPrime()
	switch wanted, moved := f.wanted(), u.peer != old; {
	case f.directlyConnected():
		u.enter(forwarding)
	case wanted && (moved || u.state == pruned):
		u.graft()
	case !wanted && moved:
		u.enter(pruned)
	case !wanted && u.state != pruned:
		u.prune()
	}
}

// awaitsData reports whether a packet on RPF_interface(S) would draw a Prune.
func (u *upstream) awaitsData() bool {
	return u.state == pruned && u.hasPeer() && !u.pruneLimit.Running()
}

// data is a packet on RPF_interface(S).
func (u *upstream) data() {
	if u.awaitsData() {
		u.prune()
	}
}

// stateRefresh is one from RPF'(S).
func (u *upstream) stateRefresh(pruneIndicator bool) {
	switch {
	case u.state == pruned && pruneIndicator:
		// If the Prune is not being refreshed, the flood that follows must find PLT stopped.
		if stateRefreshCapable(u.flow.iif) {
			u.pruneLimit.Set(u.flow.m.options.PruneLimit)
		}
	case u.state == pruned:
		u.data()
	case pruneIndicator:
		u.seePrune()
	case u.state == ackPending:
		u.acknowledged()
	}
}

// seeJoin is another router's Join.
func (u *upstream) seeJoin(to joinprune.Peer) {
	if to == u.peer {
		u.override.Stop()
	}
}

// seePrune is another router's Prune on RPF_interface(S), whoever it is meant for.
func (u *upstream) seePrune() {
	if u.state != pruned && u.hasPeer() && !u.override.Running() {
		u.override.Set(u.peer.Link.OverrideDelay())
	}
	if u.state == forwarding && u.hasPeer() && !u.doubt.Running() && heedless(u.flow.iif, u.peer.Addr) {
		u.mark = unmarked
		u.doubt.Set(doubtStep)
	}
}

const (
	doubtStep = 100 * time.Millisecond
	unmarked  = math.MaxUint64
)

// checkFlow grafts a flow that has stopped, since nothing else would bring it back.
func (u *upstream) checkFlow() {
	switch packets := u.flow.Usage().Packets; {
	case u.mark == unmarked: // those in flight have come
		u.mark = packets
		u.doubt.Set(doubtStep)
	case packets == u.mark && packets > 0:
		u.state, u.retries = ackPending, 0
		u.sendGraft()
		u.flow.update()
	}
}

// graftAck is a Graft-Ack from some router.
func (u *upstream) graftAck(from joinprune.Peer) {
	if u.state == ackPending && from == u.peer {
		u.acknowledged()
	}
}

// restarted says that a router has forgotten the Prunes that it was sent (4.3.4).
func (u *upstream) restarted(p joinprune.Peer) {
	if p == u.peer {
		u.pruneLimit.Stop()
	}
}

func (u *upstream) prune() {
	u.enter(pruned)
	if f, o := u.flow, &u.flow.m.options; u.hasPeer() {
		f.send(joinprune.Prune, u.peer, o.PruneHoldtime)
		f.remember(o.PruneHoldtime)
		u.pruneLimit.Set(o.PruneLimit)
		u.pruneTaken = f.m.Clock.Now().Add(overtakeTime)
	}
}

// graft asks RPF'(S) for the flow. If there is none, its coming will be a change.
func (u *upstream) graft() {
	if !u.hasPeer() {
		u.enter(forwarding)
		return
	}
	u.enter(ackPending)
	u.retries = 0
	if u.sendGraft(); u.flow.m.Clock.Now() < u.pruneTaken {
		u.override.Set(0) // a Join that was queued now would replace the Graft
	}
}

// A Graft is unicast, so it can overtake a Prune that left this long before. A Join
// cannot, so one follows at once.
const overtakeTime = 100 * time.Millisecond

// retryGraft is the event "GRT(S,G) Expires". When the retries are used up, the
// Prune is left to expire, or to show in a State Refresh and be overridden.
func (u *upstream) retryGraft() {
	f := u.flow
	if u.retries++; u.retries <= f.m.options.GraftRetries {
		u.sendGraft()
		return
	}
	f.iif.Log.Warn("a neighbor does not acknowledge Grafts; check that it runs the group in dense mode", u.peer.Addr)
	u.acknowledged()
	f.update()
}

func (u *upstream) sendGraft() {
	u.peer.Graft(u.flow.encoded())
	u.graftRetry.Set(u.flow.m.options.GraftRetryPeriod)
}

func (u *upstream) acknowledged() {
	u.state = forwarding
	u.graftRetry.Stop()
}

// sendJoin is the event "OT(S,G) Expires".
func (u *upstream) sendJoin() {
	u.flow.send(joinprune.Join, u.peer, u.flow.m.options.PruneHoldtime)
	u.flow.update()
}

// enter moves to a state with no timer running.
func (u *upstream) enter(s upstreamState) {
	u.state = s
	u.stop()
}

func (u *upstream) stop() {
	u.graftRetry.Stop()
	u.override.Stop()
	u.pruneLimit.Stop()
	u.doubt.Stop()
}

func (u *upstream) idle() bool {
	return !u.graftRetry.Running() && !u.override.Running() && !u.pruneLimit.Running()
}

func (u *upstream) hasPeer() bool { return u.peer != joinprune.Peer{} }
