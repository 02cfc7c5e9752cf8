package why

import (
	"fmt"
	"net/netip"
	"slices"

	"ramify/internal/router/api"
	"ramify/pim/status"
)

// obstacles are the codes of mtrace that stop a stream, as what the router does.
var obstacles = map[string]string{
	"no-route":        "has no route to the source or the RP",
	"no-multicast":    "runs no multicast towards the source, or has no range for the group",
	"rpf-interface":   "expects the stream from the link that it is wanted on, so the unicast routes disagree",
	"scoped":          "has a boundary that stops it",
	"prohibited":      "refuses to say",
	"wrong-interface": "does not send it on that link",
}

// unasked are those that only follow from the hops before, if there are any.
var unasked = map[string]string{
	"prune-sent":     "has pruned it",
	"prune-received": "has been sent a Prune",
	"not-forwarding": "has no receiver on that side",
}

// JudgePath says where a traced stream stops. The hops are not all unless it was answered.
func JudgePath(source, group netip.Addr, hops []status.Hop, answered bool) api.Traceroute {
	p := api.Traceroute{Source: source, Group: group, Hops: hops}
	last := hops[len(hops)-1]
	p.Complete = answered && (last.Previous == source || last.In.IsValid() && !last.Previous.IsValid())
	stop := func(i int, what string) api.Traceroute {
		if p.StopsAt, p.Reason = hops[i].Out, fmt.Sprintf("The stream stops at %v, which %s.", hops[i].Out, what); i == 0 {
			p.Reason = "The stream stops at this router, which " + what + "."
		}
		return p
	}
	for _, reasons := range []map[string]string{obstacles, unasked} {
		if i := slices.IndexFunc(hops, func(h status.Hop) bool { return reasons[h.Code] != "" }); i >= 0 {
			return stop(i, reasons[hops[i].Code])
		}
		if !answered {
			p.Reason = fmt.Sprintf("No answer came from %s, the router before %v. It may not speak mtrace, or have no route back.", nameOf(last.Previous), last.Out)
			return p
		}
	}
	for i, h := range slices.Backward(hops) {
		if h.Packets != nil && *h.Packets == 0 && !h.Shared {
			return stop(i, "has had no packet of it")
		}
	}
	if p.Reason = "Every router up to the source forwards the stream."; !p.Complete {
		p.Reason = fmt.Sprintf("Every router up to %v forwards the stream, and the trace ends there: %s.", last.Out, last.Code)
	}
	return p
}

func nameOf(router netip.Addr) string {
	if !router.IsValid() {
		return "its link"
	}
	return router.String()
}
