package joinprune

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/neighbor"
	"ramify/pim/wire"
)

// An Action is what a message asks for an entry.
type Action bool

// The two actions.
const (
	Join  Action = true
	Prune Action = false
)

// A link sends at most burst messages in a burstPeriod, which is some 400,000
// IPv4 groups a second. More would overrun a neighbour's receive buffer.
const (
	burst       = 32
	burstPeriod = 5 * time.Millisecond
)

// WaitingFor returns a MaxWaiting with room for each of some routes to move to
// another neighbour at once. Only state that comes and goes faster than a link
// sends can fill it.
func WaitingFor(routes int) int {
	const setsAndSources, least = 4, 100_000 // a Prune and a Join, each in a set of its own
	return max(setsAndSources*routes, least)
}

// An outbox holds the Joins and Prunes that a link has yet to send.
type outbox struct {
	sets map[setKey]*waitingSet
	// Each queue has the oldest first. What an input asked for leaves before the
	// bulk; a set that has left by the other queue is passed over.
	asked, bulk []*waitingSet
	forms       []form // those that supersede has queued
	timer       clock.Timer
	spent       int // messages sent since the burst began
	began       clock.Time

	sources int // in all the sets
}

type setKey struct {
	upstream netip.Addr
	group    wire.Group
	form     form
}

// Send queues a Join or Prune for p. It replaces one for the same entry that
// is still waiting. A (*,G) entry that may have (S,G,rpt) Prunes goes through
// SendShared.
func (p Peer) Send(a Action, group wire.Group, source wire.Source) {
	p.queue(form{}, a, group, source)
}

func (p Peer) queue(f form, a Action, group wire.Group, source wire.Source) {
	if p.Link == nil || p.Link.closed || p.Link.Boundary.Cover(group.Prefix) {
		return
	}
	o, key := &p.Link.outbox, setKey{p.Addr, group, f}
	set := o.sets[key]
	if set == nil {
		if o.sets == nil {
			o.sets = map[setKey]*waitingSet{}
		}
		set = &waitingSet{GroupSet: wire.GroupSet{Group: group}, upstream: p.Addr, form: f}
		if o.sets[key] = set; p.Link.clock.Bulk() {
			o.bulk = append(o.bulk, set)
		}
	}
	if !set.asked && !p.Link.clock.Bulk() {
		set.asked, o.asked = true, append(o.asked, set)
	}
	if !o.timer.Running() {
		o.timer.Set(0)
	}
	o.edit(set, func() { set.amend(a, source) })
}

// edit keeps the count of sources through a change to a set.
func (o *outbox) edit(set *waitingSet, change func()) {
	o.sources -= set.size()
	change()
	o.sources += set.size()
}

// SendShared queues a Join or Prune of (*,G). A Join cancels the (S,G,rpt) Prunes
// that are not in its message (RFC 7761 4.5.6), so pruned yields all the sources
// that are to stay off the shared tree, in any order. They leave in the Join's
// message or not at all. Triggered (S,G,rpt) entries amend a Join that waits.
func (p Peer) SendShared(a Action, group wire.Group, rp netip.Addr, pruned iter.Seq[netip.Addr]) {
	p.Send(a, group, wire.Source{Addr: rp, Sparse: true, Wildcard: true, RPT: true})
	if a == Join {
		room := mostPrunes
		for source := range pruned {
			if room--; room < 0 {
				break
			}
			p.Send(Prune, group, RPTSource(source))
		}
	}
}

// mostPrunes is more than a message holds at any MTU.
const mostPrunes = 2048

// RPTSource returns the (S,G,rpt) entry of a source.
func RPTSource(addr netip.Addr) wire.Source { return wire.Source{Addr: addr, Sparse: true, RPT: true} }

func isRPT(s wire.Source) bool { return s.RPT && !s.Wildcard }

func joinsShared(set *wire.GroupSet) bool { return len(set.Joins) > 0 && set.Joins[0].Wildcard }

// compareSources puts (*,G) first, then (S,G,rpt), then (S,G), each by address.
func compareSources(a, b wire.Source) int {
	rank := func(s wire.Source) int {
		switch {
		case s.Wildcard:
			return 0
		case s.RPT:
			return 1
		}
		return 2
	}
	return cmp.Or(cmp.Compare(rank(a), rank(b)), a.Addr.Compare(b.Addr))
}

// Flush sends all that waits, at once.
func (l *Link) Flush() {
	for len(l.outbox.sets) > 0 {
		l.sendMessages(burst)
	}
	l.outbox.clear()
}

// Close drops all that waits, and all that is sent from now on.
func (l *Link) Close() {
	l.closed = true
	l.outbox.clear()
}

func (o *outbox) clear() {
	o.timer.Stop()
	o.sets, o.asked, o.bulk, o.forms, o.sources = nil, nil, nil, nil, 0
}

