package decode

import (
	"fmt"
	"net/netip"

	"ramify/internal/packet/inet"
	"ramify/pim/wire"
)

func (r *record) readPIM(d inet.Datagram) error {
	if len(d.Payload) > 0 {
		if r.Version = int(d.Payload[0] >> 4); r.Version == 2 {
			r.Type = wire.Type(d.Payload[0] & 0x0f).String()
		}
	}
	m, err := wire.Parse(d.Payload, d.Source, d.Destination)
	switch m := m.(type) {
	case *wire.Hello:
		r.body = newHello(m)
	case *wire.Register:
		r.body = newRegister(m, inet.FamilyOf(d.Source))
	case *wire.RegisterStop:
		r.body = registerStop{newGroup(m.Group), m.Source}
	case *wire.JoinPrune:
		r.body = newJoinPrune(m)
	case *wire.Graft:
		r.body = newJoinPrune((*wire.JoinPrune)(m))
	case *wire.GraftAck:
		r.body = newJoinPrune((*wire.JoinPrune)(m))
	case *wire.Bootstrap:
		r.body = newBootstrap(m)
	case *wire.CandidateRP:
		r.body = candidateRP{newRP(m.RP), convert(m.Groups, newGroup)}
	case *wire.Assert:
		r.body = assert{newGroup(m.Group), m.Source, m.RPT, metric(m.Metric)}
	case *wire.StateRefresh:
		r.body = newStateRefresh(m)
	case *wire.Election:
		r.body = newElection(m)
	}
	return err
}

// The fields that several PIM messages share.

type holdtime wire.Holdtime

func (h holdtime) String() string {
	if wire.Holdtime(h) == wire.HoldForever {
		return "forever"
	}
	return seconds(h).String()
}

type metric struct {
	Preference uint32 `json:"preference"`
	Cost       uint32 `json:"cost"`
}

func (m metric) String() string {
	if wire.Metric(m).Infinite() {
		return "infinite"
	}
	return fmt.Sprintf("%d/%d", m.Preference, m.Cost)
}

type group struct {
	Group      netip.Addr `json:"group"`
	MaskLen    int        `json:"mask_len"`
	Bidir      bool       `json:"bidir"`
	AdminScope bool       `json:"admin_scope"`
}

func newGroup(g wire.Group) group {
	return group{g.Prefix.Addr(), g.Prefix.Bits(), g.Bidir, g.AdminScope}
}

func (g group) String() string {
	return "group " + g.Group.String() + when(g.MaskLen != g.Group.BitLen(), fmt.Sprint("/", g.MaskLen)) +
		when(g.Bidir, " bidir") + when(g.AdminScope, " admin-scope")
}
