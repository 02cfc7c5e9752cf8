// Package tib is the ground that the modes stand on. It holds one family's
// links, mappings and way to the MRIB and MFIB, and says what a [Mode] must
// do. The Tree Information Base is this state and that of the modes together.
//
// All of it belongs to the goroutine that advances the clock.
package tib

import (
	"iter"
	"net/netip"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/rpset"
	"ramify/pim/status"
	"ramify/pim/wire"
)

// A Router is one family's share of a router.
type Router struct {
	Clock *clock.Clock
	Log   *Log
	FIB   *FIB
	RPs   rpset.Set
	// RegisterSource is the configured source of Registers, while this router has it.
	RegisterSource netip.Addr

	// Path asks the MRIB for the way to an address.
	Path func(netip.Addr) Path
	// Unicast sends a message to one router. Those for a whole link go through
	// its Send.
	Unicast func(Unicast)
	// Forward transmits a data packet as it is.
	Forward func(out mfib.Set, packet []byte)

	// Settle gives a group's state to its mapping now, if the walk of a Release or a
	// Claim may have yet to reach it. It must precede new state for the group.
	Settle func(group netip.Addr)

	links [mfib.MaxIfaces]*Link
	up    mfib.Set
}

// Link returns an interface's link, or nil if the family is not up on it.
func (r *Router) Link(i mfib.Iface) *Link { return r.links[i] }

// Links yields the links that are up.
func (r *Router) Links() iter.Seq[*Link] {
	return func(yield func(*Link) bool) {
		for i := range r.up.All() {
			if !yield(r.links[i]) {
				return
			}
		}
	}
}

// Up reports whether a link, which may be nil, is still in use.
func (r *Router) Up(l *Link) bool { return l != nil && r.links[l.Iface] == l }

// Dirty returns the queue of the entries that have yet to follow some event.
func (r *Router) Dirty() *dirty.Queue { return &r.Clock.Dirty }

// AddLink records a link that has come up.
func (r *Router) AddLink(l *Link) { r.links[l.Iface], r.up = l, r.up.With(l.Iface) }

// RemoveLink forgets a link.
func (r *Router) RemoveLink(l *Link) { r.links[l.Iface], r.up = nil, r.up.Without(l.Iface) }

// A Part is a protocol of the router. Each part hears of every event, after the
// Router has changed, and ignores what is not its own.
type Part interface {
	LinkUp(*Link)
	LinkDown(*Link)
	PathsChanged(within netip.Prefix)
	NeighborChanged(*Link, *neighbor.Neighbor, neighbor.Event)
	// Receive takes any message but a Hello or a Join/Prune, and reports
	// whether it was the part's own.
	Receive(*Message) bool
	// Stop ends forwarding and queues the messages of a goodbye.
	Stop()
}

// A Mode is a part that builds the trees of the groups that map to it.
type Mode interface {
	Part

	// Release drops the state whose mapping has changed. Claim follows, once
	// all modes have released: it builds what the mappings now call for, and
	// installs all the mode's routes again.
	Release()
	Claim()
	// Settle does the work of both for one group, but for its members.
	Settle(group netip.Addr)
	// Announce adds the mode's options to a Hello. They may change in Claim.
	Announce(*wire.Hello)

	// MembershipChanged is that of a membership.Owner.
	MembershipChanged(l *Link, group netip.Addr, only []netip.Addr)
	// JoinPrune takes one group of a message, whoever it is meant for.
	JoinPrune(l *Link, from netip.Addr, m *wire.JoinPrune, set *wire.GroupSet)
	// Data reports whether the mode has sent on a packet that was held.
	Data(*Data) bool

	// Forget drops the state behind a route that is not a range's, and reports whether it
	// had any. The group's memberships follow, as if they had changed.
	Forget(mfib.Key) bool

	// Keys and Describe list the mode's routes for an operator.
	Keys() iter.Seq[mfib.Key]
	Describe(mfib.Key) (status.Route, bool)
}
