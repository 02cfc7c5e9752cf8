package pim

import (
	"net/netip"
	"slices"
	"time"

	"ramify/pim/internal/clock"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
)

// This file has a router that can now take what it has refused ask for it again. PIM has
// one way to do that: a new Generation ID.

const (
	// askPeriod is the least time between two of those on a link.
	askPeriod = time.Second
	// askedReports is how soon hosts are to answer then.
	askedReports = time.Second
)

// An asker is a link's account of what its neighbours have sent.
type asker struct {
	joinedUntil  clock.Time // when the last of their Joins expires
	refusedUntil clock.Time // likewise, of those that no mapping would take
	next         clock.Time
	timer        clock.Timer
}

// mappingRefusals counts what the link has refused for its mappings' sake.
func (l *link) mappingRefusals() uint64 {
	return l.Log.Refused[tib.UnknownGroup] + l.Log.Refused[tib.WrongRP] + l.Log.Refused[tib.AnySource]
}

func (a *asker) note(until clock.Time, refused bool) {
	if a.joinedUntil = max(a.joinedUntil, until); refused {
		a.refusedUntil = max(a.refusedUntil, until)
	}
}

func (l *link) askNeighbors() {
	a := &l.asker
	a.refusedUntil = 0
	a.timer.Lower(a.next.Sub(l.family.Clock.Now()))
}

func (l *link) renew() {
	l.asker.next = l.family.Clock.Now().Add(askPeriod)
	l.Renew()
}

// askAfterRemap follows a change of the mappings. A group that changes its mode loses its
// Joins, and one that is no longer source-specific has had its hosts refused.
func (f *family) askAfterRemap(before *rpset.Set) {
	var moved, opened bool
	for _, m := range slices.Concat(before.Mappings(), f.RPs.Mappings()) {
		was, wasMapped := before.Lookup(m.Groups.Addr())
		if is, mapped := f.RPs.Lookup(m.Groups.Addr()); wasMapped && mapped && was.Mode != is.Mode && (!was.Mode.Bidirectional() || !is.Mode.Bidirectional()) {
			moved, opened = true, opened || was.Mode == rpset.SSM
		}
	}
	for up := range f.Links() {
		l, now := f.router.ports[up.Iface].links[f.id], f.Clock.Now()
		if now < l.asker.refusedUntil || moved && now < l.asker.joinedUntil {
			l.askNeighbors()
		}
		if opened {
			l.Members.Solicit(askedReports)
		}
	}
}

// askAfterReload follows new settings, if they may let more cross the link.
func (l *link) askAfterReload(old *Interface) {
	s := l.port.settings
	lifted := slices.ContainsFunc(old.Boundary, func(p netip.Prefix) bool { return l.family.has(p.Addr()) && !l.JoinPrune.Boundary.Cover(p) })
	if lifted || len(old.Neighbors) > 0 && !slices.Equal(old.Neighbors, s.Neighbors) {
		l.askNeighbors()
	}
	if !lifted {
		return
	}
	l.Members.Solicit(askedReports)
	for _, n := range slices.Clone(l.Neighbors()) { // they lack the Joins that this router has kept back
		for _, part := range l.family.parts {
			part.NeighborChanged(&l.Link, n, neighbor.Restarted)
		}
	}
}
