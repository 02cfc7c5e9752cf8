package dense

import (
	"slices"
	"time"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/joinprune"
	"ramify/pim/internal/tib"
)

// downstream is the Prune(S,G) Downstream machine of 4.4.2, Figure 2, on all links.
type downstream struct {
	flow  *flow
	links []*prune
}

// A prune is a link that is not in NoInfo.
type prune struct {
	machine  *downstream
	link     *tib.Link
	pending  bool          // PrunePending, or else Pruned
	began    clock.Time    // when it left NoInfo
	holdtime time.Duration // the largest since then (erratum 3271)
	epoch    dirty.Epoch   // of the mode's voided links, at that time
	timer    clock.Timer   // PPT, and then PT
}

// prunes is prunes(S,G).
func (d *downstream) prunes() (set mfib.Set) {
	for _, p := range d.links {
		set = tib.Keep(set, p.link, !p.pending)
	}
	return set
}

// receivePrune is a Prune that is meant for this router.
func (d *downstream) receivePrune(l *tib.Link, holdtime time.Duration) {
	m := d.flow.m
	if p := d.on(l); p != nil && p.void() {
		d.clear(l)
	}
	switch p := d.on(l); {
	case l == d.flow.iif: // which is always in NoInfo
	case p == nil:
		p = &prune{machine: d, link: l, pending: true, began: m.Clock.Now(), epoch: m.voided.Now(), holdtime: holdtime}
		p.timer.InitEntry(m.Clock, p.expire)
		p.timer.Set(l.JoinPrune.PrunePending())
		d.links = append(d.links, p)
		m.prunes[l.Iface].Add(p)
	case p.pending:
		p.holdtime = max(p.holdtime, holdtime)
	default:
		p.holdtime = max(p.holdtime, holdtime)
		p.timer.Raise(holdtime)
	}
}

// clear moves a link to NoInfo. It covers the events "Receive Join", "Receive
// Graft" and "RPF_Interface(S) becomes I".
func (d *downstream) clear(l *tib.Link) {
	if p := d.on(l); p != nil {
		p.timer.Stop()
		d.flow.m.prunes[l.Iface].Delete(p)
		d.links = slices.DeleteFunc(d.links, func(other *prune) bool { return other == p })
	}
}

// refresh is the event "Send State Refresh out I".
func (d *downstream) refresh(l *tib.Link) {
	if p := d.on(l); p != nil && !p.pending {
		p.timer.Set(p.holdtime)
	}
}

// expire is the events "PPT Expires" and "PT Expires". The holdtime counts from
// the Prune, as its sender's PLT does.
func (p *prune) expire() {
	if !p.pending {
		p.end()
		return
	}
	f, l := p.machine.flow, p.link
	p.pending = false
	p.timer.Set(max(p.holdtime-f.m.Clock.Since(p.began), 0))
	if len(l.Neighbors()) > 1 {
		f.send(joinprune.Prune, l.Peer(l.Self()), p.holdtime) // the PruneEcho
	}
	f.update()
}

// void reports whether an event has ended the Prune, and its walk is on the way.
func (p *prune) void() bool { return p.machine.flow.m.voided.Since(p.epoch).Has(p.link.Iface) }

func (p *prune) end() {
	p.machine.clear(p.link)
	p.machine.flow.update()
}

func (d *downstream) on(l *tib.Link) *prune {
	if i := slices.IndexFunc(d.links, func(p *prune) bool { return p.link == l }); i >= 0 {
		return d.links[i]
	}
	return nil
}

func (d *downstream) idle() bool { return len(d.links) == 0 }

func (d *downstream) stop() {
	for !d.idle() {
		d.clear(d.links[0].link)
	}
}
