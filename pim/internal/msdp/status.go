package msdp

import (
	"cmp"
	"net/netip"
	"slices"

	format "ramify/internal/packet/msdp"
	"ramify/pim/internal/tib"
	"ramify/pim/status"
)

// refusals are the latest flows that a peer has announced in vain.
type refusals struct {
	flows [64]format.Entry
	why   [64]tib.Refusal
	next  int
}

func (r *refusals) find(flow format.Entry) int { return slices.Index(r.flows[:], flow) }

func (r *refusals) note(flow format.Entry, why tib.Refusal) {
	i := r.find(flow)
	if i < 0 {
		i, r.next = r.next, (r.next+1)%len(r.flows)
	}
	r.flows[i], r.why[i] = flow, why
}

func (p *peer) state() string {
	switch {
	case p.up:
		return status.Established
	case p.listens():
		return "listening"
	}
	return "connecting"
}

// Peers describes the sessions.
func (s *Speaker) Peers() (list []status.Peer) {
	for _, p := range s.peers {
		row := status.Peer{
			Address: p.Address, Local: p.Local, State: p.state(), Problem: p.problem, Uptime: status.SecondsOf(s.Clock.Since(p.since)),
			MeshGroup: p.MeshGroup, Sources: p.entries.Len(), Limit: p.Limit, Resets: p.resets, Received: p.received, Sent: p.sent,
			Refused: map[string]uint64{},
		}
		for why, n := range p.log.Refused {
			row.Refused[string(why)] = n
		}
		list = append(list, row)
	}
	return list
}

// Entries describes up to n of the cache, from a place on.
func (s *Speaker) Entries(from, n int) (list []status.SourceActive) {
	for i := from; i < min(from+n, s.entries.Len()) && len(s.peers) > 0; i++ {
		e := s.entries.At(i)
		row := status.SourceActive{Source: e.source, Group: e.group, RP: e.rp, Uptime: status.SecondsOf(s.Clock.Since(e.since))}
		if e.from != nil {
			row.Peer, row.Expires = e.from.Address, status.SecondsOf(e.timer.Remaining())
		}
		list = append(list, row)
	}
	return list
}

// Flow says how each peer bears on a flow.
func (s *Speaker) Flow(source, group netip.Addr) (list []status.FlowPeer) {
	announcers := map[*peer]bool{}
	if set := s.groups[group]; set != nil {
		for i := range set.Len() {
			announcers[set.At(i).from] = announcers[set.At(i).from] || set.At(i).source == source
		}
	}
	for _, p := range s.peers {
		row := status.FlowPeer{Address: p.Address, Announces: announcers[p], Withheld: p.withholds(source, group)}
		if !p.up {
			row.Down = cmp.Or(p.problem, "it is "+p.state())
		}
		switch i := p.refusals.find(format.Entry{Source: source, Group: group}); {
		case row.Announces:
		case !p.In.Passes(source, group):
			row.Refused = string(filtered)
		case i >= 0 && p.refusals.why[i] != filtered:
			row.Refused = string(p.refusals.why[i])
		}
		list = append(list, row)
	}
	return list
}
