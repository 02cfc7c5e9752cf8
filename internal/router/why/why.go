// Package why answers "why is this stream not arriving?" for one router. It is a
// pure function of the evidence: a list of checks, of which the first that has
// something to say gives the verdict.
package why

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"ramify/internal/router/api"
	"ramify/pim/status"
)

// The verdicts.
const (
	NotRoutable     api.Verdict = "not-routable"
	NoRange         api.Verdict = "no-range"
	Boundary        api.Verdict = "boundary"
	LinkDown        api.Verdict = "link-down"
	TTLExpired      api.Verdict = "ttl-expired"
	NoRouteToRP     api.Verdict = "no-route-to-rp"
	NoRouteToSource api.Verdict = "no-route-to-source"
	NoNeighbor      api.Verdict = "no-neighbor"
	NoDF            api.Verdict = "no-df"
	NotDF           api.Verdict = "not-df"
	Rival           api.Verdict = "rival"
	NotDR           api.Verdict = "not-dr"
	NotQuerier      api.Verdict = "not-querier"
	AssertLost      api.Verdict = "assert-lost"
	NoMember        api.Verdict = "no-member"
	NoEntry         api.Verdict = "no-entry"
	WrongInterface  api.Verdict = "wrong-interface"
	PeerDown        api.Verdict = "msdp-peer-down"
	SARefused       api.Verdict = "sa-refused"
	NoSourceActive  api.Verdict = "no-source-active"
	Refused         api.Verdict = "refused"
	Unanswered      api.Verdict = "registers-unanswered"
	NoTraffic       api.Verdict = "no-traffic"
	Dropped         api.Verdict = "dropped"
	Forwarding      api.Verdict = "forwarding"
)

// IsFault reports whether a verdict means that this router, or its link, needs mending.
func IsFault(v api.Verdict) bool {
	return slices.Contains([]api.Verdict{NoRouteToRP, NoRouteToSource, NoNeighbor, NoDF, Rival, PeerDown, Refused, Unanswered}, v)
}

type finding struct {
	verdict        api.Verdict
	reason, remedy string
}

func found(verdict api.Verdict, remedy, format string, args ...any) *finding {
	return &finding{verdict, fmt.Sprintf(format, args...), remedy}
}

// An inquiry is the evidence with what follows from it at once.
type inquiry struct {
	api.Evidence
	entry   api.RouteRate   // zero if none matches
	ingress status.FlowLink // where the stream should come in; zero if that is unknown
	wanted  []status.FlowLink
	out     []status.FlowLink // where the entry's copies can leave
}

// Judge returns the diagnosis that some evidence supports.
func Judge(e api.Evidence) api.Diagnosis {
	q := &inquiry{Evidence: e}
	if e.Entry != nil {
		q.entry = *e.Entry
	}
	q.ingress = q.link(q.expected())
	for _, in := range q.entry.Inputs {
		if in.From == q.ingress.Interface {
			q.entry.Out = in.To
		}
	}
	for _, l := range e.Links {
		sent := slices.Contains(q.entry.Out, l.Interface) && l.Interface != q.ingress.Interface
		if q.asks(l) || sent && !q.bidir() && !q.proxy() {
			q.wanted = append(q.wanted, l)
		}
		if sent && l.Up && l.Boundary == "" {
			q.out = append(q.out, l)
		}
	}
	f := cmp.Or(q.addresses(), q.mapping(), q.entrance(), q.refusedRequest(), q.otherRPs(), q.upstream(), q.firstHop(), q.receivers(), q.arrival(), q.registers(), q.departure())
	return api.Diagnosis{Evidence: e, Verdict: f.verdict, Reason: f.reason, Remedy: f.remedy}
}

func (q *inquiry) static() bool { return q.entry.Mode == "static" }

func (q *inquiry) bidir() bool { return !q.static() && strings.Contains(q.Mode, "bidir") }

// elects reports whether links have a DF. A UMP tree is bidirectional without.
func (q *inquiry) elects() bool { return q.bidir() && q.Mode != "bidir-ump" }

func (q *inquiry) proxy() bool { return !q.static() && q.Mode == "proxy" }

func (q *inquiry) sparse() bool { return !q.static() && q.Mode == "sparse" }

func (q *inquiry) dense() bool { return !q.static() && q.Mode == "dense" }

func (q *inquiry) anySource() bool { return q.Source.IsUnspecified() }

func (q *inquiry) arriving() bool { return q.entry.PPS > 0 }

// shared reports whether the entry's counters may hold other streams.
func (q *inquiry) shared() bool { return !q.entry.Source.IsValid() || !q.entry.Groups.IsSingleIP() }

func (q *inquiry) link(name string) status.FlowLink {
	if i := slices.IndexFunc(q.Links, func(l status.FlowLink) bool { return l.Interface == name }); i >= 0 {
		return q.Links[i]
	}
	return status.FlowLink{}
}

// expected returns the interface that the stream should come in on. In BIDIR
// that is a guess, as the tree need not follow the route to the source.
func (q *inquiry) expected() string {
	toSource := q.ToSource.Interface
	switch {
	case q.static() && slices.Contains(q.entry.Accept, toSource), q.proxy() && q.link(toSource).Address.IsValid() && q.ToSource.Connected:
		return toSource
	case q.proxy() && q.entry.RPF == "":
		if i := slices.IndexFunc(q.Links, func(l status.FlowLink) bool { return l.Proxy }); i >= 0 {
			return q.Links[i].Interface
		}
	case q.static(), q.proxy():
		return q.entry.RPF
	case q.bidir() && slices.Contains(q.entry.Accept, toSource):
		return toSource
	case q.bidir():
		return q.ToRP.Interface
	case q.link(toSource).DenseRegion:
	case q.sparse() && !q.ToSource.Connected && q.ToRP.Interface != "" && !q.ToRP.Local && (q.shared() || q.entry.RPF != toSource):
		return q.ToRP.Interface
	}
	return toSource
}

// atSource reports whether the source is on the link where the stream comes in.
func (q *inquiry) atSource() bool {
	return q.ToSource.Connected && q.ToSource.Interface == q.ingress.Interface
}

// asks reports whether a link's hosts or routers have asked for the stream.
func (q *inquiry) asks(l status.FlowLink) bool {
	return l.Hosts == "member" || slices.ContainsFunc(q.entry.Downstream, func(d status.Downstream) bool {
		return d.Interface == l.Interface && (d.State == "join" || d.State == "prune-pending")
	})
}

// drop returns the most frequent drop that has some property.
func (q *inquiry) drop(has func(api.DropRate) bool) (api.DropRate, bool) {
	if i := slices.IndexFunc(q.Drops, has); i >= 0 {
		return q.Drops[i], true
	}
	return api.DropRate{}, false
}

func names(links []status.FlowLink) string {
	list := make([]string, len(links))
	for i, l := range links {
		list[i] = l.Interface
	}
	return strings.Join(list, ", ")
}
