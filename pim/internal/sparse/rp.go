package sparse

import (
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim/internal/register"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
	"ramify/pim/settings"
	"ramify/pim/wire"
)

// receiveRegister is packet_arrives_on_rp_tunnel (4.4.2), and RFC 4610 3. It stops
// the Registers of every group that has no RP here, but leaves bidir-ump its own.
func (m *Mode) receiveRegister(msg *tib.Message, r *wire.Register) bool {
	addr, groupAddr, err := register.Flow(r, inet.FamilyOf(msg.To))
	if err != nil {
		msg.Log.Refuse(tib.Malformed, msg.From, err.Error())
		return true
	}
	if mapping, _ := m.RPs.Lookup(groupAddr); mapping.Mode == rpset.BidirUMP {
		return false
	}
	g := m.ensureGroup(groupAddr)
	if g != nil {
		defer g.collect()
	}

	if g != nil && !g.rp.Local && register.IsRecall(r, msg.From, g.rp.Addr) {
		if s := g.source(addr); s != nil {
			s.rpChanged()
			s.update()
		}
		return true
	}

	stop := true
	if why, detail := m.checkRegister(msg, g); why != "" {
		msg.Log.RefuseFor(groupAddr, why, msg.From, "it registers a source of "+groupAddr.String()+detail)
	} else if s := g.ensureFlowOf(g.registerQuota(msg), msg.Log, addr); s != nil && s.heeds(msg.From, r) {
		stop = s.receiveRegister(msg, r)
		if set := m.anycast.Get(g.rp.Addr); set != nil && !set.has(msg.From) {
			m.relay(set, r, msg.TTL)
		}
	}
	if stop {
		m.Unicast(tib.Unicast{Body: register.Stop(addr, groupAddr), From: msg.To, To: msg.From})
	}
	return true
}

// recall has the DRs register again, for the sake of the RP that comes after this one.
func (g *group) recall() {
	for s := range g.sources.All() {
		if s.dr.IsValid() && g.rp.Local {
			g.m.Unicast(tib.Unicast{Body: register.Null(s.addr, g.addr), From: g.rp.Addr, To: s.dr})
		}
	}
}

// inheritance is how long after its start an RP takes over the flows of its former self.
const inheritance = 10 * time.Second

// inherits reports whether a packet on l may come for a Join that this RP sent before a crash.
// Its DR has had a Register-Stop, so nothing else would tell of the source for a minute.
func (s *source) inherits(l *tib.Link) bool {
	m := s.group.m
	return m.Clock.Now().Sub(0) < inheritance && s.group.rp.Local && l == s.path.Link && s.path.Neighbor.Link != nil && len(m.options.RegisterAccept) == 0
}

// registerQuota sets apart the sources of groups that have receivers, since the
// Registers of a flood come in on the same links as theirs.
func (g *group) registerQuota(msg *tib.Message) *tib.FlowQuota {
	if g.view.immediateOlist().Empty() {
		return &msg.Log.Flows
	}
	return &g.m.awaited
}

// checkRegister says why this router will not be the RP for a Register, if so.
func (m *Mode) checkRegister(msg *tib.Message, g *group) (why tib.Refusal, detail string) {
	if g == nil {
		return tib.UnknownGroup, ", which is in no sparse range"
	}
	set, allowed := m.anycast.Get(g.rp.Addr), m.options.RegisterAccept
	switch {
	case g.ssm():
		return tib.AnySource, ", which is source-specific" // 4.8.1
	case !g.rp.Local && msg.To == g.rp.Addr:
		return tib.WrongRP, " with " + msg.To.String() + ", which is not an address of this router"
	case !g.rp.Local || msg.To != g.rp.Addr && (!set.has(msg.To) || !set.has(msg.From)):
		return tib.WrongRP, " with " + msg.To.String() + ", but its RP is " + g.rp.Addr.String()
	case len(allowed) > 0 && !inet.Covers(allowed, msg.From) && !set.has(msg.From):
		return tib.NotAllowed, ", but is not in register_accept"
	case msg.Link != nil && msg.Link.Bounds(g.addr):
		return tib.Boundary, " across a boundary"
	}
	return "", ""
}

// receiveRegister reports whether to answer with a Register-Stop. At the RP,
// SwitchToSptDesired is always true, so that no flow stays in the control plane.
func (s *source) receiveRegister(msg *tib.Message, r *wire.Register) (stop bool) {
	m := s.group.m
	period := m.options.Keepalive
	s.dr = msg.From
	if s.sptBit || s.inheritedOlist().Empty() {
		period = max(period, 3*m.options.RegisterSuppression+settings.RegisterProbeTime) // erratum 5342
	}
	s.restartKeepalive(period)
	s.update()
	if !r.Null {
		s.carry(r.Packet)
		s.decapsulate(msg, r.Packet)
	}
	return s.sptBit && (s.handover == nil || r.Null) || s.inheritedOlist().Empty()
}

func (s *source) decapsulate(msg *tib.Message, packet []byte) {
	// The packets of a source on one of the RP's own links come by themselves.
	m, out := s.group.m, s.inheritedOlistRPT()
	switch {
	case out.Empty() || m.FIB.Overridden(s.Key()):
		msg.Log.Refused[tib.NoReceivers]++
		return
	case s.sptBit && s.handover == nil || s.direct() || s.handover == nil && s.lagging():
		msg.Log.Refused[tib.Overtaken]++
		return
	}
	if packet = register.Decapsulate(packet); packet == nil {
		msg.Log.Refuse(tib.BadTTL, msg.From, "the packet of "+s.Key().String()+" in its Register has no TTL to spare")
		return
	}
	if s.handover == nil {
		s.decapsulated.add(packet, longestLag)
		m.Forward(out, packet)
	} else if !s.handover.fromSharedTree(msg.Log, packet) {
		msg.Log.Refused[tib.Overtaken]++
	}
}
