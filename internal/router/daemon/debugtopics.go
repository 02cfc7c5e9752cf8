package daemon

import (
	"net/netip"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/pim"
	"ramify/pim/wire"
)

func alone(group netip.Addr) netip.Prefix { return netip.PrefixFrom(group, group.BitLen()) }

// topicOf returns what a message is about.
func topicOf(p *pim.Packet) (topic api.Topic, groups []netip.Prefix) {
	if p.Protocol == pim.PIM {
		m, _ := wire.Parse(p.Payload, p.Source, p.Destination) // one that cannot be read is about nothing
		return topicOfPIM(m)
	}
	m, _ := gmp.Parse(p.Payload, p.Source, p.Destination) // likewise
	switch m := m.(type) {
	case *gmp.Query:
		return api.OfMembers, []netip.Prefix{alone(m.Group)}
	case *gmp.Report:
		for _, r := range m.Records {
			groups = append(groups, alone(r.Group))
		}
		return api.OfMembers, groups
	}
	return api.OfOthers, nil
}

func topicOfPIM(m wire.Message) (topic api.Topic, groups []netip.Prefix) {
	switch m := m.(type) {
	case *wire.Hello:
		return api.OfNeighbors, nil
	case *wire.Election:
		return api.OfDFs, nil
	case *wire.Bootstrap:
		for _, r := range m.Ranges {
			groups = append(groups, r.Group.Prefix)
		}
		return api.OfRPs, groups
	case *wire.CandidateRP:
		for _, g := range m.Groups {
			groups = append(groups, g.Prefix)
		}
		return api.OfRPs, groups
	case *wire.JoinPrune:
		for _, set := range m.Groups {
			groups = append(groups, set.Group.Prefix)
		}
		return api.OfJoins, groups
	case *wire.Graft:
		return topicOfPIM((*wire.JoinPrune)(m))
	case *wire.GraftAck:
		return topicOfPIM((*wire.JoinPrune)(m))
	case *wire.StateRefresh:
		return api.OfJoins, []netip.Prefix{m.Group.Prefix}
	case *wire.Assert:
		return api.OfAsserts, []netip.Prefix{m.Group.Prefix}
	case *wire.RegisterStop:
		return api.OfRegisters, []netip.Prefix{m.Group.Prefix}
	case *wire.Register:
		inner, _ := inet.Parse(m.Packet)
		return api.OfRegisters, []netip.Prefix{alone(inner.Destination)}
	}
	return api.OfOthers, nil
}

// topicOfField tells a line of the log by the first of its fields that has a topic.
var topicOfField = map[string]api.Topic{
	"why": api.OfRefusals, "neighbor": api.OfNeighbors, "rpa": api.OfDFs, "df": api.OfDFs, "group": api.OfMembers,
	"groups": api.OfRPs, "zone": api.OfRPs, "ranges": api.OfRPs,
}
