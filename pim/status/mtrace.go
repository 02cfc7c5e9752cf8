package status

import "net/netip"

// A Hop is what one router of a multicast traceroute says of the flow.
type Hop struct {
	Out       netip.Addr `json:"out"`               // its address towards the receiver
	In        netip.Addr `json:"in,omitzero"`       // and towards the source
	Previous  netip.Addr `json:"previous,omitzero"` // the router that it expects the flow from
	Code      string     `json:"code"`
	Packets   *uint32    `json:"packets,omitempty"` // that its entry has forwarded, if it says
	Shared    bool       `json:"shared,omitempty"`  // that entry is for any source
	Threshold uint8      `json:"ttl_threshold"`
}
