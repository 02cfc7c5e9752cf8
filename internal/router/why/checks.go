package why

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/pim/status"
)

// Each check returns nil if it finds nothing. They are in the order of Judge.

const ifOurs = "Drops are counted by interface, so they may be another stream's."

func (q *inquiry) addresses() *finding {
	switch {
	case !inet.Routable(q.Group):
		return found(NotRoutable, "Use a group of wider scope, such as one in 239.0.0.0/8 or ff05::/16.",
			"%v is local to its link, and no router forwards it.", q.Group)
	case !q.Source.IsGlobalUnicast() && !q.anySource():
		return found(NotRoutable, "Have the sender use an address that is valid beyond its link.",
			"No router forwards packets from %v.", q.Source)
	}
	return nil
}

func (q *inquiry) mapping() *finding {
	if q.static() || q.Mode != "" {
		return nil
	}
	return found(NoRange, "Add a [[range]] or a [[route]] for the group. If a BSR should supply it, see `ramify show bsr`.",
		"%v has no mode: %s.", q.Group, q.Problem)
}

// entrance checks the interface that the stream should come in on.
func (q *inquiry) entrance() *finding {
	if way := q.ToSource; !q.static() && !q.arriving() && !way.Local && !way.Gateway.IsValid() && slices.Contains(q.Unserved, way.Interface) {
		return found(NoRouteToSource, addInterface(way.Interface), "The source is on %s, which this router does not serve.", way.Interface)
	}
	if q.ingress.Interface == "" {
		return nil
	}
	if f := closed(q.ingress, "come in"); f != nil || q.arriving() || !q.atSource() {
		return f
	}
	return q.expired()
}

// closed says why no packet of the stream can cross an interface.
func closed(l status.FlowLink, way string) *finding {
	switch {
	case !l.Up:
		return found(LinkDown, "Bring it up; `ramify show interfaces` gives its state.",
			"The stream should %s on %s, which is not up.", way, l.Interface)
	case l.Boundary != "":
		return found(Boundary, liftBoundary(l), "The stream should %s on %s, whose %s stops it.", way, l.Interface, l.Boundary)
	}
	return nil
}

func addInterface(name string) string {
	return fmt.Sprintf("Add an [[interface]] with name = %q, and reload.", name)
}

func liftBoundary(l status.FlowLink) string {
	return fmt.Sprintf("If it should cross %s, narrow `%s` in that [[interface]] and reload.", l.Interface, l.Boundary)
}

func (q *inquiry) expired() *finding {
	drop, ok := q.drop(func(d api.DropRate) bool {
		return d.Reason == "ttl_expired" && (d.Interface == q.ingress.Interface || q.anySource())
	})
	if !ok {
		return nil
	}
	return found(TTLExpired, "Raise the sender's multicast TTL or hop limit above the number of routers on the way. Most senders default to 1.",
		"Nothing is accepted, and packets reach %s with a TTL of 1 or 0. %s", drop.Interface, ifOurs)
}

// upstream checks the way that Joins and Registers take.
func (q *inquiry) upstream() *finding {
	if q.static() || q.proxy() || q.arriving() && len(q.out) > 0 || q.anySource() && !q.RP.IsValid() {
		return nil
	}
	verdict, what, root, way := NoRouteToRP, "the RP", q.RP, q.ToRP
	if !q.RP.IsValid() || q.sparse() && !q.anySource() && q.ingress.Interface == q.ToSource.Interface && !q.atSource() && (way.Local || !q.shared()) {
		verdict, what, root, way = NoRouteToSource, "the source", q.Source, q.ToSource
	}
	l := q.link(way.Interface)
	joinsRP := q.sparse() && root == q.RP && way.Connected && !way.Local
	switch {
	case verdict == NoRouteToSource && way.Local && !l.Address.IsValid():
		return found(verdict, "Have the program send from an address of the interface that it sends on.",
			"The source %v is an address of this router, but on no link that runs PIM.", root)
	case way.Problem != "" && slices.Contains(q.Unserved, way.Interface):
		return found(verdict, addInterface(way.Interface), "Multicast has no way to %s %v: %s.", what, root, way.Problem)
	case way.Problem != "":
		return found(verdict, fmt.Sprintf("Give the kernel a route to it through an [[interface]] that is up; check with `ip route get %v`.", root),
			"Multicast has no way to %s %v: %s.", what, root, way.Problem)
	case q.elects() && (l.DF.IsValid() || l.Election == "rpl" || l.Election == ""):
	case (way.Gateway.IsValid() || joinsRP) && !way.Neighbor.IsValid():
		return found(NoNeighbor, q.meetNeighbor(l, cmp.Or(way.Gateway, root)),
			"The way to %s is through %v on %s, which is not a PIM neighbor.", what, cmp.Or(way.Gateway, root), way.Interface)
	case q.elects():
		return found(NoDF, "Give the routers there the same [[range]], and a route to the RP."+q.otherRPA(l),
			"No router on %s, the way to the RP, has won the DF election.", way.Interface)
	}
	return nil
}

