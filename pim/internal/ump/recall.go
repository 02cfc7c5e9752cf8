package ump

import (
	"net/netip"

	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/register"
	"ramify/pim/internal/tib"
)

// An RP that joins no source has no way to undo a Register-Stop, so a group's first member
// would wait for the next Null-Register. Instead the RP notes whom it has stopped, and sends
// each a Null-Register of its own. Ramify then registers again; other routers refuse it.

// mostStopped bounds those notes. Further sources wait as the draft has them.
const mostStopped = 1 << 16

type stoppedSources struct {
	byGroup map[netip.Addr]*ordered.Map[netip.Addr, *stoppedSource]
	count   int
}

type stoppedSource struct {
	source, group, dr, rp netip.Addr
	expiry                clock.Timer
}

func (m *Mode) noteStopped(msg *tib.Message, source, group netip.Addr) {
	var s *stoppedSource
	if sources := m.stopped.byGroup[group]; sources != nil {
		s = sources.Get(source)
	}
	if s == nil {
		if m.stopped.count == mostStopped {
			return
		}
		if m.stopped.byGroup[group] == nil {
			m.stopped.byGroup[group] = new(ordered.Map[netip.Addr, *stoppedSource])
		}
		s = &stoppedSource{source: source, group: group}
		s.expiry.InitPatient(m.Clock, func() { m.forgetStopped(s) })
		m.stopped.byGroup[group].Set(source, s)
		m.stopped.count++
	}
	s.dr, s.rp = msg.From, msg.To
	s.expiry.Set(m.options.RegisterSuppression * 3 / 2)
}

func (m *Mode) forgetStopped(s *stoppedSource) {
	s.expiry.Stop()
	m.stopped.count--
	sources := m.stopped.byGroup[s.group]
	if sources.Delete(s.source); sources.Len() == 0 {
		delete(m.stopped.byGroup, s.group)
	}
}

// recall asks for the Registers of a group that is wanted now.
func (m *Mode) recall(group netip.Addr) {
	if sources := m.stopped.byGroup[group]; sources != nil {
		dirty.Each(m.Dirty(), "recall", sources, func(s *stoppedSource) {
			m.forgetStopped(s)
			m.Unicast(tib.Unicast{Body: register.Null(s.source, group), From: s.rp, To: s.dr})
		})
	}
}
