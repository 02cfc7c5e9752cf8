package autorp

import (
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/recent"
	"ramify/pim/internal/tib"
)

// The routers of a link take turns to send a datagram there, the highest address
// first, and one that has heard it there passes. So a LAN needs no Assert.
const (
	turn     = 50 * time.Millisecond
	maxTurns = 7
	// copyWindow is how long the same datagram is taken for a copy.
	copyWindow = 2 * time.Second
)

// A flood is the progress of one datagram.
type flood struct {
	begun bool
	heard mfib.Set // the links where another router has sent it
}

// floodOf knows a datagram by what no router changes.
func (a *Listener) floodOf(packet []byte, d *inet.Datagram) *flood {
	identification := packet[4:6]
	return a.floods.Get(recent.KeyOf(d.Source.AsSlice(), identification, d.Payload))
}

// flood sends on a datagram that came in on its RPF link.
func (a *Listener) flood(f *flood, in *tib.Link, m *message, packet []byte) {
	if f.begun && len(in.Neighbors()) > 1 {
		return
	}
	if f.begun { // with one router upstream, the source has sent it again
		f.heard = mfib.Set{}
	}
	f.begun = true
	if packet = inet.Hop(packet); packet == nil {
		return
	}
	for l := range a.Links() {
		if l == in || len(l.Neighbors()) == 0 && !l.Members.Filter(m.group).Any() {
			continue
		}
		t := new(clock.Timer)
		t.Init(a.Clock, func() {
			if a.Link(l.Iface) == l && !f.heard.Has(l.Iface) && !a.env.Bounded(l, m.source, m.group) {
				a.env.Transmit(l, packet)
			}
		})
		t.Set(a.wait(l))
	}
}

// wait returns the time until this router's turn on a link. The jitter parts
// routers whose turns would coincide because one got the datagram later.
func (a *Listener) wait(l *tib.Link) time.Duration {
	neighbors := l.Neighbors()
	if len(neighbors) == 0 {
		return 0
	}
	below, _ := slices.BinarySearchFunc(neighbors, l.Self(), func(n *neighbor.Neighbor, self netip.Addr) int { return n.Addr.Compare(self) })
	return time.Duration(min(len(neighbors)-below, maxTurns))*turn + a.Clock.Between(0, turn/2)
}
