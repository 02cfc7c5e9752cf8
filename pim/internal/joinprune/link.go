// Package joinprune has the Join/Prune machinery that the modes share: the
// downstream and upstream machines of one tree entry, and a link's outbox,
// which packs what they send into messages.
//
// All of it belongs to the goroutine that advances the clock.
package joinprune

import (
	"net/netip"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/neighbor"
	"ramify/pim/wire"
)

// Routers is what the machines need to know of a link's routers.
type Routers interface {
	Self() netip.Addr
	Neighbors() []*neighbor.Neighbor
	Timing() neighbor.Timing
	Send(wire.Message)
}

// A Link is one interface in one family, as Joins and Prunes see it.
type Link struct {
	Iface  mfib.Iface
	Period time.Duration // t_periodic
	MTU    int
	// MaxWaiting bounds the outbox, in group sets and sources together. What is
	// beyond it leaves without waiting for the next burst.
	MaxWaiting int
	// Boundary has the groups that are neither joined nor pruned across the link.
	Boundary inet.Prefixes
	// Unicast sends a message to one neighbour. Only Grafts need it.
	Unicast func(to netip.Addr, m wire.Message)

	clock   *clock.Clock
	routers Routers
	outbox  outbox
	closed  bool

	// One random draw serves all the entries of a message, so that their
	// answers leave together too.
	drawnAt clock.Time
	drawn   float64
}

// NewLink returns a link with an empty outbox.
func NewLink(c *clock.Clock, iface mfib.Iface, routers Routers, period time.Duration, mtu int) *Link {
	l := &Link{Iface: iface, Period: period, MTU: mtu, MaxWaiting: WaitingFor(0), clock: c, routers: routers, drawnAt: -1}
	l.outbox.timer.Init(c, l.sendBurst)
	return l
}

// A Peer is a router that Joins and Prunes are meant for. The zero value is none.
type Peer struct {
	Link *Link
	Addr netip.Addr
}

// self is the target of a PruneEcho.
func (l *Link) self() Peer { return Peer{l, l.routers.Self()} }

// shared reports whether a Prune may be overridden by another neighbour.
func (l *Link) shared() bool { return len(l.routers.Neighbors()) > 1 }

// prunePending returns J/P_Override_Interval, or zero if nobody could override.
func (l *Link) prunePending() time.Duration {
	if !l.shared() {
		return 0
	}
	t := l.routers.Timing()
	return t.Propagation + t.Override
}

// periodic returns t_periodic, less up to a sixtieth, so that entries which
// were joined at about the same time are refreshed in the same message.
func (l *Link) periodic() time.Duration {
	return l.Period - time.Duration(l.clock.Now())%(l.Period/60)
}

// override returns t_override. The bound is RFC 7761's, which leaves the Join
// its propagation delay; RFC 5015's 0.9 J/P_Override_Interval may not. Only the
// start of that is used, since after a restart a stream waits for the Join, and less with
// one neighbour, where there is no other Join to wait for.
func (l *Link) override() time.Duration {
	t := l.routers.Timing()
	if t.Override /= 5; !l.shared() {
		t.Override /= 2
	}
	return l.between(0, min(t.Override, (t.Propagation+t.Override)*9/10))
}

// suppressed returns t_joinsuppress for a Join with some holdtime.
func (l *Link) suppressed(holdtime wire.Holdtime) time.Duration {
	if !l.routers.Timing().Suppression {
		return 0
	}
	return min(l.between(l.Period*11/10, l.Period*14/10), neighbor.Lifetime(holdtime))
}

func (l *Link) between(lo, hi time.Duration) time.Duration {
	if now := l.clock.Now(); now != l.drawnAt {
		l.drawnAt, l.drawn = now, l.clock.Between(0, time.Second).Seconds()
	}
	return lo + time.Duration(l.drawn*float64(hi-lo))
}
