package pim

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/inet"
	"ramify/internal/packet/mtrace"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/tib"
	"ramify/pim/status"
)

// MtraceOptions say how the router answers multicast traceroutes.
type MtraceOptions struct {
	Off  bool // it neither answers nor forwards those of others
	Rate int  // a second, on each link; by default 10
}

// An allowance is a token bucket that holds a second's worth, kept as the time at which it is full again.
type allowance clock.Time

func (a *allowance) spend(now clock.Time, perSecond int) bool {
	full := max(clock.Time(*a), now).Add(time.Second / time.Duration(perSecond))
	if full.Sub(now) > time.Second {
		return false
	}
	*a = allowance(full)
	return true
}

var allRouters = netip.AddrFrom4([4]byte{224, 0, 0, 2})

const mtraceTTL = 64

// Mtrace traces an IPv4 flow from this router towards its source, over some hops at most. The
// response goes to Env.Traced with the id, which has 24 bits. None may come.
func (r *Router) Mtrace(now time.Time, id uint32, source, group netip.Addr, hops uint8) (err error) {
	if !source.Is4() || !group.Is4() {
		return errors.New("mtrace exists only for IPv4")
	}
	r.at(now, func() {
		m := &mtrace.Message{MaxHops: hops, Source: source, Group: group, ReplyTTL: mtraceTTL, ID: id}
		r.families[inet.IPv4].addHop(m, nil, mtrace.NoError)
	})
	return nil
}

func (l *link) receiveMtrace(p *Packet) refusal {
	m, err := mtrace.Parse(p.Payload)
	if err != nil {
		return unreadable(err)
	}
	f, query := l.family, len(m.Hops) == 0
	switch options := f.router.mtrace; {
	case p.Destination != allRouters && !f.owns(p.Destination):
		return accepted // the kernel routes it
	case m.Response:
		l.port.received["mtrace"]++
		f.reportTrace(m)
		return accepted
	case options.Off:
		return refusal{tib.NotEnabled, "mtrace is off"}
	case !unicast(m.ReplyTo) || !unicast(m.Source) && !m.Source.IsUnspecified() || !inet.Routable(m.Group) && !m.Group.IsUnspecified():
		return refusal{tib.Malformed, "an mtrace must name a source or a group, and a unicast address for its response"}
	case !query && !l.mayHold(p.Source) && l.NBR(p.Source) == nil:
		return refusal{tib.BadSource, "an mtrace is passed on by a router of the link"}
	case !l.mtraces.spend(f.Clock.Now(), cmp.Or(options.Rate, 10)):
		return refusal{tib.MtraceLimit, "mtraces come faster than their rate"}
	}
	l.port.received["mtrace"]++
	out, code := l, mtrace.NoError
	if query {
		if path := f.path(m.Receiver); path.Connected && !path.Local {
			out = f.router.ports[path.Link.Iface].links[f.id]
		} else {
			code = mtrace.WrongLastHop
		}
	}
	if p.Destination != allRouters || code == mtrace.NoError && f.entryFor(m).answersFor(out) {
		f.addHop(m, out, code)
	}
	return accepted
}

// owns reports whether an address is this machine's.
func (f *family) owns(a netip.Addr) bool {
	for l := range f.Links() {
		if slices.ContainsFunc(l.Prefixes, func(p netip.Prefix) bool { return p.Addr() == a }) {
			return true
		}
	}
	return !a.IsMulticast() && f.route(a).Local
}

// addHop says how this router would send the flow on a link, or with nil to itself, and
// passes the message on.
func (f *family) addHop(m *mtrace.Message, out *link, code mtrace.Code) {
	e := f.entryFor(m)
	hop := e.describe(out)
	hop.Arrival, hop.Code = mtrace.Arrival(f.router.timeOf(f.Clock.Now())), cmp.Or(code, hop.Code)
	if out == nil {
		m.Receiver, m.ReplyTo, hop.Out = hop.In, hop.In, hop.In
	}
	in := e.path.Link
	if m.Hops = append(m.Hops, hop); in == nil || e.atSource() || len(m.Hops) >= int(m.MaxHops) || out != nil && in == &out.Link {
		f.respond(m, out)
		return
	}
	port := f.router.ports[in.Iface]
	if m.Len()+mtrace.HopLen+f.id.HeaderLen() > port.state.MTU {
		m.Hops[len(m.Hops)-1].Code = mtrace.NoSpace
		f.respond(m, out)
		return
	}
	next := Packet{Iface: in.Iface, Source: hop.In, Destination: cmp.Or(hop.Previous, allRouters), Protocol: IGMP, TTL: mtraceTTL, Payload: m.Marshal()}
	if port.sent["mtrace"]++; next.Destination == allRouters {
		next.TTL = 1
	}
	_ = f.router.send(next)
}

func (f *family) respond(m *mtrace.Message, out *link) {
	if m.Response = true; out == nil {
		f.reportTrace(m)
		return
	}
	f.router.routed.sent["mtrace"]++
	_ = f.router.send(Packet{Iface: Routed, Source: out.Self(), Destination: m.ReplyTo, Protocol: IGMP, TTL: mtraceTTL, Payload: m.Marshal()})
}

func (f *family) reportTrace(m *mtrace.Message) {
	if f.router.env.Traced == nil {
		return
	}
	known := func(a netip.Addr) netip.Addr {
		if a.IsUnspecified() {
			return netip.Addr{}
		}
		return a
	}
	var hops []status.Hop
	for _, h := range m.Hops {
		hop := status.Hop{Out: h.Out, In: known(h.In), Previous: known(h.Previous), Code: h.Code.String(), Shared: h.SourceBits == mtrace.AnySource, Threshold: h.Threshold}
		if h.Packets != mtrace.Unknown {
			hop.Packets = new(h.Packets)
		}
		hops = append(hops, hop)
	}
	f.router.env.Traced(m.ID, hops)
}
