package msdp

import (
	"cmp"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	format "ramify/internal/packet/msdp"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/tib"
	"ramify/pim/settings"
)

const (
	// firstRetry doubles up to ConnectRetry, so that a peer's restart costs seconds.
	firstRetry = time.Second
	// A peer that is this far behind gets no data packets, and one that is further
	// than that and twice the cache loses its session.
	dataBacklog    = 256 << 10
	bytesOfAnEntry = 20
)

// A peer is the machine of section 11.
type peer struct {
	settings.MSDPPeer
	s   *Speaker
	log *tib.LinkLog

	up, removed bool
	since       clock.Time
	problem     string
	pause       time.Duration // before the next try
	retry       clock.Timer
	hold        clock.Timer
	keepAlive   clock.Timer

	path      tib.Path // to it, as of a moment ago
	pathUntil clock.Time

	unread []byte // the start of a message
	queued []key  // to announce
	flush  clock.Timer

	entries                ordered.Set[*entry] // that it has supplied
	refusals               refusals
	resets, received, sent uint64
}

func (s *Speaker) newPeer(c settings.MSDPPeer) *peer {
	p := &peer{MSDPPeer: c, s: s, since: s.Clock.Now(), pause: firstRetry}
	p.log = &tib.LinkLog{Log: tib.NewLog(s.Clock, s.Log.With("peer", c.Address)), Refused: map[tib.Refusal]uint64{}}
	p.retry.Init(s.Clock, p.open)
	p.hold.Init(s.Clock, func() { p.reset("nothing came within the holdtime") })
	p.keepAlive.Init(s.Clock, func() { p.write(format.Message{Type: format.KeepAlive}) })
	p.flush.Init(s.Clock, p.sendQueued)
	p.open()
	return p
}

func (p *peer) sameSession(c settings.MSDPPeer) bool {
	return c.Address == p.Address && c.Local == p.Local && c.Password == p.Password
}

func (p *peer) listens() bool { return p.Address.Less(p.Local) }

// open is the actions A2 and A3.
func (p *peer) open() {
	p.s.transport.Close(p.Address)
	if p.s.transport.Open(p.Address, p.Local, p.Password); !p.listens() {
		p.retry.Set(p.s.options.ConnectRetry)
	}
}

// establish is the actions A4 and A5.
func (p *peer) establish() {
	p.end("it has connected again")
	p.up, p.since, p.problem = true, p.s.Clock.Now(), ""
	p.log.Info("MSDP peer up")
	p.retry.Stop()
	p.hold.Set(p.s.options.HoldTime)
	p.write(format.Message{Type: format.KeepAlive})
	p.sendCache()
}

func (p *peer) sendCache() {
	dirty.Each(p.s.Dirty(), dirty.Cause(p.Address.String()), &p.s.entries, p.offer)
}

// end leaves the entries, which time out unless some peer refreshes them.
func (p *peer) end(why string) {
	if !p.up {
		return
	}
	p.log.Info("MSDP peer down", "reason", why)
	if p.s.Clock.Since(p.since) > p.s.options.ConnectRetry {
		p.pause = firstRetry
	}
	p.up, p.since, p.resets, p.unread, p.queued = false, p.s.Clock.Now(), p.resets+1, nil, nil
	p.hold.Stop()
	p.keepAlive.Stop()
	p.flush.Stop()
}

// reset is the action A8, and what follows a try that has failed.
func (p *peer) reset(why string) {
	if !p.up && why != p.problem {
		p.log.Limited("cannot reach an MSDP peer", slog.String("error", why))
	}
	p.end(why)
	p.problem = why
	p.s.transport.Close(p.Address)
	p.retry.Set(min(p.pause, p.s.options.ConnectRetry))
	if p.pause < p.s.options.ConnectRetry {
		p.pause *= 2
	}
}

func (p *peer) remove() {
	p.end("it is no longer configured")
	p.removed = true
	p.retry.Stop()
	p.s.transport.Close(p.Address)
	dirty.Each(p.s.Dirty(), "MSDP", &p.entries, (*entry).remove)
}

