package decode

import (
	"fmt"
	"net/netip"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
)

// membershipTypes names the messages of IGMP and MLD by their first byte, which
// even a malformed one has.
var membershipTypes = map[protocol]map[uint8]string{
	protocolIGMP: {0x11: "query", 0x12: "report", 0x16: "report", 0x17: "leave", 0x22: "report"},
	protocolMLD:  {130: "query", 131: "report", 132: "done", 143: "report"},
}

func (r *record) readMembership(d inet.Datagram) error {
	if len(d.Payload) > 0 {
		if r.Type = membershipTypes[r.Protocol][d.Payload[0]]; r.Type == "" {
			r.Type = fmt.Sprint("type-", d.Payload[0])
		}
	}
	family := inet.FamilyOf(d.Source)
	m, err := gmp.Parse(d.Payload, d.Source, d.Destination)
	switch m := m.(type) {
	case *gmp.Query:
		r.Version, r.body = m.Version.Number(family), newQuery(m)
	case *gmp.Report:
		r.Version, r.body = m.Version.Number(family), newReport(m)
	case *gmp.Discovery:
		if r.Type = m.Kind.String(); m.Kind == gmp.Advertisement {
			r.body = advertisement{inSeconds(m.Interval), inSeconds(m.QueryInterval), m.Robustness}
		}
	}
	return err
}

// An advertisement is that of Multicast Router Discovery.
type advertisement struct {
	Interval      seconds `json:"interval"`
	QueryInterval seconds `json:"query_interval"`
	Robustness    uint16  `json:"robustness"`
}

func (a advertisement) describe(p *page) {
	p.line(1, field("interval", a.Interval), field("query-interval", a.QueryInterval), field("robustness", a.Robustness))
}

type query struct {
	Group       netip.Addr    `json:"group,omitzero"`
	MaxResponse *milliseconds `json:"max_response_ms,omitzero"`
}

// A sourceQuery is a query of IGMPv3 or MLDv2.
type sourceQuery struct {
	query
	Suppress   bool         `json:"suppress"`
	Robustness uint8        `json:"robustness"`
	Interval   seconds      `json:"interval"`
	Sources    []netip.Addr `json:"sources"`
}

func newQuery(m *gmp.Query) body {
	q := query{Group: m.Group}
	if m.Version > gmp.V1 {
		q.MaxResponse = new(inMilliseconds(m.MaxResponse))
	}
	if m.Version < gmp.V3 {
		return q
	}
	return sourceQuery{q, m.Suppress, m.Robustness, inSeconds(m.Interval), append([]netip.Addr{}, m.Sources...)}
}

func (q query) phrases() phrases {
	subject := "general"
	if q.Group.IsValid() {
		subject = field("group", q.Group)
	}
	return phrases{subject, optional("max-response", q.MaxResponse)}
}

func (q query) describe(p *page) { p.line(1, q.phrases()...) }

func (q sourceQuery) describe(p *page) {
	p.line(1, append(q.phrases(),
		field("robustness", q.Robustness), field("interval", q.Interval), when(q.Suppress, "suppress"))...)
	p.list(1, "sources", each(q.Sources))
}

// A groupReport is a report, Leave or Done from before IGMPv3 and MLDv2.
type groupReport struct {
	Group netip.Addr `json:"group"`
}

// A sourceReport is a report of IGMPv3 or MLDv2.
type sourceReport struct {
	Records []groupRecord `json:"records"`
}

type groupRecord struct {
	Type    string       `json:"type"`
	Group   netip.Addr   `json:"group"`
	Sources []netip.Addr `json:"sources"`
}

func newReport(m *gmp.Report) body {
	if m.Version < gmp.V3 {
		return groupReport{m.Records[0].Group}
	}
	return sourceReport{convert(m.Records, func(r gmp.Record) groupRecord {
		return groupRecord{r.Type.String(), r.Group, append([]netip.Addr{}, r.Sources...)}
	})}
}

func (m groupReport) describe(p *page) { p.line(1, field("group", m.Group)) }

func (m sourceReport) describe(p *page) {
	for _, r := range m.Records {
		p.line(1, field("group", r.Group), r.Type)
		p.list(2, "sources", each(r.Sources))
	}
}