// firstHop checks a source on a link of this router, when no receiver is known here.
func (q *inquiry) firstHop() *finding {
	if q.static() || !q.ToSource.Connected || len(q.wanted) > 0 {
		return nil
	}
	if q.bidir() || q.sparse() || q.proxy() {
		if f := q.notElected(q.link(q.ToSource.Interface), "The source is"); f != nil {
			return f
		}
	}
	if q.sparse() && !q.ToRP.Local && !q.arriving() {
		return q.arrival() // the RP cannot join a source that has not spoken
	}
	return nil
}

// notElected says which other router serves a link.
func (q *inquiry) notElected(l status.FlowLink, who string) *finding {
	switch {
	case !l.Address.IsValid() || q.dense() || l.DenseRegion:
	case q.proxy() && l.Querier != l.Address:
		return found(NotQuerier, "Unless that is a proxy too, turn its querier off, or give this interface the lower address.",
			"%s on %s, where the querier is %v. A proxy forwards only where it is querier.", who, l.Interface, l.Querier)
	case q.proxy():
	case !q.elects() && l.DR != l.Address:
		return found(NotDR, q.askThere(l.DR)+" To serve the link from here, raise `dr_priority`.",
			"%s on %s, where the DR is %v and not this router.", who, l.Interface, l.DR)
	case l.Rival.IsValid():
		return found(Rival, fmt.Sprintf("Give both routers the same ranges; the log names the group, and `ramify show rp` on %v its mapping.", l.Rival),
			"%s on %s, where this DF does not forward, as %v does so with another RP or mode.", who, l.Interface, l.Rival)
	case !q.elects() || l.Election == "rpl" || l.DF == l.Address:
	case l.DF.IsValid():
		return found(NotDF, q.askThere(l.DF)+" To serve the link from here, give this router the better route to the RP.",
			"%s on %s, where the DF is %v and not this router.", who, l.Interface, l.DF)
	default:
		return found(NoDF, "Watch `ramify show df`. An election needs a router with a route to the RP through another link.",
			"%s on %s, which has no DF.", who, l.Interface)
	}
	return nil
}

func (q *inquiry) askThere(router netip.Addr) string {
	if q.anySource() {
		return fmt.Sprintf("Run `ramify why %v` on %v.", q.Group, router)
	}
	return fmt.Sprintf("Run `ramify why %v %v` on %v.", q.Source, q.Group, router)
}

func (q *inquiry) registering() bool { return slices.Contains(q.entry.Flags, "registering") }

// receivers checks that the stream has somewhere to go.
func (q *inquiry) receivers() *finding {
	served := func(l status.FlowLink) bool { return slices.Contains(q.out, l) }
	if slices.ContainsFunc(q.wanted, served) {
		return nil
	}
	for _, l := range q.wanted {
		if f := q.unserved(l); f != nil {
			return f
		}
	}
	if len(q.out) > 0 || q.registering() {
		return q.refusedHosts() // or it goes towards the RP
	}
	if i := slices.IndexFunc(q.Links, func(l status.FlowLink) bool { return l.Boundary != "" }); i >= 0 {
		return found(Boundary, liftBoundary(q.Links[i]), "No receiver is known, and the %s of %s keeps out any that are there.",
			q.Links[i].Boundary, q.Links[i].Interface)
	}
	if f := q.unheard(); f != nil {
		return f
	}
	if q.dense() && q.shared() && !q.arriving() {
		return q.arrival() // nobody has to ask, and only a packet makes the entry
	}
	remedy := "Have a receiver join the group, and look for it in `ramify show groups`."
	if q.Mode == "ssm" {
		remedy = "Have a receiver join the group and name the source, with IGMPv3 or MLDv2. SSM ignores a join for any source."
	}
	remedy += q.elsewhere()
	if i := slices.IndexFunc(q.Links, func(l status.FlowLink) bool { return l.Hosts == "excluded" }); i >= 0 {
		return found(NoMember, "Have a receiver include this source, or stop excluding it.",
			"The hosts on %s have joined the group, but not for this source.", q.Links[i].Interface)
	}
	if i := slices.IndexFunc(q.entry.Downstream, func(d status.Downstream) bool { return d.State == "pruned" }); i >= 0 {
		return found(NoMember, remedy, "No host has joined, and the routers on %s have pruned the stream.", q.entry.Downstream[i].Interface)
	}
	return found(NoMember, remedy, "No host or router on another link has asked for the stream.")
}

