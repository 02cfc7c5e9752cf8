package ump

import (
	"net/netip"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/register"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// receiveRegister is the capable RP of section 11, which has no route for a source.
// It reports whether the Register is sound and its group the mode's.
func (m *Mode) receiveRegister(msg *tib.Message, reg *wire.Register) bool {
	source, addr, err := register.Flow(reg, inet.FamilyOf(msg.To))
	r, g := m.rootOf(addr), m.groups[addr]
	if err != nil || r == nil {
		return false
	}
	if register.IsRecall(reg, msg.From, r.path.Addr) {
		if g != nil && g.flows.Get(source) != nil {
			g.flows.Get(source).register.RPChanged()
			g.flows.Get(source).update()
		}
		return true
	}
	why, detail := r.checkRegister(msg, addr)
	if why != "" {
		msg.Log.RefuseFor(addr, why, msg.From, "its Register for "+addr.String()+" "+detail)
	}
	if why != "" || g == nil || g.out.Empty() {
		m.Unicast(tib.Unicast{Body: register.Stop(source, addr), From: msg.To, To: msg.From})
		if why == "" {
			m.noteStopped(msg, source, addr)
		}
		if why == "" && !reg.Null {
			msg.Log.Refused[tib.NoReceivers]++
		}
	} else if !reg.Null && !m.FIB.Overridden(mfib.GroupKey(source, addr)) {
		g.decapsulate(msg, source, reg.Packet)
	}
	return true
}

// checkRegister says why this router will not be the RP for a Register, if so.
func (r *root) checkRegister(msg *tib.Message, group netip.Addr) (why tib.Refusal, detail string) {
	switch allowed := r.m.options.RegisterAccept; {
	case !r.path.Local || msg.To != r.path.Addr:
		return tib.WrongRP, "went to " + msg.To.String() + ", not to the router that has " + r.path.Addr.String()
	case len(allowed) > 0 && !inet.Covers(allowed, msg.From):
		return tib.NotAllowed, "is from outside register_accept"
	case msg.Link != nil && msg.Link.Bounds(group):
		return tib.Boundary, "crossed a boundary"
	}
	return "", ""
}

func (g *group) decapsulate(msg *tib.Message, source netip.Addr, packet []byte) {
	if packet = register.Decapsulate(packet); packet == nil {
		msg.Log.Refuse(tib.BadTTL, msg.From, "its Register for "+g.addr.String()+" holds a packet with no TTL to spare")
		return
	}
	g.decapsulated++
	if out := g.tree.published.UMP.Beyond(source, g.out); !out.Empty() {
		g.root.m.Forward(out, packet)
	}
}
