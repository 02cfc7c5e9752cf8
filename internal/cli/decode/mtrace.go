package decode

import (
	"fmt"
	"net/netip"

	"ramify/internal/packet/mtrace"
)

type traceroute struct {
	Source   netip.Addr `json:"source_address"`
	Group    netip.Addr `json:"group"`
	Receiver netip.Addr `json:"receiver"`
	ReplyTo  netip.Addr `json:"reply_to"`
	ReplyTTL uint8      `json:"reply_ttl"`
	ID       uint32     `json:"id"`
	MaxHops  uint8      `json:"max_hops"`
	Hops     []hop      `json:"hops"`
}

type hop struct {
	Out       netip.Addr `json:"out"`
	In        netip.Addr `json:"in"`
	Previous  netip.Addr `json:"previous"`
	Packets   *uint32    `json:"packets,omitempty"`
	Threshold uint8      `json:"ttl_threshold"`
	Code      string     `json:"code"`
}

func (r *record) readMtrace(b []byte) error {
	m, err := mtrace.Parse(b)
	if m != nil {
		r.body = traceroute{m.Source, m.Group, m.Receiver, m.ReplyTo, m.ReplyTTL, m.ID, m.MaxHops, convert(m.Hops, func(h mtrace.Hop) hop {
			packets := &h.Packets
			if h.Packets == mtrace.Unknown {
				packets = nil
			}
			return hop{h.Out, h.In, h.Previous, packets, h.Threshold, h.Code.String()}
		})}
	}
	return err
}

func (t traceroute) describe(p *page) {
	p.line(1, fmt.Sprintf("(%v, %v)", t.Source, t.Group), field("receiver", t.Receiver), field("reply-to", t.ReplyTo), field("id", t.ID), field("max-hops", t.MaxHops))
	for _, h := range t.Hops {
		p.line(2, field("out", h.Out), field("in", h.In), field("from", h.Previous), optional("packets", h.Packets), h.Code)
	}
}
