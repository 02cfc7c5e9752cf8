package decode

import (
	"fmt"
	"net/netip"

	"ramify/internal/packet/inet"
	"ramify/pim/wire"
)

// The messages that announce rendezvous points, and register sources with them.

type register struct {
	Border bool       `json:"border"`
	Null   bool       `json:"null"`
	Source netip.Addr `json:"source_address,omitzero"`
	Group  netip.Addr `json:"group,omitzero"`
	Length int        `json:"packet_len"`
}

func newRegister(m *wire.Register, family inet.Family) register {
	switch m.Packet[0] >> 4 { // a dummy header may have no version; it is of the outer family
	case 4:
		family = inet.IPv4
	case 6:
		family = inet.IPv6
	}
	r := register{Border: m.Border, Null: m.Null, Length: len(m.Packet)}
	if len(m.Packet) >= family.HeaderLen() {
		r.Source, r.Group = inet.Addresses(m.Packet, family)
	}
	return r
}

func (m register) describe(p *page) {
	p.line(1, field("group", m.Group), field("source", m.Source), fmt.Sprint(m.Length, " bytes"),
		when(m.Null, "null"), when(m.Border, "border"))
}

type registerStop struct {
	group
	Source netip.Addr `json:"source_address"`
}

func (m registerStop) describe(p *page) { p.line(1, m.String(), field("source", m.Source)) }

type bootstrap struct {
	NoForward   bool         `json:"no_forward"`
	FragmentTag uint16       `json:"fragment_tag"`
	HashMaskLen uint8        `json:"hash_mask_len"`
	Priority    uint8        `json:"bsr_priority"`
	BSR         netip.Addr   `json:"bsr"`
	Groups      []groupRange `json:"groups"`
}

type groupRange struct {
	group
	RPCount uint8 `json:"rp_count"`
	RPs     []rp  `json:"rps"`
}

func newBootstrap(m *wire.Bootstrap) bootstrap {
	ranges := convert(m.Ranges, func(r wire.Range) groupRange {
		return groupRange{newGroup(r.Group), r.RPCount, convert(r.RPs, newRP)}
	})
	return bootstrap{m.NoForward, m.FragmentTag, m.HashMaskLen, m.Priority, m.BSR, ranges}
}

func (m bootstrap) describe(p *page) {
	p.line(1, field("bsr", m.BSR), field("priority", m.Priority), field("hash-mask", m.HashMaskLen),
		field("fragment-tag", m.FragmentTag), when(m.NoForward, "no-forward"))
	for _, g := range m.Groups {
		p.line(1, g.String(), field("rp-count", g.RPCount))
		for _, rp := range g.RPs {
			p.line(2, rp.phrases()...)
		}
	}
}

type rp struct {
	Addr     netip.Addr `json:"rp"`
	Holdtime holdtime   `json:"holdtime"`
	Priority uint8      `json:"priority"`
}

func newRP(r wire.RP) rp { return rp{r.Addr, holdtime(r.Holdtime), r.Priority} }

func (r rp) phrases() phrases {
	return phrases{field("rp", r.Addr), field("priority", r.Priority), field("holdtime", r.Holdtime)}
}

type candidateRP struct {
	rp
	Groups []group `json:"groups"`
}

func (m candidateRP) describe(p *page) {
	p.line(1, m.phrases()...)
	p.line(1, each(m.Groups)...)
}
