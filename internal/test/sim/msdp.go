package sim

import (
	"errors"
	"net/netip"
	"slices"
	"time"
)

// sessions are a router's TCP for MSDP, between loopbacks. They lose nothing, and
// do not notice that the other end has died.
type sessions struct {
	router *Router
	ends   map[netip.Addr]*end
}

// An end is that of a session, by the address of the other.
type end struct {
	*sessions
	local, peer netip.Addr
	password    string
	other       *end // nil until it is connected
	backlog     int
}

var errRefused, errClosed = errors.New("connection refused"), errors.New("connection closed")

// tell gives the engine news of the session a moment later, unless that has ended.
func (e *end) tell(news func(now time.Time)) {
	e.router.net.after(latency, func() {
		if e.router.sessions == e.sessions && e.ends[e.peer] == e {
			e.router.drive(news)
		}
	})
}

func (s *sessions) Open(peer, local netip.Addr, password string) {
	e := &end{sessions: s, local: local, peer: peer, password: password}
	if s.ends[peer] = e; peer.Less(local) {
		return
	}
	var listener *end
	for _, r := range s.router.net.Routers {
		if r.Loopback == peer && r.Engine != nil {
			listener = r.sessions.ends[local]
		}
	}
	if listener == nil || listener.password != password {
		e.tell(func(now time.Time) { s.router.Engine.PeerFailed(now, peer, errRefused) })
		return
	}
	e.other, listener.other = listener, e
	for _, e := range []*end{e, listener} {
		e.tell(func(now time.Time) { e.router.Engine.PeerConnected(now, e.peer) })
	}
}

func (s *sessions) Close(peer netip.Addr) {
	if e := s.ends[peer]; e != nil && e.other != nil && e.other.other == e {
		e.other.tell(func(now time.Time) { e.other.router.Engine.PeerFailed(now, e.local, errClosed) })
	}
	delete(s.ends, peer)
}

func (s *sessions) Write(peer netip.Addr, message []byte) {
	e := s.ends[peer]
	e.backlog += len(message)
	e.other.tell(func(now time.Time) {
		e.backlog -= len(message)
		for segment := range slices.Chunk(message, 17) {
			e.other.router.Engine.PeerSent(now, e.local, segment)
		}
	})
}

func (s *sessions) Backlog(peer netip.Addr) int { return s.ends[peer].backlog }