func (l *Link) sendBurst() {
	o := &l.outbox
	if l.clock.Since(o.began) >= burstPeriod {
		o.began, o.spent = l.clock.Now(), 0
	}
	const atATime = 8
	for overdue := false; !overdue && o.spent < burst && len(o.sets) > 0; overdue = l.clock.Dirty.Overdue() {
		o.spent += l.sendMessages(min(burst-o.spent, atATime))
	}
	for len(o.sets)+o.sources > l.MaxWaiting {
		l.sendMessages(burst)
	}
	switch {
	case len(o.sets) == 0:
		o.clear()
	case o.spent < burst:
		o.timer.Set(time.Microsecond) // the rest of the burst, in the next turn
	default:
		o.timer.Set(burstPeriod - l.clock.Since(o.began))
	}
}

// sendMessages packs the oldest group sets into at most limit messages, each
// as full as the MTU allows, and returns how many it sent.
func (l *Link) sendMessages(limit int) int {
	o := &l.outbox
	var drafts []*draft
	for len(o.sets) > 0 {
		key, set := o.oldest()
		if o.edit(set, set.settle); set.size() == 0 { // superseded
			delete(o.sets, key)
			continue
		}
		i := slices.IndexFunc(drafts, func(d *draft) bool { return d.Upstream == key.upstream && d.form == key.form && !d.full })
		if i < 0 {
			if len(drafts) >= limit {
				break
			}
			i, drafts = len(drafts), append(drafts, l.newDraft(key.upstream, key.form))
		}
		o.sources -= set.size()
		if drafts[i].add(&set.GroupSet) {
			delete(o.sets, key)
		} else {
			o.sources += set.size()
		}
	}
	for _, d := range drafts {
		if d.form.graft {
			l.Unicast(d.Upstream, (*wire.Graft)(&d.JoinPrune))
		} else {
			l.routers.Send(&d.JoinPrune)
		}
	}
	return len(drafts)
}

// oldest returns the set that is to leave next. There must be one.
func (o *outbox) oldest() (setKey, *waitingSet) {
	for {
		queue := &o.asked
		if len(o.asked) == 0 {
			queue = &o.bulk
		}
		set := (*queue)[0]
		if key := (setKey{set.upstream, set.Group, set.form}); o.sets[key] == set {
			return key, set
		}
		(*queue)[0], *queue = nil, (*queue)[1:]
	}
}

// A draft is a message being filled.
type draft struct {
	wire.JoinPrune
	form       form
	room       int // bytes
	addressLen int // of an Encoded-Group or Encoded-Source
	full       bool
}

func (l *Link) newDraft(upstream netip.Addr, f form) *draft {
	const pimHeader, countAndHoldtime, leastMTU = 4, 4, 576
	address, holdtime := upstream.BitLen()/8, f.holdtime
	if f == (form{}) {
		holdtime = neighbor.HoldtimeFor(l.Period)
	}
	return &draft{
		JoinPrune:  wire.JoinPrune{Upstream: upstream, Holdtime: holdtime},
		form:       f,
		room:       max(l.MTU, leastMTU) - inet.FamilyOf(upstream).HeaderLen() - pimHeader - (2 + address) - countAndHoldtime,
		addressLen: 4 + address,
	}
}

// add moves a group set into the message and reports whether it all fitted.
// A set is split only if no message could hold it (RFC 7761 4.9.5.2).
func (d *draft) add(set *wire.GroupSet) bool {
	const counts = 4
	fit := (d.room - d.addressLen - counts) / d.addressLen
	if sources := sizeOf(set); sources <= fit && len(d.Groups) < wire.MaxGroups {
		d.Groups = append(d.Groups, *set)
		d.room -= d.addressLen + counts + sources*d.addressLen
		return true
	}
	d.full = true
	if len(d.Groups) == 0 {
		d.Groups = append(d.Groups, splitOff(set, fit))
	}
	return sizeOf(set) == 0
}

// splitOff takes n sources from a set. A Join(*,G) cancels the (S,G,rpt) Prunes
// that are not in its message, so those go with it, the lowest first, and the
// ones that do not fit are dropped.
func splitOff(set *wire.GroupSet, n int) wire.GroupSet {
	part := wire.GroupSet{Group: set.Group}
	move := func(to, from *[]wire.Source, most int) {
		k := min(n, most, len(*from))
		*to, *from, n = append(*to, (*from)[:k]...), (*from)[k:], n-k
	}
	if joinsShared(set) {
		move(&part.Joins, &set.Joins, 1)
		move(&part.Prunes, &set.Prunes, n)
		set.Prunes = slices.DeleteFunc(set.Prunes, isRPT)
	}
	move(&part.Joins, &set.Joins, n)
	move(&part.Prunes, &set.Prunes, n)
	return part
}
