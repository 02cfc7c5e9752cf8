package api

import (
	"net/netip"

	"ramify/pim/status"
)

// A BFDSession watches one PIM neighbour.
type BFDSession struct {
	Interface string     `json:"interface"`
	Neighbor  netip.Addr `json:"neighbor"`
	State     string     `json:"state"`           // down, init or up
	Cause     string     `json:"cause,omitempty"` // why it is no longer up
	// Following says that another program of this machine runs the session.
	Following bool           `json:"following"`
	Interval  status.Seconds `json:"interval"`  // between this router's packets
	Detection status.Seconds `json:"detection"` // the silence that is a failure
	Uptime    status.Seconds `json:"uptime"`    // in this state
	Failures  uint64         `json:"failures"`
}
