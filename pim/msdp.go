package pim

import (
	"net/netip"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim/internal/msdp"
	"ramify/pim/settings"
	"ramify/pim/status"
)

// MSDPOptions are the peers of RFC 3618. A zero field takes its default.
type MSDPOptions = settings.MSDP

// Peers carries each session of MSDP over TCP. No method may wait.
type Peers = msdp.Transport

func (r *Router) startMSDP() {
	f := r.families[inet.IPv4]
	r.msdp = msdp.New(&f.Router, r.env.Peers, f.sparse)
	f.sparse.Directory = r.msdp
}

// PeerConnected says that a session has a new connection, in place of any before it.
func (r *Router) PeerConnected(now time.Time, peer netip.Addr) {
	r.at(now, func() { r.msdp.Connected(peer) })
}

// PeerSent takes the next bytes of that connection.
func (r *Router) PeerSent(now time.Time, peer netip.Addr, bytes []byte) {
	r.at(now, func() { r.msdp.Receive(peer, bytes) })
}

// PeerFailed says that the connection has ended, or could not be made or awaited.
func (r *Router) PeerFailed(now time.Time, peer netip.Addr, why error) {
	r.at(now, func() { r.msdp.Failed(peer, why.Error()) })
}

// MSDPPeers describes the sessions.
func (r *Router) MSDPPeers() []status.Peer { return r.msdp.Peers() }

// SourcesActive describes up to n entries of MSDP's cache, from some place in it on. They
// are in no order, and a change of the cache may move the last to another place.
func (r *Router) SourcesActive(from, n int) []status.SourceActive { return r.msdp.Entries(from, n) }
