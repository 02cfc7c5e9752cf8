// Package msdp is the Multicast Source Discovery Protocol (RFC 3618), by which RPs tell
// each other of their sources. Bare section numbers refer to that RFC.
//
// An entry of the cache is passed on when it is new, and again with each refresh, but
// not twice in half a period. So no router needs a timer for what it has only heard, and
// a source that stops is forgotten everywhere at once.
//
// All of it belongs to the goroutine that advances the clock.
package msdp

import (
	"net/netip"
	"slices"

	"ramify/pim/internal/ordered"
	"ramify/pim/internal/tib"
	"ramify/pim/settings"
)

// A Transport has a TCP connection for each peer, and tells the Speaker what comes of it.
type Transport interface {
	// Open connects from a local address, once; or if that is the higher, listens on it until Close.
	Open(peer, local netip.Addr, password string)
	// Close ends both. Nothing more is told of the peer until the next Open.
	Close(peer netip.Addr)
	// Write queues a message, which it may keep.
	Write(peer netip.Addr, message []byte)
	// Backlog returns how many bytes of those have yet to be sent.
	Backlog(peer netip.Addr) int
}

// An RP is sparse mode's part.
type RP interface {
	// Announced says that another RP has a source, and may bring a packet of it.
	Announced(log *tib.LinkLog, source, group netip.Addr, packet []byte)
}

// A Speaker is a router's MSDP.
type Speaker struct {
	*tib.Router
	transport Transport
	rp        RP
	options   settings.MSDP
	peers     []*peer // in the order of the configuration

	entries ordered.Map[key, *entry]
	groups  map[netip.Addr]*ordered.Set[*entry] // those that peers have announced
}

// New returns a speaker without peers. It stays so if the transport is nil.
func New(r *tib.Router, t Transport, rp RP) *Speaker {
	return &Speaker{Router: r, transport: t, rp: rp, groups: map[netip.Addr]*ordered.Set[*entry]{}}
}

// Configure takes settings that have their defaults. A session stays up unless its
// addresses or its password change.
func (s *Speaker) Configure(options settings.MSDP) {
	if s.transport == nil {
		return
	}
	before := s.peers
	s.options, s.peers = options, nil
	for _, p := range before {
		if !slices.ContainsFunc(options.Peers, p.sameSession) {
			p.remove()
		}
	}
	for _, c := range options.Peers {
		if i := slices.IndexFunc(before, func(p *peer) bool { return p.sameSession(c) }); i >= 0 {
			s.peers = append(s.peers, before[i])
			before[i].reconfigure(c)
		} else {
			s.peers = append(s.peers, s.newPeer(c))
		}
	}
}

func (s *Speaker) peer(addr netip.Addr) *peer {
	if i := slices.IndexFunc(s.peers, func(p *peer) bool { return p.Address == addr }); i >= 0 {
		return s.peers[i]
	}
	return nil
}

// Connected is the events E4 and E5.
func (s *Speaker) Connected(addr netip.Addr) {
	if p := s.peer(addr); p != nil {
		p.establish()
	}
}

// Failed is the event E10.
func (s *Speaker) Failed(addr netip.Addr, why string) {
	if p := s.peer(addr); p != nil {
		p.reset(why)
	}
}

// Receive takes the next bytes of a session.
func (s *Speaker) Receive(addr netip.Addr, bytes []byte) {
	if p := s.peer(addr); p != nil && p.up {
		p.receive(bytes)
	}
}
