// Package status holds what a router reports about itself. The JSON names of
// these types are the output of `ramify show --json`.
package status

import (
	"math"
	"net/netip"
	"time"
)

// Seconds is a duration, to the millisecond.
type Seconds float64

// Never is the expiry of state that does not time out.
const Never Seconds = -1

// SecondsOf converts a duration. One of more than a century is Never.
func SecondsOf(d time.Duration) Seconds {
	if d > 100*365*24*time.Hour {
		return Never
	}
	return Seconds(math.Round(d.Seconds()*1000) / 1000)
}

// A Link is the protocols' view of one interface in one family.
type Link struct {
	Address   netip.Addr `json:"address"`
	Neighbors int        `json:"neighbors"`
	DR        netip.Addr `json:"dr"`
	Querier   netip.Addr `json:"querier"`
	// Proxy is set where the router is a proxy's host, to the version that it speaks there.
	Proxy string `json:"proxy,omitempty"`
}

// A Neighbor is another PIM router on a link.
type Neighbor struct {
	Interface    string       `json:"interface"`
	Address      netip.Addr   `json:"address"`
	Secondary    []netip.Addr `json:"secondary,omitempty"`
	Uptime       Seconds      `json:"uptime"`
	Expires      Seconds      `json:"expires"`
	DR           bool         `json:"dr"`
	DRPriority   *uint32      `json:"dr_priority,omitempty"`
	GenerationID *uint32      `json:"generation_id,omitempty"`
	Bidir        bool         `json:"bidir"`
	SSBidir      bool         `json:"ssbidir"`
	Overdue      bool         `json:"overdue,omitempty"` // two fifths of its holdtime have passed, so a Hello was lost
}

// A Metric ranks a unicast route. Where one is absent, it is infinite.
type Metric struct {
	Preference uint32 `json:"preference"`
	Cost       uint32 `json:"cost"`
}

// An Election is the state of the DF election for one RPA on one link.
type Election struct {
	RPA       netip.Addr `json:"rpa"`
	Interface string     `json:"interface"`
	State     string     `json:"state"` // offer, lose, win, backoff, or rpl where there is no election
	DF        netip.Addr `json:"df,omitzero"`
	DFMetric  *Metric    `json:"df_metric,omitempty"`
	Metric    *Metric    `json:"metric,omitempty"` // this router's, on this link
	Uptime    Seconds    `json:"uptime"`           // since the DF last changed
	// Rival forwards a group here with another RP or mode, so that this DF does not.
	Rival netip.Addr `json:"rival,omitzero"`
}

// A Path is the way to an RP or a source.
type Path struct {
	Interface string     `json:"interface,omitempty"`
	Gateway   netip.Addr `json:"gateway,omitzero"`
	Metric    *Metric    `json:"metric,omitempty"`
	Problem   string     `json:"problem,omitempty"` // why multicast cannot follow it
}

// A Group is the interest of a link's hosts in one group.
type Group struct {
	Interface string       `json:"interface"`
	Group     netip.Addr   `json:"group"`
	Version   string       `json:"version"`
	Filter    string       `json:"filter"` // include or exclude
	Sources   []netip.Addr `json:"sources,omitempty"`
	Reporter  netip.Addr   `json:"reporter,omitzero"`
	Static    bool         `json:"static,omitempty"`
	Uptime    Seconds      `json:"uptime"`
	Expires   Seconds      `json:"expires"`
}

// A Route is one entry of the forwarding table, with the state behind it.
type Route struct {
	Source     netip.Addr   `json:"source,omitzero"`
	Groups     netip.Prefix `json:"groups"`
	Mode       string       `json:"mode"`
	RP         netip.Addr   `json:"rp,omitzero"`
	RPF        string       `json:"rpf_interface,omitempty"`
	Upstream   netip.Addr   `json:"upstream,omitzero"`
	Flags      []string     `json:"flags,omitempty"` // the mode's own state, a word each
	Joined     bool         `json:"joined"`
	Accept     []string     `json:"accept"`
	Out        []string     `json:"out"`
	Inputs     []Input      `json:"inputs,omitempty"` // of a static route that has several
	Downstream []Downstream `json:"downstream,omitempty"`
	Asserts    []Assert     `json:"asserts,omitempty"`
	Keepalive  Seconds      `json:"keepalive,omitzero"`   // what is left of the Keepalive Timer, or of a dense flow's lifetime
	PruneLimit Seconds      `json:"prune_limit,omitzero"` // what is left of the Prune Limit Timer
	Registrar  netip.Addr   `json:"registrar,omitzero"`   // at the RP of a domain with border routers, whose Registers count
	Uptime     Seconds      `json:"uptime"`
	Packets    uint64       `json:"packets"`
	Bytes      uint64       `json:"bytes"`
}

// An Input is where the packets go that arrive on one interface.
type Input struct {
	From string   `json:"from"`
	To   []string `json:"to"`
}

// The Flags of a source's route in sparse mode and SSM.
const (
	FlagSPT             = "spt"              // the SPT bit
	FlagJoining         = "joining"          // joined to the source's tree, which has yet to deliver
	FlagRPTPruned       = "rpt-pruned"       // pruned off the shared tree upstream
	FlagRegistering     = "registering"      // its packets go to the RP in Registers
	FlagRegisterStopped = "register-stopped" // the RP has stopped them
	FlagNoPath          = "no-path"          // no route to the source leads through a PIM link
)

// The Flags of a route in dense mode, besides FlagNoPath.
const (
	FlagPruned     = "pruned"     // nobody below wants the flow
	FlagGrafting   = "grafting"   // a Graft awaits its Graft-Ack
	FlagOriginator = "originator" // this router originates the flow's State Refresh
)

// An Assert is the outcome of an Assert election on one interface.
type Assert struct {
	Interface string     `json:"interface"`
	State     string     `json:"state"` // winner or loser
	Winner    netip.Addr `json:"winner"`
	Metric    *Metric    `json:"metric,omitempty"` // the winner's
	Expires   Seconds    `json:"expires"`
}

// Downstream is what one interface has asked of a route.
type Downstream struct {
	Interface string  `json:"interface"`
	State     string  `json:"state"` // member, excluded, join, prune-pending, pruned, rpt-prune or rpt-prune-pending
	Expires   Seconds `json:"expires,omitzero"`
}

// Messages counts the control messages of one interface.
type Messages struct {
	Received map[string]uint64 `json:"received"` // by type
	Sent     map[string]uint64 `json:"sent"`     // by type
	Refused  map[string]uint64 `json:"refused"`  // by reason
}
