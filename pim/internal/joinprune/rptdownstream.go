package joinprune

import (
	"iter"
	"slices"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/neighbor"
	"ramify/pim/wire"
)

// RPTDownstream is the per-interface (S,G,rpt) machine of RFC 7761 4.5.3 and
// SSBIDIR 3.3.3, for all the interfaces of one entry. The zero value is NoInfo
// on each.
//
// For a group set that joins (*,G), call JoinShared on every source of the
// group, then Join and Prune for the set's entries, then EndOfMessage on every
// source again.
type RPTDownstream struct {
	prunes []*prune
}

// A prune is an interface in the Prune state, or in PrunePending while that
// timer runs.
type prune struct {
	iface        mfib.Iface
	tmp          bool // PruneTmp or PrunePendingTmp
	expiry       clock.Timer
	prunePending clock.Timer
}

// Prunes returns prunes(S,G,rpt): the interfaces in Prune or PruneTmp.
func (d *RPTDownstream) Prunes() mfib.Set {
	var s mfib.Set
	for _, p := range d.prunes {
		if !p.prunePending.Running() {
			s = s.With(p.iface)
		}
	}
	return s
}

// Ifaces returns the interfaces that are not in NoInfo.
func (d *RPTDownstream) Ifaces() mfib.Set {
	var s mfib.Set
	for _, p := range d.prunes {
		s = s.With(p.iface)
	}
	return s
}

// JoinShared is the event "Receive Join(*,G)".
func (d *RPTDownstream) JoinShared(l *Link) {
	if p := d.on(l.Iface); p != nil {
		p.tmp = true
	}
}

// Join is the event "Receive Join(S,G,rpt)".
func (d *RPTDownstream) Join(l *Link) {
	if p := d.on(l.Iface); p != nil && !p.tmp {
		d.Clear(l.Iface)
	}
}

// Prune is the event "Receive Prune(S,G,rpt)". Where nobody could override it,
// the interface is in Prune on return, so that no packet slips out between a
// Join(*,G) and the Prunes that came with it.
func (d *RPTDownstream) Prune(e Entry, l *Link, holdtime wire.Holdtime) {
	p := d.on(l.Iface)
	switch {
	case p == nil:
		p = &prune{iface: l.Iface}
		p.prunePending.InitEntry(l.clock, e.TimedOut)
		p.expiry.InitEntry(l.clock, func() { // in PrunePending too, or nothing would end the Prune
			d.Clear(l.Iface)
			e.TimedOut()
		})
		if wait := l.prunePending(); wait > 0 {
			p.prunePending.Set(wait)
		}
		d.prunes = append(d.prunes, p)
	case p.prunePending.Running() && !p.tmp:
		return
	}
	p.tmp = false
	p.expiry.Raise(neighbor.Lifetime(holdtime))
}

// EndOfMessage is that event: a Prune that did not come with the Join(*,G) ends.
func (d *RPTDownstream) EndOfMessage(l *Link) {
	if p := d.on(l.Iface); p != nil && p.tmp {
		d.Clear(l.Iface)
	}
}

// Clear moves an interface to NoInfo, as "Stop Being DF" does.
func (d *RPTDownstream) Clear(iface mfib.Iface) {
	if p := d.on(iface); p != nil {
		p.expiry.Stop()
		p.prunePending.Stop()
		d.prunes = slices.DeleteFunc(d.prunes, func(other *prune) bool { return other == p })
	}
}

// Stop moves every interface to NoInfo.
func (d *RPTDownstream) Stop() {
	for iface := range d.Ifaces().All() {
		d.Clear(iface)
	}
}

func (d *RPTDownstream) on(iface mfib.Iface) *prune {
	for _, p := range d.prunes {
		if p.iface == iface {
			return p
		}
	}
	return nil
}

// Branches yields the interfaces that are not in NoInfo.
func (d *RPTDownstream) Branches() iter.Seq[Branch] {
	return func(yield func(Branch) bool) {
		for _, p := range d.prunes {
			b := Branch{p.iface, "rpt-prune", p.expiry.Remaining()}
			if p.prunePending.Running() {
				b.State, b.Expires = "rpt-prune-pending", min(b.Expires, p.prunePending.Remaining())
			}
			if !yield(b) {
				return
			}
		}
	}
}
