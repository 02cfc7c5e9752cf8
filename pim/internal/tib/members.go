package tib

import (
	"fmt"
	"net/netip"
	"time"

	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
)

// RetryPeriod spaces the attempts to find room for refused memberships. Routers
// repeat their Joins, but a membership that lasts is news only once.
const RetryPeriod = 10 * time.Second

// A MemberFeed tells a mode again of the memberships that there are. It must not be
// copied after Init.
type MemberFeed struct {
	router *Router
	cause  dirty.Cause
	tell   func(l *Link, group netip.Addr, only []netip.Addr)
	retry  clock.Timer
}

// Init ties the feed to a mode's MembershipChanged.
func (f *MemberFeed) Init(r *Router, m Mode) {
	f.router, f.tell, f.cause = r, m.MembershipChanged, dirty.Cause(fmt.Sprintf("feed %p", m))
	f.retry.Init(r.Clock, func() {
		if r.FIB.Full() {
			f.retry.Set(RetryPeriod)
		} else {
			f.All()
		}
	})
}

// Link tells of the memberships of one link.
func (f *MemberFeed) Link(l *Link) {
	l.Members.Each(f.cause, func(group netip.Addr) {
		if f.router.Up(l) {
			f.router.Settle(group)
			f.tell(l, group, nil)
		}
	})
}

// All tells of those of every link.
func (f *MemberFeed) All() {
	for l := range f.router.Links() {
		f.Link(l)
	}
}

// Refused notes that a membership has found no room. All follows when there is some.
func (f *MemberFeed) Refused() { f.retry.Lower(RetryPeriod) }

// Waiting reports whether some membership may still lack its state.
func (f *MemberFeed) Waiting() bool { return f.retry.Running() }

// Stop ends the waiting.
func (f *MemberFeed) Stop() { f.retry.Stop() }
