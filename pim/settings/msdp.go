package settings

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

// MSDP is the peers of RFC 3618. A zero field takes its default.
type MSDP struct {
	Peers []MSDPPeer
	// Originator is the RP that this router's own Source-Actives name. By default that is
	// the Local address of each session, which suits an anycast RP (RFC 3446).
	Originator                        netip.Addr
	KeepAlive, HoldTime, ConnectRetry time.Duration
}

// An MSDPPeer is one session.
type MSDPPeer struct {
	Address, Local netip.Addr
	Password       string // for TCP MD5
	MeshGroup      string
	DefaultFor     []netip.Prefix // the RPs for which it is the static RPF peer
	In, Out        SAFilter
	Limit          int  // of the cache entries that it supplies
	NoData         bool // it is sent no data packets
}

// An SAFilter passes a source by the first rule that covers it. Without any that
// does, it passes it unless some rule permits.
type SAFilter []SARule

// An SARule is part of an SAFilter.
type SARule struct {
	Permit          bool
	Groups, Sources netip.Prefix // the latter may be zero
}

// Passes applies the filter.
func (f SAFilter) Passes(source, group netip.Addr) bool {
	permits := false
	for _, r := range f {
		if r.Groups.Contains(group) && (!r.Sources.IsValid() || r.Sources.Contains(source)) {
			return r.Permit
		}
		permits = permits || r.Permit
	}
	return !permits
}

// WithDefaults returns the settings that are in effect.
func (m MSDP) WithDefaults() MSDP {
	m.KeepAlive, m.HoldTime = cmp.Or(m.KeepAlive, time.Minute), cmp.Or(m.HoldTime, 75*time.Second)
	m.ConnectRetry, m.Peers = cmp.Or(m.ConnectRetry, 30*time.Second), slices.Clone(m.Peers)
	for i := range m.Peers {
		m.Peers[i].Limit = cmp.Or(m.Peers[i].Limit, 50_000)
	}
	return m
}
