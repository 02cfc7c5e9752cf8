package joinprune

import (
	"iter"
	"time"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/neighbor"
	"ramify/pim/wire"
)

// An Entry is the (*,G), (S,G) or (S,G,rpt) that a machine is part of.
type Entry interface {
	// Send queues a Join or Prune of the entry.
	Send(to Peer, a Action)
	// TimedOut says that a timer changed the entry's state. The callers
	// of the other events know of those themselves.
	TimedOut()
}

// Downstream is the per-interface machine of RFC 5015 3.4.1 and RFC 7761 4.5.1
// and 4.5.2, for all the interfaces of one entry. The zero value is NoInfo on each.
type Downstream struct {
	first *join // a list, which keeps the entries that have none small
}

// A join is an interface in the Join state, or in PrunePending while that timer runs.
type join struct {
	next         *join
	link         *Link
	expiry       clock.Timer
	prunePending clock.Timer
}

// Joins returns the interfaces in Join or PrunePending.
func (d *Downstream) Joins() mfib.Set {
	var s mfib.Set
	for j := d.first; j != nil; j = j.next {
		s = s.With(j.link.Iface)
	}
	return s
}

// Join is the event "Receive Join". As RFC 5015 has it, the holdtime replaces
// what was left of the one before.
func (d *Downstream) Join(e Entry, l *Link, holdtime wire.Holdtime) {
	d.enterJoin(e, l).expiry.Set(neighbor.Lifetime(holdtime))
}

// Extend is "Receive Join" as RFC 7761 has it: the longer holdtime stands.
func (d *Downstream) Extend(e Entry, l *Link, holdtime wire.Holdtime) {
	j := d.enterJoin(e, l)
	j.expiry.Set(max(j.expiry.Remaining(), neighbor.Lifetime(holdtime)))
}

func (d *Downstream) enterJoin(e Entry, l *Link) *join {
	if j := d.on(l.Iface); j != nil {
		j.prunePending.Stop()
		return j
	}
	j := &join{link: l}
	j.expiry.InitEntry(l.clock, func() {
		d.Clear(l.Iface)
		e.TimedOut()
	})
	j.prunePending.InitEntry(l.clock, func() {
		d.Clear(l.Iface)
		if l.shared() {
			e.Send(l.self(), Prune) // the PruneEcho
		}
		e.TimedOut()
	})
	*d.place(l.Iface) = j
	return j
}

// Prune is the event "Receive Prune".
func (d *Downstream) Prune(l *Link) {
	if j := d.on(l.Iface); j != nil && !j.prunePending.Running() {
		j.prunePending.Set(l.prunePending())
	}
}

// Clear moves an interface to NoInfo, as "Stop Being DF" does.
func (d *Downstream) Clear(iface mfib.Iface) {
	if j := d.on(iface); j != nil {
		j.expiry.Stop()
		j.prunePending.Stop()
		*d.place(iface) = j.next
	}
}

// Stop moves every interface to NoInfo.
func (d *Downstream) Stop() {
	for iface := range d.Joins().All() {
		d.Clear(iface)
	}
}

func (d *Downstream) on(iface mfib.Iface) *join { return *d.place(iface) }

// place returns the pointer to an interface's join, or the end of the list.
func (d *Downstream) place(iface mfib.Iface) **join {
	p := &d.first
	for *p != nil && (*p).link.Iface != iface {
		p = &(*p).next
	}
	return p
}

// A Branch describes one interface of a downstream machine.
type Branch struct {
	Iface   mfib.Iface
	State   string
	Expires time.Duration
}

// Branches yields the interfaces that are not in NoInfo.
func (d *Downstream) Branches() iter.Seq[Branch] {
	return func(yield func(Branch) bool) {
		for j := d.first; j != nil; j = j.next {
			b := Branch{j.link.Iface, "join", j.expiry.Remaining()}
			if j.prunePending.Running() {
				b.State, b.Expires = "prune-pending", min(b.Expires, j.prunePending.Remaining())
			}
			if !yield(b) {
				return
			}
		}
	}
}
