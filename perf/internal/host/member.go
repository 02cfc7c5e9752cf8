package host

import (
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/perf/internal/packet"
)

const (
	unsolicitedInterval = time.Second       // RFC 3376 8.11
	olderQuerierTimeout = 260 * time.Second // RFC 3376 8.12, with the defaults
)

// A member is the host side of IGMP and MLD. It answers queries at once and
// suppresses no report, since a test should not depend on other hosts.
type member struct {
	*Host
	olderUntil [gmp.V3]time.Time // by version: such a querier is present (RFC 3376 7.2.1)
	repeat     *packet.Set       // the groups before those joins whose reports are yet to be repeated
}

func (m *member) version() gmp.Version {
	for v := gmp.V1; v < gmp.Version(m.Protocol); v++ {
		if time.Now().Before(m.olderUntil[v]) {
			return v
		}
	}
	return gmp.Version(m.Protocol)
}

// kind picks a record type by whether the member names sources.
func (m *member) kind(anySource, specific gmp.RecordType) gmp.RecordType {
	if len(m.Sources) > 0 && m.version() == gmp.V3 {
		return specific
	}
	return anySource
}

func (m *member) change(from, to packet.Set) {
	sources := slices.Collect(m.Sources.All())
	if m.version() > gmp.V1 {
		m.report(m.kind(gmp.ToInclude, gmp.Block), from.Without(to), sources)
	}
	m.report(m.kind(gmp.ToExclude, gmp.Allow), to.Without(from), sources)
	if m.repeat == nil && len(to) > 0 {
		m.repeat = &from
		m.after(unsolicitedInterval, func() {
			m.report(m.kind(gmp.ToExclude, gmp.Allow), m.groups.Without(*m.repeat), sources)
			m.repeat = nil
		})
	}
}

func (m *member) close() {}

func (m *member) protocol() inet.Protocol {
	return [inet.Families]inet.Protocol{inet.IGMP, inet.ICMPv6}[m.Family]
}

// hear answers a query (RFC 3376 5.2).
func (m *member) hear(d inet.Datagram) {
	if d.Protocol != m.protocol() {
		return
	}
	message, err := gmp.Parse(d.Payload, d.Source, d.Destination)
	q, ok := message.(*gmp.Query)
	if err != nil || !ok {
		return
	}
	if q.Version < gmp.V3 && !q.Group.IsValid() {
		if q.Version < m.version() {
			m.Log(fmt.Sprintf("%v queries in %s, so reports follow suit", d.Source, q.Version.Name(m.Family)))
		}
		m.olderUntil[q.Version] = time.Now().Add(olderQuerierTimeout)
	}

	groups, kind, sources := m.groups, m.kind(gmp.IsExclude, gmp.IsInclude), slices.Collect(m.Sources.All())
	if q.Group.IsValid() {
		if groups = packet.One(q.Group); !m.groups.Contains(q.Group) {
			return
		}
	}
	if len(q.Sources) > 0 && m.version() == gmp.V3 {
		kind = gmp.IsInclude
		sources = slices.DeleteFunc(q.Sources, func(s netip.Addr) bool { return len(m.Sources) > 0 && !m.Sources.Contains(s) })
		if len(sources) == 0 {
			return
		}
	}
	m.report(kind, groups.All(), sources)
}

// report sends a record for each group, in as few messages as the version allows.
func (m *member) report(kind gmp.RecordType, groups iter.Seq[netip.Addr], sources []netip.Addr) {
	const headerLen, recordHeaderLen = 8, 4
	r, addressLen := &gmp.Report{Version: m.version()}, m.speaker.BitLen()/8
	if r.Version < gmp.V3 {
		sources = nil
	}
	layout := layout{room: m.room() - headerLen, group: recordHeaderLen + addressLen, source: addressLen}
	for entries := range layout.pack(groups, sources, r.Version < gmp.V3) {
		r.Records = r.Records[:0]
		for _, e := range entries {
			r.Records = append(r.Records, gmp.Record{Type: kind, Group: e.group, Sources: e.sources})
		}
		to := gmp.Destination(r, m.Family)
		m.ask(to, m.protocol(), gmp.Marshal(r, m.speaker, to))
	}
}
