package api

import (
	"net/netip"
	"time"
)

// A Traced is one packet and all that became of it.
type Traced struct {
	Time      time.Time    `json:"time"`
	Origin    Origin       `json:"origin"`
	Interface string       `json:"interface,omitempty"` // on which it arrived
	Source    netip.Addr   `json:"source,omitzero"`
	Group     netip.Addr   `json:"group,omitzero"`
	Frame     []byte       `json:"frame"`
	Route     string       `json:"route,omitempty"`
	Signal    Signal       `json:"signal,omitempty"`
	Copies    []TracedCopy `json:"copies"`
	Drops     []TracedDrop `json:"drops"`
	Missed    uint64       `json:"missed,omitempty"`
}

// An Origin is the way that a traced packet came.
type Origin string

// The origins.
const (
	Data     Origin = "data"     // off a link, to a worker
	Control  Origin = "control"  // off a link, to the control plane
	Released Origin = "released" // from the control plane, which held it or got it in a Register
)

// A Signal is what the control plane was told of a traced packet.
type Signal string

// The signals.
const (
	Noticed Signal = "noticed"
	Held    Signal = "held"
	Punted  Signal = "punted"
)

// A TracedCopy is a frame that left.
type TracedCopy struct {
	Interface string `json:"interface"`
	Frame     []byte `json:"frame"`
}

// A TracedDrop is the loss of a packet, or of a copy.
type TracedDrop struct {
	Interface string `json:"interface"`
	Reason    string `json:"reason"`
}