// reconfigure forgets what a new filter denies, and sends what the old one did.
func (p *peer) reconfigure(c settings.MSDPPeer) {
	before := p.MSDPPeer
	if p.MSDPPeer = c; !slices.Equal(before.In, c.In) {
		dirty.Each(p.s.Dirty(), "MSDP", &p.entries, func(e *entry) {
			if p.removed || !p.In.Passes(e.source, e.group) {
				e.remove()
			}
		})
	}
	if p.up && (!slices.Equal(before.Out, c.Out) || before.MeshGroup != c.MeshGroup) {
		p.sendCache()
	}
	if p.up {
		p.keepAlive.Lower(p.s.options.KeepAlive)
	}
}

func (p *peer) receive(bytes []byte) {
	p.unread = append(p.unread, bytes...)
	for stream := p.unread; p.up; {
		m, length, err := format.Next(stream)
		if err != nil {
			p.reset(err.Error()) // section 13
			return
		}
		if length == 0 {
			if len(stream) < len(p.unread) {
				p.unread = append(p.unread[:0], stream...)
			}
			return
		}
		p.hold.Set(p.s.options.HoldTime)
		if stream = stream[length:]; m.Type == format.SourceActive {
			p.receiveActive(m)
		}
	}
}

// offer queues an entry, if it is one for this peer.
func (p *peer) offer(e *entry) {
	if !p.takes(e) {
		return
	}
	if p.queued = append(p.queued, e.key); len(p.queued) >= format.MaxEntries {
		p.sendQueued()
	} else if !p.flush.Running() {
		const gathering = 5 * time.Millisecond
		p.flush.Set(gathering)
	}
}

// takes applies 10.2 and 7.
func (p *peer) takes(e *entry) bool {
	from := e.from
	return p.up && (from == nil || from.Address != p.Address && (p.MeshGroup == "" || p.MeshGroup != from.MeshGroup)) && !p.withholds(e.source, e.group)
}

func (p *peer) withholds(source, group netip.Addr) bool {
	return !p.Out.Passes(source, group) || p.bounds(source, group)
}

// bounds reports whether the way to the peer crosses a boundary of the flow.
func (p *peer) bounds(source, group netip.Addr) bool {
	l := p.way().Link
	return l != nil && (l.Bounds(group) || l.SourceBoundary.Has(source))
}

func (p *peer) way() *tib.Path {
	const current = time.Second
	if now := p.s.Clock.Now(); now >= p.pathUntil || p.path.Link != nil && !p.s.Up(p.path.Link) {
		p.path, p.pathUntil = p.s.Path(p.Address), now.Add(current)
	}
	return &p.path
}

func (p *peer) sendQueued() {
	p.flush.Stop()
	queued := p.queued
	slices.SortStableFunc(queued, func(a, b key) int { return a.rp.Compare(b.rp) })
	for p.queued = nil; len(queued) > 0 && p.up; {
		m, rp := format.Message{Type: format.SourceActive, RP: p.originator(queued[0])}, queued[0].rp
		for ; len(queued) > 0 && queued[0].rp == rp; queued = queued[1:] {
			m.Entries = append(m.Entries, format.Entry{Source: queued[0].source, Group: queued[0].group})
		}
		p.write(m)
	}
}

// carry sends an entry with a packet (section 8), in place of one that is queued.
func (p *peer) carry(e *entry, packet []byte) {
	if p.takes(e) && !p.NoData && len(packet) <= format.MaxData && p.s.transport.Backlog(p.Address) < dataBacklog {
		p.queued = slices.DeleteFunc(p.queued, func(k key) bool { return k == e.key })
		p.write(format.Message{Type: format.SourceActive, RP: p.originator(e.key), Entries: []format.Entry{{Source: e.source, Group: e.group}}, Data: packet})
	}
}

func (p *peer) originator(k key) netip.Addr { return cmp.Or(k.rp, p.s.options.Originator, p.Local) }

func (p *peer) write(m format.Message) {
	if p.s.transport.Backlog(p.Address) > 2*dataBacklog+2*bytesOfAnEntry*p.s.entries.Len() {
		p.reset("it does not read what it is sent")
		return
	}
	p.sent += uint64(len(m.Entries))
	p.s.transport.Write(p.Address, m.Marshal())
	p.keepAlive.Set(p.s.options.KeepAlive)
}
