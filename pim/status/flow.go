package status

import "net/netip"

// A Flow is what the protocols know that bears on one source and group.
type Flow struct {
	Source   netip.Addr   `json:"source"`
	Group    netip.Addr   `json:"group"`
	Range    netip.Prefix `json:"range,omitzero"`
	Origin   string       `json:"origin,omitempty"`
	Mode     string       `json:"mode,omitempty"`
	Problem  string       `json:"problem,omitempty"` // why it has no mode
	RP       netip.Addr   `json:"rp,omitzero"`
	ToRP     RPF          `json:"to_rp,omitzero"`
	ToSource RPF          `json:"to_source"`
	Links    []FlowLink   `json:"links"`
	Refused  []Refusal    `json:"refused,omitempty"`    // lately, the latest of each interface first
	Peers    []FlowPeer   `json:"msdp_peers,omitempty"` // in sparse mode
}

// An RPF is a Path with the router at its other end.
type RPF struct {
	Path
	Local     bool       `json:"local,omitempty"`     // the address is this router's
	Connected bool       `json:"connected,omitempty"` // it is in a subnet of the interface
	Neighbor  netip.Addr `json:"neighbor,omitzero"`   // the PIM router that has the next hop's address
}

// A FlowLink is one configured interface, as it bears on a Flow.
type FlowLink struct {
	Interface    string     `json:"interface"`
	Up           bool       `json:"up"`
	Address      netip.Addr `json:"address,omitzero"` // absent where the protocols do not run
	DR           netip.Addr `json:"dr,omitzero"`
	Querier      netip.Addr `json:"querier,omitzero"`
	Proxy        bool       `json:"proxy,omitempty"`    // the router is a host here
	Election     string     `json:"election,omitempty"` // the State of the Election for the flow's RPA
	DF           netip.Addr `json:"df,omitzero"`
	Rival        netip.Addr `json:"rival,omitzero"`     // of that Election
	Hosts        string     `json:"hosts,omitempty"`    // member, or excluded if they want only other sources
	Boundary     string     `json:"boundary,omitempty"` // the key that stops the flow: boundary or source_boundary
	TTLThreshold uint8      `json:"ttl_threshold,omitempty"`
	Passive      bool       `json:"passive,omitempty"`
	Neighbors    int        `json:"neighbors,omitempty"`
	DenseRegion  bool       `json:"dense_region,omitempty"` // the flow is sparse elsewhere, and runs in dense mode here
}

// A Refusal is a recent control message that changed nothing.
type Refusal struct {
	Interface string     `json:"interface,omitempty"` // absent if it is not a configured one
	Reason    string     `json:"reason"`              // as the counters name it
	From      netip.Addr `json:"from,omitzero"`
	Detail    string     `json:"detail"`
	OfGroup   bool       `json:"of_group,omitempty"` // it was about the flow's group, not just on its link
	Age       Seconds    `json:"age"`
}
