package host

import (
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/port"
	"ramify/pim/wire"
)

// A peer is the rest of a Host's link, in a bubble of false time.
type peer struct {
	*testing.T
	host *Host
	in   chan []byte

	mu   sync.Mutex
	sent [][]byte
}

func (p *peer) Read(b []byte) (int, error) {
	if frame, open := <-p.in; open {
		return copy(b, frame), nil
	}
	return 0, io.EOF
}

func (p *peer) Write(frame []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sent = append(p.sent, frame)
	return len(frame), nil
}

func (p *peer) Close() error { close(p.in); return nil }

var addr = netip.MustParseAddr

func span(text string) packet.Set {
	r, _ := packet.ParseRange(text)
	return packet.Set{r}
}

func withHost(t *testing.T, c Config, groups string, test func(*peer)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		p := &peer{T: t, in: make(chan []byte)}
		c.Rate, c.Refresh, c.Family = 1e12, time.Minute, span(groups).Family()
		c.Address = addr([]string{"10.0.0.9", "fe80::9"}[c.Family])
		p.host = start(&port.Port{MTU: 1500}, c, p)
		labtest.Check(t, p.host.Subscribe(span(groups)))
		test(p)
		if !p.host.closed {
			labtest.Check(t, p.host.Abandon())
		}
	})
}

func (p *peer) query(q gmp.Query) {
	from, to := addr("10.0.0.1"), gmp.Destination(&q, inet.IPv4)
	p.in <- packet.Headers{Source: from, Destination: to, Protocol: inet.IGMP, TTL: 1}.Frame(gmp.Marshal(&q, from, to))
}

func (p *peer) pim(from string, m wire.Message) {
	to := addr("224.0.0.13")
	p.in <- packet.Headers{Source: addr(from), Destination: to, Protocol: inet.PIM, TTL: 1}.Frame(wire.Marshal(m, addr(from), to))
}

// said returns a line for each Hello, record and group set since the last call.
func (p *peer) said() (lines []string, messages int) {
	synctest.Wait()
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, frame := range p.sent {
		d, _ := inet.Parse(frame[packet.EtherLen:])
		if len(frame) > packet.EtherLen+1500 || d.TTL != 1 || d.RouterAlert == (d.Protocol == inet.PIM) {
			p.Errorf("a frame of %d bytes has TTL %d and router alert %v", len(frame), d.TTL, d.RouterAlert)
		}
		lines = append(lines, describe(p.T, d)...)
	}
	messages, p.sent = len(p.sent), nil
	return lines, messages
}

func describe(t *testing.T, d inet.Datagram) (lines []string) {
	t.Helper()
	if d.Protocol != inet.PIM {
		m, err := gmp.Parse(d.Payload, d.Source, d.Destination)
		labtest.Check(t, err)
		for _, r := range m.(*gmp.Report).Records {
			lines = append(lines, fmt.Sprintf("v%d %v %v %v", m.(*gmp.Report).Version, r.Type, r.Group, r.Sources))
		}
		return lines
	}
	m, err := wire.Parse(d.Payload, d.Source, d.Destination)
	if labtest.Check(t, err); m.Type() == wire.TypeHello {
		return []string{fmt.Sprint("hello ", *m.(*wire.Hello).Holdtime)}
	}
	jp := m.(*wire.JoinPrune)
	for _, set := range jp.Groups {
		for i, s := range slices.Concat(set.Joins, set.Prunes) {
			verb := map[bool]string{true: "join", false: "prune"}[i < len(set.Joins)]
			star := map[[2]bool]string{{true, true}: "*", {false, false}: "S"}[[2]bool{s.Wildcard, s.RPT}]
			lines = append(lines, fmt.Sprintf("%s %s=%v %v at %v for %d", verb, star, s.Addr, set.Group.Prefix.Addr(), jp.Upstream, jp.Holdtime))
		}
	}
	return lines
}

