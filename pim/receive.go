package pim

import (
	"errors"
	"net/netip"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/internal/packet/mtrace"
	"ramify/pim/internal/border"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// Receive processes a control packet. One that is invalid is counted and
// logged, and changes nothing else.
func (r *Router) Receive(now time.Time, p Packet) {
	port := r.port(p.Iface)
	if port == nil {
		return
	}
	r.at(now, func() {
		var why refusal
		f := r.families[inet.FamilyOf(p.Destination)]
		switch l := port.links[f.id]; {
		case p.Fragment != Fragment{} && l != nil && !l.passive && p.Protocol == PIM:
			why = l.receiveFragment(&p)
		case p.Fragment != Fragment{}:
			why = refusal{tib.Fragmented, "only a PIM neighbor's fragments are put together"}
		case p.Protocol == IGMP && l != nil && f.id == inet.IPv4 && mtrace.Is(p.Payload):
			why = l.receiveMtrace(&p)
		case p.Protocol == PIM && (!p.Destination.IsMulticast() || l != nil && !l.passive):
			why = f.receivePIM(port, &p)
		case l == nil && p.Protocol == membershipProtocol(f.id) && port.reporters[f.id].Machine != nil:
			why = port.receiveAsHost(&p)
		case l == nil || p.Protocol == PIM:
			port.log.Note(netip.Addr{}, tib.NotEnabled, p.Source, "that protocol does not run on the interface")
		case p.Protocol == AutoRP:
			why = l.receiveAutoRP(&p)
		case p.Protocol == membershipProtocol(l.family.id):
			why = l.receiveMembership(&p)
		default:
			why = refusal{tib.UnknownType, "its protocol is not one of " + l.family.id.String()}
		}
		if why != accepted {
			port.log.Refuse(why.reason, p.Source, why.detail)
		} else {
			port.hear(&p)
		}
	})
}

type refusal struct {
	reason tib.Refusal
	detail string
}

var accepted refusal

func unreadable(err error) refusal {
	switch {
	case errors.Is(err, wire.ErrChecksum), errors.Is(err, gmp.ErrChecksum), errors.Is(err, mtrace.ErrChecksum):
		return refusal{tib.BadChecksum, err.Error()}
	case errors.Is(err, wire.ErrUnknownType), errors.Is(err, wire.ErrVersion), errors.Is(err, gmp.ErrUnknownType):
		return refusal{tib.UnknownType, err.Error()}
	}
	return refusal{tib.Malformed, err.Error()}
}

func (f *family) receivePIM(port *port, p *Packet) refusal {
	msg, err := parsePIM(p)
	if err != nil {
		return unreadable(err)
	}
	l, reach := port.links[f.id], reachOf(msg, p.Destination)
	var why refusal
	switch {
	case reach != acrossRouters && (l == nil || l.passive):
		why = refusal{tib.NotEnabled, "PIM does not run where its " + messageName(msg) + " came in"}
	case reach == toAllRouters:
		why = l.checkRouter(p)
	default:
		why = checkUnicast(p)
	}
	if why != accepted {
		return why
	}
	if !f.consistent(msg) {
		return refusal{tib.Malformed, "it holds an address of the wrong family or kind"}
	}

	m := &tib.Message{Body: msg, From: p.Source, To: p.Destination, TTL: p.TTL, Link: f.linkOf(port), Log: port.log}
	if _, hello := msg.(*wire.Hello); !hello && reach != acrossRouters {
		n := l.Neighbor(p.Source)
		if reach == toNeighbor {
			n = l.NBR(p.Source)
		}
		if n == nil {
			l.Introduce()
			return refusal{tib.NotNeighbor, "no Hello came before its " + messageName(msg)} // RFC 5015 5.2
		}
		if b, ok := msg.(*wire.Bootstrap); ok && !l.directlyConnected(p.Source, b.BSR) {
			return refusal{tib.BadSource, "a Bootstrap must come from a directly connected router"}
		}
		m.From = n.Addr
	}

	port.received[messageName(msg)]++
	switch body := msg.(type) {
	case *wire.Hello:
		if !l.Receive(m.From, p.SourceMAC, body) {
			return refusal{tib.NeighborLimit, "the link has all the neighbors that it may"}
		}
	case *wire.JoinPrune:
		before := l.mappingRefusals()
		if l.receiveJoinPrune(m.From, body); l.Addressed(body) {
			l.asker.note(f.Clock.Now().Add(neighbor.Lifetime(body.Holdtime)), l.mappingRefusals() != before)
		}
	case *wire.Assert:
		if !l.defendSource(m.From, body) {
			f.dispatch(m)
		}
	case *wire.Election:
		l.watchFormerDF(m.From, body)
		f.dispatch(m)
	default:
		f.dispatch(m)
	}
	return accepted
}

func (f *family) linkOf(p *port) *tib.Link {
	if l := p.links[f.id]; l != nil {
		return &l.Link
	}
	return nil
}

// dispatch shows a message to every part, since a Graft may span modes. Each knows
// by itself whether the message is its own.
func (f *family) dispatch(m *tib.Message) {
	wanted := false
	for _, part := range f.parts {
		wanted = part.Receive(m) || wanted
	}
	if !wanted {
		m.Log.Refused[tib.NotEnabled]++
	}
}

func (l *link) receiveJoinPrune(from netip.Addr, m *wire.JoinPrune) {
	if n := l.NBR(m.Upstream); n != nil && !l.Addressed(m) {
		m.Upstream = n.Addr // some routers aim at a secondary address
	}
	for i := range m.Groups {
		set := &m.Groups[i]
		group := set.Group.Prefix
		if border.Wildcard(set) {
			l.family.sparse.Trees().JoinPrune(&l.Link, from, m, set)
			continue
		}
		if l.family.discovery.autoRP.Carries(group.Addr()) {
			continue // it is flooded, whatever a dense router asks
		}
		if _, mapped := l.family.RPs.Lookup(group.Addr()); !mapped && !l.family.sparse.Orphaned(group.Addr()) || !group.IsSingleIP() || !inet.Routable(group.Addr()) {
			if l.Addressed(m) {
				l.Log.RefuseFor(group.Addr(), tib.UnknownGroup, from, "no range routes "+group.String())
			}
			continue
		}
		if l.Bounds(group.Addr()) {
			l.Log.Refused[tib.Boundary]++
			continue
		}
		l.family.settle(group.Addr())
		for _, mode := range l.family.modes {
			mode.JoinPrune(&l.Link, from, m, set)
		}
	}
}
