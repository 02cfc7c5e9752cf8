package joinprune

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/pim/internal/clock"
	"ramify/pim/settings"
	"ramify/pim/wire"
)

// A transcript is the routers of a link, as far as an outbox needs them.
type transcript struct {
	Routers
	lines []string
}

func (t *transcript) Send(m wire.Message) {
	body, ok := m.(*wire.JoinPrune)
	if !ok {
		body = (*wire.JoinPrune)(m.(*wire.Graft))
	}
	set := body.Groups[0]
	t.lines = append(t.lines, fmt.Sprintf("%v %ds +%d -%d", m.Type(), body.Holdtime, len(set.Joins), len(set.Prunes)))
}

func TestTheLastWordOnAFlowIsTheOneSent(t *testing.T) {
	c, sent := clock.New(1), &transcript{}
	l := NewLink(c, 0, sent, settings.JoinPruneInterval, 1500)
	l.Unicast = func(_ netip.Addr, m wire.Message) { sent.Send(m) }
	p, group := Peer{l, netip.MustParseAddr("10.0.0.1")}, wire.Group{Prefix: netip.MustParsePrefix("239.1.1.1/32")}
	source := func(n byte) wire.Source { return wire.Source{Addr: netip.AddrFrom4([4]byte{10, 1, 1, n})} }

	p.Graft(group, source(1))
	p.SendFor(100, Prune, group, source(2))
	p.SendFor(180, Prune, group, source(3))
	p.Graft(group, source(2))
	p.Graft(group, source(4))
	p.SendFor(180, Prune, group, source(1))
	p.Send(Join, group, source(5))
	c.Advance(c.Now().Add(time.Second))
	if want := []string{"graft 0s +2 -0", "join-prune 180s +0 -2", "join-prune 210s +1 -0"}; !slices.Equal(sent.lines, want) {
		t.Errorf("sent %q, want %q", sent.lines, want)
	}
}