func (p *peer) expect(want ...string) {
	p.Helper()
	if got, _ := p.said(); !slices.Equal(got, want) {
		p.Errorf("it said:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestAMemberReportsChangesAndAnswersQueries(t *testing.T) {
	withHost(t, Config{Protocol: Newest}, "239.0.0.1+2", func(p *peer) {
		p.expect("v3 TO_EX 239.0.0.1 []", "v3 TO_EX 239.0.0.2 []")
		labtest.Check(p, p.host.Subscribe(span("239.0.0.2+2")))
		p.expect("v3 TO_IN 239.0.0.1 []", "v3 TO_EX 239.0.0.3 []")
		time.Sleep(time.Minute)
		p.expect("v3 TO_EX 239.0.0.2 []", "v3 TO_EX 239.0.0.3 []") // once more, but not what it has left
		p.query(gmp.Query{Version: gmp.V3})
		p.expect("v3 IS_EX 239.0.0.2 []", "v3 IS_EX 239.0.0.3 []")
		p.query(gmp.Query{Version: gmp.V3, Group: addr("239.0.0.1")})
		p.query(gmp.Query{Version: gmp.V3, Group: addr("239.0.0.2")})
		p.query(gmp.Query{Version: gmp.V3, Group: addr("239.0.0.3"), Sources: []netip.Addr{addr("10.1.1.1")}})
		p.expect("v3 IS_EX 239.0.0.2 []", "v3 IS_IN 239.0.0.3 [10.1.1.1]")
	})
}

func TestAMemberNamesItsSources(t *testing.T) {
	withHost(t, Config{Protocol: Newest, Sources: span("10.1.1.1+2")}, "232.0.0.1", func(p *peer) {
		p.expect("v3 ALLOW 232.0.0.1 [10.1.1.1 10.1.1.2]")
		p.query(gmp.Query{Version: gmp.V3})
		p.query(gmp.Query{Version: gmp.V3, Group: addr("232.0.0.1"), Sources: []netip.Addr{addr("10.1.1.3")}})
		p.query(gmp.Query{Version: gmp.V3, Group: addr("232.0.0.1"), Sources: []netip.Addr{addr("10.1.1.2"), addr("10.1.1.3")}})
		p.expect("v3 IS_IN 232.0.0.1 [10.1.1.1 10.1.1.2]", "v3 IS_IN 232.0.0.1 [10.1.1.2]")
		labtest.Check(p, p.host.Close())
		p.expect("v3 BLOCK 232.0.0.1 [10.1.1.1 10.1.1.2]")
	})
}

func TestAMemberFollowsAnOlderQuerierForAWhile(t *testing.T) {
	withHost(t, Config{Protocol: Newest}, "239.0.0.1", func(p *peer) {
		time.Sleep(time.Minute)
		p.said()
		p.query(gmp.Query{Version: gmp.V2})
		p.query(gmp.Query{Version: gmp.V3})
		p.expect("v2 IS_EX 239.0.0.1 []", "v2 IS_EX 239.0.0.1 []")
		time.Sleep(olderQuerierTimeout)
		p.query(gmp.Query{Version: gmp.V3})
		p.query(gmp.Query{Version: gmp.V1})
		p.expect("v3 IS_EX 239.0.0.1 []", "v1 IS_EX 239.0.0.1 []")
		labtest.Check(p, p.host.Close())
		p.expect()
	})
}

func TestLongListsFillTheirMessages(t *testing.T) {
	for _, c := range []struct {
		Config
		groups          string
		lines, messages int
	}{
		{Config{Protocol: Newest}, "239.0.0.0+1830", 1830, 10},
		{Config{Protocol: Newest}, "ff05::+720", 720, 10},
		{Config{Protocol: Older}, "ff05::+7", 7, 7},
		{Config{Protocol: Newest, Sources: span("fd00::+100")}, "ff35::+2", 4, 4},
		{Config{Protocol: PIM, Upstream: addr("10.0.0.1"), RP: addr("10.9.9.9")}, "239.0.0.0+720", 1 + 720, 1 + 10},
		{Config{Protocol: PIM, Upstream: addr("fe80::1"), Sources: span("fd00::+100")}, "ff35::+2", 1 + 200, 1 + 4},
	} {
		withHost(t, c.Config, c.groups, func(p *peer) {
			if lines, messages := p.said(); len(lines) != c.lines || messages != c.messages {
				p.Errorf("%s took %d lines in %d messages", c.groups, len(lines), messages)
			}
		})
	}
}

func hello(generation, priority uint32) *wire.Hello {
	return &wire.Hello{GenerationID: &generation, DRPriority: &priority, Holdtime: new(wire.Holdtime(200))}
}

func TestARouterJoinsThroughTheDRAndThenTheDF(t *testing.T) {
	const join, prune = "join *=10.9.9.9 239.0.0.1 at 10.0.0.%d for 210", "prune *=10.9.9.9 239.0.0.1 at 10.0.0.%d for 210"
	at := fmt.Sprintf
	withHost(t, Config{Protocol: PIM, RP: addr("10.9.9.9")}, "239.0.0.1", func(p *peer) {
		if p.expect("hello 105"); !p.host.Asked().IsZero() {
			p.Error("it has asked nobody yet")
		}
		p.pim("10.0.0.1", hello(1, 5))
		p.pim("10.0.0.2", hello(1, 1))
		p.pim("10.0.0.1", hello(1, 5))
		p.expect("hello 105", at(join, 1), "hello 105")
		p.pim("10.0.0.2", &wire.Election{Subtype: wire.Winner, RPA: addr("10.8.8.8")})
		p.pim("10.0.0.2", &wire.Election{Subtype: wire.Offer, RPA: addr("10.9.9.9")})
		p.expect()
		p.pim("10.0.0.1", &wire.Election{Subtype: wire.Pass, RPA: addr("10.9.9.9"), Target: addr("10.0.0.2")})
		p.expect(at(prune, 1), at(join, 2))
		p.pim("10.0.0.2", hello(2, 1)) // it has restarted
		p.expect("hello 105", at(join, 2))
		p.pim("10.0.0.2", &wire.Hello{Holdtime: new(wire.Holdtime(0))})
		p.expect(at(prune, 2), at(join, 1))
		labtest.Check(p, p.host.Close())
		p.expect(at(prune, 1), "hello 0")
	})
}

func TestARouterRefreshesAndOverrides(t *testing.T) {
	const join = "join S=10.1.1.1 232.0.0.1 at 10.0.0.1 for 210"
	withHost(t, Config{Protocol: PIM, Sources: span("10.1.1.1"), Upstream: addr("10.0.0.1")}, "232.0.0.1", func(p *peer) {
		p.expect("hello 105", join)
		time.Sleep(61 * time.Second)
		if lines, _ := p.said(); !slices.Equal(slices.Sorted(slices.Values(lines)), []string{"hello 105", "hello 105", join}) {
			p.Errorf("in a minute it said %q", lines)
		}
		for _, c := range [][2]string{{"10.0.0.2", "232.0.0.1/32"}, {"10.0.0.1", "232.0.0.2/32"}, {"10.0.0.1", "232.0.0.1/32"}} {
			set := wire.GroupSet{Group: wire.Group{Prefix: netip.MustParsePrefix(c[1])}, Prunes: []wire.Source{{Addr: addr("10.1.1.1")}}}
			p.pim("10.0.0.3", &wire.JoinPrune{Upstream: addr(c[0]), Groups: []wire.GroupSet{set}})
		}
		p.expect(join)
	})
}

func TestOnlyClaimedAddressesAreAnsweredFor(t *testing.T) {
	withHost(t, Config{Claims: span("10.0.0.20+2")}, "239.0.0.1", func(p *peer) {
		p.host.port.Prefixes = []netip.Prefix{netip.MustParsePrefix("10.0.0.21/24")}
		for _, last := range []byte{9, 19, 20, 21, 22} {
			p.in <- slices.Concat(packet.Ether(inet.MAC{}, inet.MAC{}, etherARP), arpStart, []byte{arpRequest}, make([]byte, 16), []byte{10, 0, 0, last})
		}
		if synctest.Wait(); len(p.sent) != 2 || p.sent[0][31] != 9 || p.sent[1][31] != 20 {
			p.Errorf("it answered %x", p.sent)
		}
	})
}

func FuzzNoFrameUpsetsAHost(f *testing.F) {
	from, to := addr("10.0.0.1"), addr("224.0.0.13")
	f.Add(packet.Headers{Source: from, Destination: to, Protocol: inet.PIM}.Frame(wire.Marshal(hello(1, 1), from, to)))
	f.Add(packet.Headers{Source: from, Destination: to, Protocol: inet.IGMP}.Frame(gmp.Marshal(&gmp.Query{Version: gmp.V3}, from, to)))
	f.Add(append(packet.Ether(inet.MAC{}, inet.MAC{}, etherARP), arpStart...))
	f.Fuzz(func(t *testing.T, frame []byte) {
		for _, groups := range []string{"239.0.0.1", "ff05::1"} {
			for _, protocol := range []Protocol{Newest, PIM} {
				withHost(t, Config{Protocol: protocol}, groups, func(p *peer) {
					p.in <- frame
					labtest.Check(p, p.host.Close())
				})
			}
		}
	})
}
