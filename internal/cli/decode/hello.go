package decode

import (
	"encoding/hex"
	"fmt"
	"net/netip"

	"ramify/pim/wire"
)

// A hello has a field for each option that is present.
type hello struct {
	Holdtime      *holdtime            `json:"holdtime,omitzero"`
	LANPruneDelay *lanPruneDelay       `json:"lan_prune_delay,omitzero"`
	DRPriority    *uint32              `json:"dr_priority,omitzero"`
	GenerationID  *uint32              `json:"generation_id,omitzero"`
	StateRefresh  *stateRefreshCapable `json:"state_refresh,omitzero"`
	Bidir         bool                 `json:"bidir,omitzero"`
	BidirUMP      bool                 `json:"bidir_ump,omitzero"`
	Addresses     []netip.Addr         `json:"addresses,omitempty"`
	Other         []option             `json:"other_options,omitempty"`
}

func newHello(m *wire.Hello) hello {
	h := hello{
		Holdtime:     (*holdtime)(m.Holdtime),
		DRPriority:   m.DRPriority,
		GenerationID: m.GenerationID,
		Bidir:        m.Bidir,
		BidirUMP:     m.BidirUMP,
		Addresses:    m.Addresses,
		Other:        convert(m.Other, func(o wire.Option) option { return option{o.Type, hex.EncodeToString(o.Value)} }),
	}
	if d := m.LANPruneDelay; d != nil {
		h.LANPruneDelay = &lanPruneDelay{d.Tracking, inMilliseconds(d.Propagation), inMilliseconds(d.Override)}
	}
	if s := m.StateRefresh; s != nil {
		h.StateRefresh = &stateRefreshCapable{s.Version, inSeconds(s.Interval)}
	}
	return h
}

func (h hello) describe(p *page) {
	p.line(1, append(phrases{
		optional("holdtime", h.Holdtime),
		optional("dr-priority", h.DRPriority),
		optional("generation-id", h.GenerationID),
		optional("lan-prune-delay", h.LANPruneDelay),
		optional("state-refresh", h.StateRefresh),
		when(h.Bidir, "bidir"),
		when(h.BidirUMP, "bidir-ump"),
	}, each(h.Other)...)...)
	p.list(1, "addresses", each(h.Addresses))
}

type lanPruneDelay struct {
	Tracking    bool         `json:"tracking"`
	Propagation milliseconds `json:"propagation_ms"`
	Override    milliseconds `json:"override_ms"`
}

func (d lanPruneDelay) String() string {
	return fmt.Sprintf("%v override %v%s", d.Propagation, d.Override, when(d.Tracking, " tracking"))
}

type stateRefreshCapable struct {
	Version  uint8   `json:"version"`
	Interval seconds `json:"interval"`
}

func (s stateRefreshCapable) String() string {
	return fmt.Sprintf("v%d every %v", s.Version, s.Interval)
}

type option struct {
	Type  wire.OptionType `json:"type"`
	Value string          `json:"value"` // in hexadecimal
}

func (o option) String() string { return field("option", o.Type) + when(o.Value != "", " 0x"+o.Value) }
