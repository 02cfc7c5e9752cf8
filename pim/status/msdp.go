package status

import "net/netip"

// A Peer is a session of MSDP.
type Peer struct {
	Address   netip.Addr        `json:"address"`
	Local     netip.Addr        `json:"local"`
	State     string            `json:"state"`             // established, connecting or listening
	Problem   string            `json:"problem,omitempty"` // why the last session, or try, has ended
	Uptime    Seconds           `json:"uptime"`            // in that state
	MeshGroup string            `json:"mesh_group,omitempty"`
	Sources   int               `json:"sources"` // that it has put in the cache
	Limit     int               `json:"limit"`
	Resets    uint64            `json:"resets"`
	Received  uint64            `json:"received"` // entries of Source-Actives
	Sent      uint64            `json:"sent"`
	Refused   map[string]uint64 `json:"refused"` // of those received, by reason
}

// Established is the State of a Peer whose session is up.
const Established = "established"

// A SourceActive is an entry of MSDP's cache.
type SourceActive struct {
	Source  netip.Addr `json:"source"`
	Group   netip.Addr `json:"group"`
	RP      netip.Addr `json:"rp,omitzero"`   // absent if it is this router
	Peer    netip.Addr `json:"peer,omitzero"` // likewise
	Uptime  Seconds    `json:"uptime"`
	Expires Seconds    `json:"expires,omitzero"`
}

// A FlowPeer is an MSDP peer, as it bears on a Flow.
type FlowPeer struct {
	Address   netip.Addr `json:"address"`
	Down      string     `json:"down,omitempty"`      // why there is no session
	Announces bool       `json:"announces,omitempty"` // the cache has the flow from it
	Refused   string     `json:"refused,omitempty"`   // why this router has refused that, or would
	Withheld  bool       `json:"withheld,omitempty"`  // a filter or a boundary keeps the flow from it
}
