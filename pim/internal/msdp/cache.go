package msdp

import (
	"net/netip"
	"time"

	"ramify/internal/packet/inet"
	format "ramify/internal/packet/msdp"
	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/register"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

const (
	advertisementPeriod = time.Minute
	// StatePeriod is how long an entry outlasts its last Source-Active.
	StatePeriod = 210 * time.Second
	// The packets of a source's first moment travel with its entry: all the fragments of a
	// datagram, or a burst while the trees are built.
	dataTime    = time.Second
	dataPackets = mfib.MaxHeld
)

// A key has no rp if the source is this router's own.
type key struct{ source, group, rp netip.Addr }

type entry struct {
	key
	s           *Speaker
	from        *peer // nil if it is this router's own
	since, sent clock.Time
	packets     int
	timer       clock.Timer // the SA-State Timer, or until its next advertisement
}

func (s *Speaker) newEntry(k key) *entry {
	e := &entry{key: k, s: s, since: s.Clock.Now()}
	s.entries.Set(k, e)
	return e
}

func (e *entry) remove() {
	s := e.s
	e.timer.Stop()
	if s.entries.Delete(e.key); e.from == nil {
		return
	}
	e.from.entries.Delete(e)
	if s.groups[e.group].Delete(e); s.groups[e.group].Len() == 0 {
		delete(s.groups, e.group)
	}
}

func (e *entry) advertise() {
	e.sent = e.s.Clock.Now()
	for _, p := range e.s.peers {
		p.offer(e)
	}
}

func (e *entry) carry(packet []byte) {
	if e.packets++; e.packets > dataPackets || e.s.Clock.Since(e.since) > dataTime {
		return
	}
	for _, p := range e.s.peers {
		p.carry(e, packet)
	}
}

// Originate starts or ends the advertisement of one of this RP's sources. It keeps them
// even without peers, for those that a reload may add.
func (s *Speaker) Originate(source, group netip.Addr, active bool) {
	k := key{source: source, group: group}
	switch e := s.entries.Get(k); {
	case e == nil && active:
		e = s.newEntry(k)
		e.timer.InitEntry(s.Clock, func() {
			e.advertise()
			e.timer.Set(advertisementPeriod)
		})
		e.advertise()
		e.timer.Set(advertisementPeriod)
	case e != nil && !active:
		e.remove()
	}
}

// Carry offers the peers a packet of such a source.
func (s *Speaker) Carry(source, group netip.Addr, packet []byte) {
	if e := s.entries.Get(key{source: source, group: group}); e != nil {
		e.carry(packet)
	}
}

// Recall announces a group's sources to the RP again.
func (s *Speaker) Recall(group netip.Addr) {
	if set := s.groups[group]; set != nil {
		dirty.Later(s.Dirty(), "recall", set, func(e *entry) { s.rp.Announced(e.from.log, e.source, e.group, nil) })
	}
}

// The reasons why an entry is refused, besides those of package tib.
const (
	filtered tib.Refusal = "sa_filter"
	notRPF   tib.Refusal = "not_rpf_peer"
	overfull tib.Refusal = "sa_limit"
)

func (p *peer) receiveActive(m format.Message) {
	p.received += uint64(len(m.Entries))
	if m.RP.IsUnspecified() { // FRR's refreshes, unless it is the RP of 224.0.0.0/4
		m.RP = p.Address
	}
	isRPF := p.isRPF(m.RP)
	for i, flow := range m.Entries {
		k := key{flow.Source, flow.Group, m.RP}
		if why := p.judge(k, isRPF); why != "" {
			p.refusals.note(flow, why)
			p.log.Refuse(why, p.Address, "it announces "+mfib.GroupKey(k.source, k.group).String()+" of the RP "+k.rp.String())
		} else if i < len(m.Entries)-1 {
			p.learn(k, nil)
		} else {
			p.learn(k, p.packetOf(flow, m.Data))
		}
	}
}

func (p *peer) judge(k key, isRPF bool) tib.Refusal {
	mapping, _ := p.s.RPs.Lookup(k.group)
	switch known := p.s.entries.Get(k); {
	case !k.source.IsGlobalUnicast() || !inet.Routable(k.group) || !k.rp.IsGlobalUnicast():
		return tib.Malformed
	case mapping.SourceSpecific():
		return tib.AnySource
	case !isRPF:
		return notRPF
	case !p.In.Passes(k.source, k.group):
		return filtered
	case p.bounds(k.source, k.group):
		return tib.Boundary
	case p.entries.Len() >= p.Limit && (known == nil || known.from != p):
		return overfull
	}
	return ""
}

// packetOf returns the data of a message, if that is a packet of its last entry.
func (p *peer) packetOf(flow format.Entry, data []byte) []byte {
	if data == nil {
		return nil
	}
	source, group, err := register.Flow(&wire.Register{Packet: data}, inet.IPv4)
	if err != nil || source != flow.Source || group != flow.Group {
		p.log.Refuse(tib.Malformed, p.Address, "the data in its Source-Active is no packet of that source")
		return nil
	}
	return data
}

func (p *peer) learn(k key, packet []byte) {
	s := p.s
	e := s.entries.Get(k)
	fresh := e == nil
	if fresh {
		e = s.newEntry(k)
		e.timer.InitEntry(s.Clock, e.remove)
		if s.groups[k.group] == nil {
			s.groups[k.group] = new(ordered.Set[*entry])
		}
		s.groups[k.group].Add(e)
	} else if e.from != p {
		if packet = nil; e.from.up && s.Clock.Since(e.sent) < advertisementPeriod/2 {
			return // two peers pass on the same
		}
		e.from.entries.Delete(e)
	}
	e.from = p
	p.entries.Add(e)
	if e.timer.Set(StatePeriod); fresh || s.Clock.Since(e.sent) >= advertisementPeriod/2 {
		e.advertise()
	}
	if packet != nil {
		e.carry(packet)
	}
	s.rp.Announced(p.log, k.source, k.group, packet)
}
