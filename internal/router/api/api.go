// Package api is the control socket: HTTP and JSON over a Unix socket that only
// its owner can open. It has the routes and their types, for both ends.
package api

import (
	"net/netip"

	"ramify/pim/status"
)

// DefaultSocket is where a router listens unless it is told otherwise.
const DefaultSocket = "/run/ramify/ramify.sock"

// A State is whether an interface is in service.
type State string

// The states.
const (
	Up     State = "up"
	Down   State = "down"   // administratively, or for want of carrier
	Absent State = "absent" // no device has the name
	Failed State = "failed" // the device could not be attached
)

// An Interface is a configured interface.
type Interface struct {
	Name    string       `json:"name"`
	VRF     string       `json:"vrf,omitempty"`
	State   State        `json:"state"`
	Problem string       `json:"problem,omitempty"`
	XDP     string       `json:"xdp_mode,omitempty"`   // zero-copy, native, generic, socket or memif
	XDPWhy  string       `json:"xdp_reason,omitempty"` // why it is not a faster one
	Shared  string       `json:"shared,omitempty"`     // why all that arrives goes through the kernel
	Queues  int          `json:"queues,omitempty"`
	MAC     string       `json:"mac,omitempty"`
	MTU     int          `json:"mtu,omitempty"`
	IPv4    *status.Link `json:"ipv4,omitempty"`
	IPv6    *status.Link `json:"ipv6,omitempty"`
	IPsec   []string     `json:"ipsec,omitempty"` // the families in which some PIM must be protected
	Memif   *Memif       `json:"memif,omitempty"`

	// Why the flows that arrive here, and those that leave here, are not offloaded.
	NoOffloadIn  string `json:"no_offload_in,omitempty"`
	NoOffloadOut string `json:"no_offload_out,omitempty"`
}

// A Memif is the shared memory of an interface.
type Memif struct {
	Socket    string `json:"socket"`
	Connected bool   `json:"connected"`
	Client    string `json:"client,omitempty"`  // the name that it gives itself
	Problem   string `json:"problem,omitempty"` // why the last has gone
}

// InterfaceCounters are an interface's totals since it was configured.
type InterfaceCounters struct {
	Interface  string            `json:"interface"`
	RXPackets  uint64            `json:"rx_packets"`
	RXBytes    uint64            `json:"rx_bytes"`
	TXPackets  uint64            `json:"tx_packets"`
	TXBytes    uint64            `json:"tx_bytes"`
	Checksums  uint64            `json:"checksums_finished"`
	Offloaded  uint64            `json:"offloaded_packets"` // of those received
	Drops      map[string]uint64 `json:"drops"`             // every reason, by name
	Control    status.Messages   `json:"control"`
	SendErrors uint64            `json:"control_send_errors"`
	Cleared    status.Seconds    `json:"cleared,omitzero"` // how long ago; the totals are since then
}

// A Rate is traffic in each second.
type Rate struct {
	PPS float64 `json:"pps"`
	BPS float64 `json:"bps"`
}

// A RouteRate is a route with the traffic that it accepts now.
type RouteRate struct {
	status.Route
	Rate
}

// Activity is what the router did during one interval.
type Activity struct {
	Interval status.Seconds   `json:"interval"`
	Routes   int              `json:"routes"`
	Active   int              `json:"active_groups"`
	Ports    []PortActivity   `json:"ports"`
	Workers  []WorkerActivity `json:"workers"`
	Groups   []GroupActivity  `json:"groups"` // the busiest, by bits
	Drops    []DropRate       `json:"drops"`  // the most frequent first

	Offloaded float64 `json:"offloaded_pps"` // received and forwarded in XDP, and so by no worker
}

// PortActivity is the traffic of one interface.
type PortActivity struct {
	Interface string  `json:"interface"`
	State     State   `json:"state"`
	RX        Rate    `json:"rx"`
	TX        Rate    `json:"tx"`
	Drops     float64 `json:"drop_pps"`
}

// WorkerActivity is the work of one forwarding thread.
type WorkerActivity struct {
	CPU    int     `json:"cpu"`
	Queues int     `json:"queues"`
	Awake  float64 `json:"awake"` // a sampled fraction of the time
	RX     float64 `json:"rx_pps"`
	TX     float64 `json:"tx_pps"`
}

// GroupActivity is the traffic that the routes of one group or range accepted.
type GroupActivity struct {
	Groups netip.Prefix `json:"groups"`
	Routes int          `json:"routes"`
	Rate
}

// A DropRate is one reason for drops on one interface, in all its flows.
type DropRate struct {
	Interface string  `json:"interface"`
	Reason    string  `json:"reason"`
	PPS       float64 `json:"pps"`
}

// Evidence is what a router knows of one flow, and saw during one interval.
type Evidence struct {
	status.Flow
	Interval status.Seconds `json:"interval"`
	Entry    *RouteRate     `json:"entry,omitempty"` // the one that the workers match
	Drops    []DropRate     `json:"drops"`

	Missing  []string `json:"missing,omitempty"`  // the configured interfaces that have no device
	Unserved []string `json:"unserved,omitempty"` // the devices that could be served, and are not configured

	Offloaded bool   `json:"offloaded,omitempty"`
	NoOffload string `json:"no_offload,omitempty"` // why not, where offload is on
}

// A Diagnosis says why a flow is forwarded or not.
type Diagnosis struct {
	Evidence
	Verdict Verdict `json:"verdict"`
	Reason  string  `json:"reason"`
	Remedy  string  `json:"remedy"`
}

// A Verdict is the kind of a Diagnosis. Package why has them all.
type Verdict string

// A Traceroute is the result of a multicast traceroute.
type Traceroute struct {
	Source   netip.Addr   `json:"source"`
	Group    netip.Addr   `json:"group"`
	Hops     []status.Hop `json:"hops"`     // this router first
	Complete bool         `json:"complete"` // the last is on the source's link
	StopsAt  netip.Addr   `json:"stops_at,omitzero"`
	Reason   string       `json:"reason"`
}

// Running describes the process.
type Running struct {
	Version string         `json:"version"`
	Uptime  status.Seconds `json:"uptime"`
	File    string         `json:"file"`
	Changes int            `json:"changes"`           // that a reload would make
	Problem string         `json:"problem,omitempty"` // why it would be refused
}

// A File is the running configuration.
type File struct {
	TOML string `json:"toml"`
}

// A Way is the path that multicast follows back to an address.
type Way struct {
	Address netip.Addr `json:"address"`
	status.RPF
	Prefix   netip.Prefix `json:"prefix,omitzero"`    // of the kernel's route
	Protocol string       `json:"protocol,omitempty"` // who made that, as [preference] names it
}
