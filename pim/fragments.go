package pim

import (
	"net/netip"
	"slices"
	"time"

	"ramify/pim/internal/clock"
	"ramify/pim/internal/tib"
)

// A link puts this many datagrams together at once, each for so long. A neighbour has one of
// them at a time, since it sends a datagram's fragments together.
const (
	maxPartials  = 4
	partialTime  = 2 * time.Second
	maxDatagram  = 1<<16 - 1
	maxFragments = 128 // of the least IPv4 MTU
)

// A partial is a datagram of which some fragments have come.
type partial struct {
	from   netip.Addr
	id     uint32
	pieces []piece // by offset
	size   int     // of those
	length int     // of the whole; zero until the last has come
	timer  clock.Timer
}

type piece struct {
	offset int
	bytes  []byte
}

func (p piece) end() int { return p.offset + len(p.bytes) }

// receiveFragment takes a part of a message to all routers. The kernel joins those of unicast.
func (l *link) receiveFragment(p *Packet) refusal {
	if why := l.checkRouter(p); why != accepted {
		return why
	}
	if l.Neighbor(p.Source) == nil {
		l.Introduce()
		return refusal{tib.Fragmented, "no Hello came before its fragment"}
	}
	d := l.partialFor(p)
	if !d.add(piece{p.Fragment.Offset, p.Payload}, p.Fragment.More) {
		l.dropPartial(d)
		return refusal{tib.Fragmented, "its fragments overlap, or are too many or too long"} // RFC 5722
	}
	if d.size != d.length {
		return accepted
	}
	l.dropPartial(d)
	p.Payload, p.Fragment = make([]byte, 0, d.length), Fragment{}
	for _, piece := range d.pieces {
		p.Payload = append(p.Payload, piece.bytes...)
	}
	return l.family.receivePIM(l.port, p)
}

// partialFor returns the datagram of a fragment, and makes room for it if it is new.
func (l *link) partialFor(p *Packet) *partial {
	switch i := slices.IndexFunc(l.partials, func(d *partial) bool { return d.from == p.Source }); {
	case i >= 0 && l.partials[i].id == p.Fragment.ID:
		return l.partials[i]
	case i >= 0 || len(l.partials) == maxPartials:
		l.abandon(l.partials[max(i, 0)])
	}
	d := &partial{from: p.Source, id: p.Fragment.ID}
	d.timer.Init(l.family.Clock, func() { l.abandon(d) })
	d.timer.Set(partialTime)
	l.partials = append(l.partials, d)
	return d
}

func (l *link) abandon(d *partial) {
	l.dropPartial(d)
	l.Log.Refuse(tib.Fragmented, d.from, "some fragments of its message never came")
}

func (l *link) dropPartial(d *partial) {
	d.timer.Stop()
	l.partials = slices.DeleteFunc(l.partials, func(other *partial) bool { return other == d })
}

// add reports whether a piece fits among the others.
func (d *partial) add(p piece, more bool) bool {
	at, _ := slices.BinarySearchFunc(d.pieces, p.offset, func(p piece, offset int) int { return p.offset - offset })
	switch {
	case len(p.bytes) == 0 || p.offset < 0 || p.end() > maxDatagram || len(d.pieces) == maxFragments:
		return false
	case at > 0 && d.pieces[at-1].end() > p.offset || at < len(d.pieces) && (p.end() > d.pieces[at].offset || !more):
		return false
	case d.length > 0 && p.end() > d.length:
		return false
	case !more:
		d.length = p.end()
	}
	p.bytes = slices.Clone(p.bytes)
	d.pieces, d.size = slices.Insert(d.pieces, at, p), d.size+len(p.bytes)
	return true
}
