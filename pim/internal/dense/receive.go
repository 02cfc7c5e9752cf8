package dense

import (
	"iter"
	"net/netip"

	"ramify/pim/internal/assert"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// This file takes each message to the machines of its flows. The flags of groups
// and sources, and the R bit of a metric, are ignored (4.7).

// JoinPrune implements tib.Mode. A Prune that is meant for another router makes
// state too: this one must override it, or know to graft later.
func (m *Mode) JoinPrune(l *tib.Link, from netip.Addr, msg *wire.JoinPrune, set *wire.GroupSet) {
	group, forUs := set.Group.Prefix.Addr(), l.Addressed(msg)
	if !m.serves(l) || !m.owns(group) {
		return
	}
	for _, s := range set.Prunes {
		f := m.ensure(l, flowKey{s.Addr, group})
		if f == nil {
			continue
		}
		if forUs {
			f.addressed(l, from)
			f.downstream.receivePrune(l, neighbor.Lifetime(msg.Holdtime))
		} else if f.remember(msg.Holdtime.Duration()); l == f.iif {
			f.upstream.seePrune()
		}
		f.update()
	}
	for f := range m.joined(l, set) {
		if forUs {
			f.addressed(l, from)
			f.downstream.clear(l)
		} else {
			f.upstream.seeJoin(l.Peer(msg.Upstream))
		}
		f.update()
	}
}

// joined yields the flows with state that a group set lists as joined.
func (m *Mode) joined(l *tib.Link, set *wire.GroupSet) iter.Seq[*flow] {
	return func(yield func(*flow) bool) {
		for _, s := range set.Joins {
			if f := m.find(l, flowKey{s.Addr, set.Group.Prefix.Addr()}); f != nil && !yield(f) {
				return
			}
		}
	}
}

// Receive implements tib.Part.
func (m *Mode) Receive(msg *tib.Message) bool {
	switch body := msg.Body.(type) {
	case *wire.Graft:
		return m.receiveGraft(msg, body)
	case *wire.GraftAck:
		return m.receiveGraftAck(msg, body)
	case *wire.Assert:
		return m.about(msg, body.Source, body.Group, func(f *flow) {
			f.contest(msg.Link, assert.Metric{Metric: body.Metric, Addr: msg.From}, f.refresh.assertTime(), false)
			f.update()
		})
	case *wire.StateRefresh:
		return !m.options.NoStateRefresh && m.about(msg, body.Source, body.Group, func(f *flow) { f.receiveStateRefresh(msg, body) })
	}
	return false
}

// concerns reports whether a message's group is one of the mode's, on that link.
func (m *Mode) concerns(msg *tib.Message, g wire.Group) bool {
	return m.serves(msg.Link) && g.Prefix.IsSingleIP() && m.owns(g.Prefix.Addr())
}

// about hands a message to its flow, and reports whether it concerns the mode.
func (m *Mode) about(msg *tib.Message, source netip.Addr, g wire.Group, receive func(*flow)) bool {
	if !m.concerns(msg, g) {
		return false
	}
	if f := m.ensure(msg.Link, flowKey{source, g.Prefix.Addr()}); f != nil {
		receive(f)
	}
	return true
}

// receiveGraft acknowledges the groups that are ours, also where there is no
// state: such a flow is flooded.
func (m *Mode) receiveGraft(msg *tib.Message, graft *wire.Graft) (concerned bool) {
	l, ack := msg.Link, wire.GraftAck{Upstream: msg.From, Holdtime: graft.Holdtime}
	for _, set := range graft.Groups {
		if !m.concerns(msg, set.Group) {
			continue
		}
		switch concerned = true; {
		case !l.Addressed((*wire.JoinPrune)(graft)) && msg.To.IsMulticast():
			return true
		case !l.Addressed((*wire.JoinPrune)(graft)):
			msg.Log.Refuse(tib.BadDestination, msg.From, "its Graft is meant for "+graft.Upstream.String())
			return true
		case l.Bounds(set.Group.Prefix.Addr()):
			msg.Log.Refused[tib.Boundary]++
			continue
		}
		ack.Groups = append(ack.Groups, set)
		for f := range m.joined(l, &set) {
			f.addressed(l, msg.From)
			f.downstream.clear(l)
			f.update()
		}
	}
	if len(ack.Groups) > 0 {
		l.JoinPrune.Unicast(msg.From, &ack)
	}
	return concerned
}

func (m *Mode) receiveGraftAck(msg *tib.Message, ack *wire.GraftAck) (concerned bool) {
	for _, set := range ack.Groups {
		if !m.concerns(msg, set.Group) {
			continue
		}
		concerned = true
		for f := range m.joined(msg.Link, &set) {
			f.upstream.graftAck(msg.Link.Peer(msg.From))
			f.update()
		}
	}
	return concerned
}