// unserved says why a link that wants the stream does not get it from here.
func (q *inquiry) unserved(l status.FlowLink) *finding {
	if q.ToSource.Connected && l.Interface == q.ToSource.Interface {
		return nil // it hears the source itself
	}
	for _, a := range q.entry.Asserts {
		if a.Interface == l.Interface && a.State == "loser" {
			return found(AssertLost, q.askThere(a.Winner), "%v won the Assert on %s, and forwards there instead.", a.Winner, l.Interface)
		}
	}
	if f := cmp.Or(closed(l, "leave"), q.notElected(l, "A receiver is")); f != nil || l.Interface == q.ingress.Interface {
		return f
	}
	switch {
	case q.sparse() && !q.shared() && q.entry.RPF != "" && q.entry.RPF != q.ingress.Interface && q.arriving():
		return found(WrongInterface, q.mendRPF(), "The stream comes in on %s, but is expected on %s.", q.entry.RPF, q.ingress.Interface)
	case q.static():
		return found(NoEntry, "Add the interface to `to` in that [[route]].", "A static route takes the stream, and does not send to %s.", l.Interface)
	case q.dense() && q.shared():
		return q.arrival()
	}
	if f := q.refusedHosts(); f != nil {
		return f
	}
	return found(NoEntry, "Look in `ramify show counters` for a limit that was reached, and in `ramify show mroute --detail` for a Prune.",
		"%s wants the stream, but no entry sends it there.", l.Interface)
}

func (q *inquiry) mendRPF() string {
	if q.static() {
		return "Correct `from` in the [[route]], or send the stream to that interface."
	}
	return "Make the unicast routes to the source and the RP agree with the way that the stream takes."
}

// arrival explains an entry that accepts nothing.
func (q *inquiry) arrival() *finding {
	if q.arriving() {
		return nil
	}
	if f := q.expired(); f != nil {
		return f
	}
	in := cmp.Or(q.ingress.Interface, "any interface")
	if drop, ok := q.drop(func(d api.DropRate) bool {
		return (d.Reason == "wrong_interface" || d.Reason == "declined") && !slices.Contains(q.entry.Accept, d.Interface)
	}); ok {
		return found(WrongInterface, q.mendRPF(), "Nothing is accepted on %s, and packets are refused on %s. %s", in, drop.Interface, ifOurs)
	}
	if drop, ok := q.drop(func(d api.DropRate) bool { return d.Interface == in && slices.Contains(inboundLosses, d.Reason) }); ok {
		return dropped(drop, "Nothing is accepted")
	}
	remedy := "Check that the source sends to this group from this address, and that any snooping switch treats this port as a router's."
	if q.ingress.Proxy {
		remedy = "Check that the provider has this stream. If `ramify show counters` has no query from it, it may need `igmp_version = 2` or `mld_version = 1`."
	} else if q.sparse() && q.ToRP.Local && q.shared() && !q.ToSource.Connected {
		return found(NoTraffic, "Check that the source sends. If its first router says `registers-unanswered`, let IP protocol 103 through the firewalls, this machine's too.",
			"This router is the RP and has receivers, but no Register of the stream has reached it.")
	} else if next := q.previousHop(); next.IsValid() && !q.atSource() {
		remedy = q.askThere(next) + q.expectation(next)
	}
	return found(NoTraffic, remedy+" For a slow stream, try a longer --interval.", "This router is ready, but no packet of the stream came in on %s.", in)
}

func (q *inquiry) previousHop() netip.Addr {
	if q.ingress.Interface == q.ToRP.Interface && q.entry.Upstream.IsValid() {
		return q.entry.Upstream
	}
	return q.ToSource.Neighbor
}

// The drops that are faults, whichever stream they hit.
var (
	inboundLosses  = []string{"no_socket", "no_frame", "rx_ring_full", "merged", "malformed", "bad_header_checksum", "other_host", "control_busy"}
	outboundLosses = []string{"ttl_threshold", "too_big", "tx_ring_full", "tx_dropped"}
)

func dropped(drop api.DropRate, state string) *finding {
	remedy := cmp.Or(map[string]string{
		"no_frame":      "Send smaller packets, or raise `ring_size` in [dataplane].",
		"rx_ring_full":  "Give the workers more `cpus`, or raise `ring_size`, in [dataplane].",
		"ttl_threshold": "Raise the sender's TTL, or lower `ttl_threshold` in that [[interface]].",
		"too_big":       "Send smaller packets, or raise the MTU of that interface.",
		"tx_ring_full":  "Send less to that interface, or raise `ring_size` in [dataplane] if the traffic comes in bursts.",
	}[drop.Reason], "`ramify show counters` explains that drop.")
	return found(Dropped, remedy, "%s, and %s drops packets as %s. %s", state, drop.Interface, drop.Reason, ifOurs)
}

// departure is the last check, and always has a finding.
func (q *inquiry) departure() *finding {
	if drop, ok := q.drop(func(d api.DropRate) bool {
		return slices.Contains(outboundLosses, d.Reason) && slices.Contains(q.out, q.link(d.Interface)) ||
			d.Interface == q.ingress.Interface && d.Reason == "rx_ring_full"
	}); ok {
		return dropped(drop, "Packets are accepted")
	}
	reason := "Packets are accepted and sent to " + names(q.out)
	switch {
	case len(q.out) == 0:
		reason = "Packets are accepted and sent to the RP in Registers"
	case len(q.wanted) == 0:
		reason += ", towards the RP; no receiver is known here"
	}
	if q.shared() {
		reason += ". The entry counts other streams too"
	}
	return found(Forwarding, "None here. If a receiver still lacks the stream, ask the next router, or check the switch and the receiver's firewall.", "%s.", reason)
}
