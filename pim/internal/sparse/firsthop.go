package sparse

import (
	"cmp"
	"net/netip"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/register"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// A tunnel is the Register state of a source at its DR (4.4.1).
type tunnel struct {
	register.Machine
	source *source
	log    *tib.LinkLog // of the source's link
	// A router on the source's link that has yet to learn of the flow brings it
	// back there from the RP. To register that again would close a circle.
	registered history
	// early is where the flow went before its first Register. A packet that has waited
	// goes only there, or the RP would get it both ways and out of order.
	early mfib.Set
	joins mfib.Set // as of the last update

	// A flow that has sent its share of a second is not even punted for the
	// rest of it.
	rate   register.Limiter
	resume clock.Timer
	mark   uint64 // the route's counter when the pause began
}

// isFirstHop is CouldRegister(S,G), but for the Keepalive Timer. Nothing is
// registered to this router itself, to no route, or across a boundary.
func (s *source) isFirstHop() bool {
	g, toRP := s.group, &s.group.view.toRP
	switch {
	case !s.external() && (!s.path.Direct() || !g.m.dr.Has(s.path.Link.Iface)):
		return false
	case toRP.Local:
		return g.m.anycast.Get(g.rp.Addr) != nil
	}
	return toRP.Interface != "" && (toRP.Link == nil || !toRP.Link.Bounds(g.addr))
}

// registering reports whether the tunnel is in the olist.
func (s *source) registering() bool { return s.tunnel != nil && s.tunnel.State() == register.Join }

func (s *source) updateRegister() {
	switch could := s.kat.Running() && s.isFirstHop(); {
	case !could:
		s.closeTunnel()
	case s.tunnel == nil:
		t := &tunnel{source: s, log: s.path.Link.Log, early: s.inheritedOlist()}
		t.Init(s.group.m.Clock, t)
		t.resume.InitEntry(s.group.m.Clock, t.endPause)
		t.Update(true)
		s.tunnel = t
	default:
		// An RP that stops prunes its sources, and has no other way to say so.
		joins := s.joins.Joins()
		if !s.tunnel.joins.Minus(joins).Empty() {
			s.tunnel.Doubt()
		}
		s.tunnel.joins = joins
	}
}

func (s *source) closeTunnel() {
	if t := s.tunnel; t != nil {
		t.Update(false)
		t.resume.Stop()
		s.tunnel = nil
	}
}

func (s *source) rpChanged() {
	if s.tunnel != nil {
		s.tunnel.RPChanged()
	}
}

// send registers a packet, unless it has come back or the flow is over its rate.
func (t *tunnel) send(packet []byte) bool {
	s, m := t.source, t.source.group.m
	if t.registered.circled(packet) {
		return false
	}
	if t.rate.Allow(m.Clock.Now(), m.options.RegisterRate) {
		t.registered.add(packet, mfib.MaxHeld)
		t.transmit(&wire.Register{Packet: packet})
		return true
	}
	t.log.RefuseFor(s.group.addr, tib.RegisterLimit, s.addr, "it sends to "+s.group.addr.String()+" faster than register_rate")
	if !t.paused() {
		t.resume.Set(t.rate.Rest(m.Clock.Now()))
		s.update()
		t.mark = s.Usage().Packets
	}
	return false
}

func (t *tunnel) paused() bool { return t.resume.Running() }

// endPause counts the packets that were not punted, and punts again.
func (t *tunnel) endPause() {
	s := t.source
	t.log.Refused[tib.RegisterLimit] += max(s.Usage().Packets, t.mark) - t.mark
	t.resume.Stop()
	s.update()
}

func (t *tunnel) transmit(r *wire.Register) {
	g := t.source.group
	if !t.source.isFirstHop() {
		return // it has yet to hear that its path has changed
	}
	r.Border = t.source.external()
	if set := g.m.anycast.Get(g.rp.Addr); set != nil && g.rp.Local {
		g.m.relay(set, r, 0)
	} else if from := cmp.Or(g.m.RegisterSource, t.source.registersFrom().GlobalNear(t.source.addr), g.m.globalAddress()); from.IsValid() {
		g.m.Unicast(tib.Unicast{Body: r, From: from, To: g.rp.Addr})
	} else {
		g.m.Log.Limited("cannot register a source, as no interface has a global address")
	}
}

// globalAddress returns an address that an RP can answer, if any link has one.
func (m *Mode) globalAddress() netip.Addr {
	for l := range m.Links() {
		if a := l.Global(); a.IsValid() {
			return a
		}
	}
	return netip.Addr{}
}

// SendNullRegister implements register.Entry.
func (t *tunnel) SendNullRegister() { t.transmit(register.Null(t.source.addr, t.source.group.addr)) }

// TimedOut implements register.Entry.
func (t *tunnel) TimedOut() { t.source.update() }

func (m *Mode) receiveRegisterStop(msg *tib.Message, stop *wire.RegisterStop) {
	g := m.groups.Get(stop.Group.Prefix.Addr())
	switch {
	case g == nil:
	case msg.From != g.rp.Addr && !m.anycast.Get(g.rp.Addr).has(msg.From):
		msg.Log.RefuseFor(g.addr, tib.WrongRP, msg.From, "its Register-Stop is not from the RP of "+g.addr.String())
	case stop.Source.IsUnspecified():
		dirty.Each(m.Dirty(), "Register-Stop", &g.sources, (*source).registerStop)
	default:
		if s := g.source(stop.Source); s != nil {
			s.registerStop()
		}
	}
}

func (s *source) registerStop() {
	if t := s.tunnel; t != nil {
		t.registered = nil
		if t.RegisterStop(s.group.m.options.RegisterSuppression); t.paused() {
			t.endPause()
		}
		s.update()
	}
}
