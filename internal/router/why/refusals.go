package why

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"ramify/pim/status"
)

// remedies are for the refusals that can cost a stream.
var remedies = map[string]string{
	"wrong_rp":          "Give both routers the same RP for the group; `ramify show rp GROUP` says where each has it from.",
	"any_source_in_ssm": "The group is source-specific here. Have receivers name the source, with IGMPv3 or MLDv2, or give every router a [[range]] with an RP.",
	"unknown_group":     "Give both routers the same [[range]] for the group.",
	"not_allowed":       "If that router is welcome, add it to `register_accept` in [sparse].",
	"route_limit":       "Raise `routes` in [limits], and restart.",
	"flow_limit":        "Raise `flows` in [limits].",
	"group_limit":       "Raise `groups` in [limits].",
	"source_limit":      "Raise `sources` or `host_sources` in [limits].",
	"bad_source":        "Give that host an address in the link's subnet, or the interface one in the host's.",
	"bad_ttl":           "Mend the sender of that message, or the tunnel that changes its TTL.",
	"no_router_alert":   "Have that host send MLD with a Router Alert.",
}

// refusal finds one that has a remedy, on the links that lack the stream.
func (q *inquiry) refusal(bears func(status.Refusal) bool) *finding {
	for _, r := range q.Refused {
		if remedies[r.Reason] == "" || !bears(r) || q.arriving() && slices.Contains(q.out, q.link(r.Interface)) {
			continue
		}
		message := "a message"
		if r.From.IsValid() {
			message += " from " + r.From.String()
		}
		if r.Interface != "" {
			message += " on " + r.Interface
		}
		return found(Refused, remedies[r.Reason], "%.0f s ago this router refused %s as %s: %s.", float64(r.Age), message, r.Reason, r.Detail)
	}
	return nil
}

// refusedRequest checks the Joins and Registers of the group, and the room for its routes.
func (q *inquiry) refusedRequest() *finding {
	if q.static() || q.arriving() && slices.ContainsFunc(q.wanted, func(l status.FlowLink) bool { return slices.Contains(q.out, l) }) {
		return nil
	}
	return q.refusal(func(r status.Refusal) bool { return r.OfGroup })
}

// refusedHosts checks reports, whose refusal does not name a group.
func (q *inquiry) refusedHosts() *finding {
	f := q.refusal(func(r status.Refusal) bool {
		return !r.OfGroup && r.Reason != "not_allowed" && (r.Reason != "any_source_in_ssm" || q.Mode == "ssm")
	})
	if f != nil {
		f.reason += " It may have been about another group."
	}
	return f
}

// unheard looks for a link on which a receiver would go unnoticed.
func (q *inquiry) unheard() *finding {
	if f := q.refusedHosts(); f != nil {
		return f
	}
	if len(q.Missing) > 0 {
		remedy := "Correct its name in the file, and reload."
		if len(q.Unserved) > 0 {
			remedy += " No [[interface]] names " + list(q.Unserved) + "."
		}
		return found(LinkDown, remedy, "No receiver is known, and the configured interface %s does not exist.", list(q.Missing))
	}
	for _, l := range q.Links {
		if from, reason := q.refusedRouter(l); reason != "" {
			return found(NoNeighbor, q.meetNeighbor(l, from), "No receiver is known, and the router %v on %s is not heard, so it cannot join.", from, l.Interface)
		}
	}
	return nil
}

// elsewhere says where else a receiver may be, when none is known.
func (q *inquiry) elsewhere() (hints string) {
	where := func(has func(status.FlowLink) bool) string {
		return names(slices.DeleteFunc(slices.Clone(q.Links), func(l status.FlowLink) bool { return l.Interface == q.ingress.Interface || !has(l) }))
	}
	for _, hint := range [][2]string{
		{list(q.Unserved), " If it is on %s, add an [[interface]] for that."},
		{where(func(l status.FlowLink) bool { return !l.Up }), " If it is on %s, bring that up."},
		{where(func(l status.FlowLink) bool { return l.Up && !l.Address.IsValid() && !l.Proxy }), " If it is on %s, give that an address of this family."},
		{where(func(l status.FlowLink) bool { return l.Neighbors > 0 }), " If it is behind a router on %s, ask there; if that one waits for this, compare their modes with `ramify show rp`."},
	} {
		if hint[0] != "" {
			hints += fmt.Sprintf(hint[1], hint[0])
		}
	}
	return hints
}

// expectation says what this router has done to get the stream from the one before it.
func (q *inquiry) expectation(previous netip.Addr) string {
	switch {
	case q.dense():
		return " This router sends no Join, so that one must run the group in dense mode too."
	case q.entry.Joined:
		return fmt.Sprintf(" If it knows no receiver, %v is missing this router's Joins, or does not run the group in %s mode.", previous, q.Mode)
	}
	return ""
}

// refusedRouter returns a router whose PIM this router's own settings keep out of a link.
func (q *inquiry) refusedRouter(l status.FlowLink) (from netip.Addr, reason string) {
	for _, r := range q.Refused {
		if r.Interface == l.Interface && !r.OfGroup && (r.Reason == "not_allowed" || r.Reason == "neighbor_limit" || r.Reason == "not_enabled" && l.Passive) {
			return r.From, r.Reason
		}
	}
	return netip.Addr{}, ""
}

func (q *inquiry) meetNeighbor(l status.FlowLink, router netip.Addr) string {
	switch from, reason := q.refusedRouter(l); {
	case l.Passive:
		return fmt.Sprintf("Remove `passive` from the [[interface]] %s, and reload.", l.Interface)
	case reason == "not_allowed":
		return fmt.Sprintf("Add %v to `neighbors` in the [[interface]] %s, and reload.", from, l.Interface)
	case reason == "neighbor_limit":
		return "Raise `neighbors` in [limits], and reload."
	}
	return fmt.Sprintf("No Hello has come from %v. Run PIM on its interface, without `passive`. If it is no router, correct the unicast route.", router)
}

func (q *inquiry) otherRPA(l status.FlowLink) string {
	if i := slices.IndexFunc(q.Refused, func(r status.Refusal) bool { return r.Interface == l.Interface && r.Reason == "unknown_rpa" }); i >= 0 {
		return fmt.Sprintf(" %v has another RP: %s here.", q.Refused[i].From, q.Refused[i].Detail)
	}
	return ""
}

// registers checks that the RP has answered a first hop, with a Join or a Register-Stop.
func (q *inquiry) registers() *finding {
	const patience = 3 // seconds
	if !q.registering() || len(q.out) > 0 || q.entry.Uptime < patience {
		return nil
	}
	return found(Unanswered, q.askThere(q.RP)+" If no Register has reached it, check that the address is a router's, and let IP protocol 103 through the firewalls.",
		"Packets go to the RP %v in Registers, and neither a Join nor a Register-Stop has come back. That is right only if the RP is set never to join sources.", q.RP)
}

func list(names []string) string {
	const most = 4
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}
