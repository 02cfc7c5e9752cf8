package decode

import (
	"net/netip"

	"ramify/pim/wire"
)

// The messages that build and keep a tree, and choose who forwards on a link.

// A joinPrune is also a Graft or a Graft-Ack.
type joinPrune struct {
	Upstream netip.Addr `json:"upstream"`
	Holdtime holdtime   `json:"holdtime"`
	Groups   []groupSet `json:"groups"`
}

type groupSet struct {
	group
	Joins  []source `json:"joins"`
	Prunes []source `json:"prunes"`
}

type source struct {
	Addr     netip.Addr `json:"address"`
	Sparse   bool       `json:"sparse"`
	Wildcard bool       `json:"wildcard"`
	RPT      bool       `json:"rpt"`
}

func newJoinPrune(m *wire.JoinPrune) joinPrune {
	newSource := func(s wire.Source) source { return source(s) }
	return joinPrune{m.Upstream, holdtime(m.Holdtime), convert(m.Groups, func(g wire.GroupSet) groupSet {
		return groupSet{newGroup(g.Group), convert(g.Joins, newSource), convert(g.Prunes, newSource)}
	})}
}

func (m joinPrune) describe(p *page) {
	p.line(1, field("upstream", m.Upstream), field("holdtime", m.Holdtime))
	for _, g := range m.Groups {
		p.line(1, g.String())
		p.list(2, "join", each(g.Joins))
		p.list(2, "prune", each(g.Prunes))
	}
}

func (s source) String() string {
	flags := when(s.Sparse, "S") + when(s.Wildcard, "W") + when(s.RPT, "R")
	return s.Addr.String() + when(flags != "", " ("+flags+")")
}

type assert struct {
	group
	Source netip.Addr `json:"source_address"`
	RPT    bool       `json:"rpt"`
	Metric metric     `json:"metric"`
}

func (m assert) describe(p *page) {
	p.line(1, m.String(), field("source", m.Source), when(m.RPT, "rpt"), field("metric", m.Metric))
}

// A stateRefresh has the fields of an assert, and more.
type stateRefresh struct {
	assert
	Originator     netip.Addr `json:"originator"`
	MaskLen        uint8      `json:"route_mask_len"`
	TTL            uint8      `json:"refresh_ttl"`
	PruneIndicator bool       `json:"prune_indicator"`
	PruneNow       bool       `json:"prune_now"`
	AssertOverride bool       `json:"assert_override"`
	Interval       seconds    `json:"interval"`
}

func newStateRefresh(m *wire.StateRefresh) stateRefresh {
	return stateRefresh{
		assert:         assert{newGroup(m.Group), m.Source, m.RPT, metric(m.Metric)},
		Originator:     m.Originator,
		MaskLen:        m.MaskLen,
		TTL:            m.TTL,
		PruneIndicator: m.PruneIndicator,
		PruneNow:       m.PruneNow,
		AssertOverride: m.AssertOverride,
		Interval:       inSeconds(m.Interval),
	}
}

func (m stateRefresh) describe(p *page) {
	m.assert.describe(p)
	p.line(1, field("originator", m.Originator), field("route-mask", m.MaskLen),
		field("ttl", m.TTL), field("interval", m.Interval), when(m.PruneIndicator, "prune-indicator"),
		when(m.PruneNow, "prune-now"), when(m.AssertOverride, "assert-override"))
}

type election struct {
	Subtype      string        `json:"subtype"`
	RPA          netip.Addr    `json:"rpa"`
	Metric       metric        `json:"metric"`
	Target       *netip.Addr   `json:"target,omitzero"`
	TargetMetric *metric       `json:"target_metric,omitzero"`
	Interval     *milliseconds `json:"interval_ms,omitzero"`
}

func newElection(m *wire.Election) election {
	e := election{Subtype: m.Subtype.String(), RPA: m.RPA, Metric: metric(m.Metric)}
	if m.Target.IsValid() {
		e.Target, e.TargetMetric = &m.Target, new(metric(m.TargetMetric))
	}
	if m.Subtype == wire.Backoff {
		e.Interval = new(inMilliseconds(m.Interval))
	}
	return e
}

func (m election) describe(p *page) {
	p.line(1, m.Subtype, field("rpa", m.RPA), field("metric", m.Metric), optional("target", m.Target),
		optional("target-metric", m.TargetMetric), optional("interval", m.Interval))
}
