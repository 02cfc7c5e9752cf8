package sparse

import (
	"net/netip"
	"time"

	"ramify/pim/internal/tib"
)

// A Directory shares an RP's sources with other RPs, as MSDP does.
type Directory interface {
	// Originate says whether a source that is this RP's own is active.
	Originate(source, group netip.Addr, active bool)
	// Carry offers a packet of such a source.
	Carry(source, group netip.Addr, packet []byte)
	// Recall asks for Announced again, for each source of a group, in a later turn.
	Recall(group netip.Addr)
}

// announcedFor is the least Keepalive Timer of an announced source. It outlasts two
// announcements that are lost.
const announcedFor = 210 * time.Second

// Announced has an RP with receivers join another RP's source. A packet that came with
// the news is as good as one in a Register (RFC 3618 8).
func (m *Mode) Announced(log *tib.LinkLog, addr, groupAddr netip.Addr, packet []byte) {
	m.Router.Settle(groupAddr)
	g := m.group(groupAddr)
	if g == nil || !g.seeksSources() {
		return
	}
	s := g.ensureFlowOf(&m.awaited, log, addr)
	if s == nil {
		return
	}
	s.restartKeepalive(max(m.options.Keepalive, announcedFor))
	if s.update(); packet != nil && !s.removed {
		s.decapsulate(&tib.Message{Log: log}, packet)
	}
}

func (g *group) seeksSources() bool { return g.view.toRP.Local && !g.view.sharedOlist().Empty() }

// followDirectory acts on a change of the group's view.
func (g *group) followDirectory() {
	seeks := g.seeksSources()
	if seeks && !g.sought && g.m.Directory != nil {
		g.m.Directory.Recall(g.addr)
	}
	g.sought = seeks
}

// originate tells the Directory of a change in whether the source is this RP's own.
func (s *source) originate() {
	m := s.group.m
	own := !s.removed && s.group.view.toRP.Local && s.kat.Running() && (s.dr.IsValid() || s.direct() || s.external())
	if own != s.originated && m.Directory != nil {
		s.originated = own
		m.Directory.Originate(s.addr, s.group.addr, own)
	}
}

func (s *source) carry(packet []byte) {
	if s.originated {
		s.group.m.Directory.Carry(s.addr, s.group.addr, packet)
	}
}
