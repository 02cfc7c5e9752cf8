package e2e

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"
	"github.com/vishvananda/netlink"

	"ramify/internal/lab"
	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
	"ramify/pim/wire"
)

// A forgery is a control message with the headers that a test chooses.
type forgery struct {
	inet.Datagram
	mac inet.MAC
	pim wire.Message
	gmp gmp.Message
}

func forgePIM(from netip.Addr, m wire.Message) forgery {
	return forgery{Datagram: inet.Datagram{Source: from, Protocol: inet.PIM, TTL: 1}, pim: m}.to(wire.AllRouters(from))
}

func forgeReport(from, group netip.Addr) forgery {
	d := inet.Datagram{Source: from, Protocol: inet.IGMP, TTL: 1}
	if from.Is6() {
		d.Protocol, d.RouterAlert = inet.ICMPv6, true
	}
	return forgery{Datagram: d, gmp: &gmp.Report{Version: gmp.V2, Records: []gmp.Record{{Type: gmp.IsExclude, Group: group}}}}.to(group)
}

func (f forgery) to(a netip.Addr) forgery { f.Destination, f.mac = a, inet.GroupMAC(a); return f }
func (f forgery) via(m inet.MAC) forgery  { f.mac = m; return f }
func (f forgery) ttl(n uint8) forgery     { f.TTL = n; return f }
func (f forgery) unalerted() forgery      { f.RouterAlert = false; return f }

func (f forgery) frame(from *lab.Port) []byte {
	if f.pim != nil {
		f.Payload = wire.Marshal(f.pim, f.Source, f.Destination)
	} else if f.gmp != nil {
		f.Payload = gmp.Marshal(f.gmp, f.Source, f.Destination)
	}
	if f.RouterAlert { // in a hop-by-hop header
		f.Protocol, f.Payload = 0, append([]byte{byte(f.Protocol), 0, 5, 2, 0, 0, 1, 0}, f.Payload...)
	}
	etherType := []string{"\x08\x00", "\x86\xdd"}[inet.FamilyOf(f.Source)]
	return slices.Concat(f.mac[:], from.MAC[:], []byte(etherType), f.Header(len(f.Payload)), f.Payload)
}

func TestUntrustedPacketsAreCountedAndChangeNothing(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, served, group := single(t), labtest.Group(f, 1), labtest.Group(f, 2)
		host, self, rp := l.Node("h2").Port("b"), l.Node("r1").Port("b"), l.Node("r1").Loopback(f)
		from, far := host.Primary(f), l.Node("h1").Port("a").Addr(f)
		r := labtest.Start(t, l.Node("r1"), iface("a")+iface("b", fmt.Sprintf("neighbors = %q", from))+sparseAt(l.Node("r1"), f)+
			fmt.Sprintf("[sparse]\nregister_accept = %q\n", far))
		s, at := labtest.Sender(t, l.Node("h1"), served), labtest.Join(t, l.Node("h2"), served)
		labtest.ExactlyOnce(t, s, at)

		hello := &wire.Hello{Holdtime: new(wire.HoldForever), DRPriority: new(uint32(0))}
		join := &wire.JoinPrune{Upstream: self.Primary(f), Holdtime: 210, Groups: []wire.GroupSet{{
			Group: wire.Group{Prefix: hostPrefix(group)}, Joins: []wire.Source{{Addr: rp, Sparse: true, Wildcard: true, RPT: true}},
		}}}
		inner := inet.Datagram{Source: far.Next(), Destination: group, Protocol: inet.UDP, TTL: 9}
		register := &wire.Register{Packet: append(inner.Header(8), 0, 1, 0, 1, 0, 8, 0, 0)}
		refused := map[string][]forgery{
			"bad_ttl":         {forgePIM(from, hello).ttl(2)},
			"bad_mac":         {forgePIM(from, hello).via(self.MAC)},
			"bad_source":      {forgePIM(self.Primary(f), hello), forgePIM(served, hello), forgeReport(far, group)},
			"bad_destination": {forgePIM(from, hello).to(self.Primary(f)).via(self.MAC), forgePIM(from, register), forgeReport(from, group).to(far)},
			"not_neighbor":    {forgePIM(from, join), forgePIM(from, &wire.Bootstrap{BSR: host.Addr(f)})},
			"not_allowed":     {forgePIM(from.Next().Next(), hello), forgePIM(host.Addr(f), register).to(rp).via(self.MAC).ttl(64)},
		}
		if f == inet.IPv4 {
			refused["bad_ttl"] = append(refused["bad_ttl"], forgeReport(from, group).ttl(2))
		} else {
			refused["no_router_alert"] = []forgery{forgeReport(from, group).unalerted()}
			check(t, host.Inject(forgeReport(from, group).ttl(2).frame(host))) // which the socket's filter drops
		}
		want := labtest.Counters(t, r, "b").Control.Refused
		for counter, list := range refused {
			for _, p := range list {
				check(t, host.Inject(p.frame(host)))
				want[counter]++
			}
		}
		if lab.Await("the counters", func() bool { return cmp.Equal(labtest.Counters(t, r, "b").Control.Refused, want) }) != nil {
			t.Errorf("refused (-want +got):\n%s", cmp.Diff(want, labtest.Counters(t, r, "b").Control.Refused))
		}
		hasGroup := func(route status.Route) bool { return route.Groups == hostPrefix(group) }
		if route, made := lab.Find(r, api.Routes, hasGroup); made || len(lab.Show(r, api.Neighbors)) > 0 {
			t.Errorf("it has the route %+v and the neighbors %+v", route, lab.Show(r, api.Neighbors))
		}
		labtest.ExactlyOnce(t, s, at)

		// Without their faults the same messages count.
		check(t, host.Inject(forgePIM(from, hello).frame(host), forgePIM(from, join).frame(host), forgeReport(from, group).frame(host)))
		allowed := l.Node("h1").Port("a")
		check(t, allowed.Inject(forgePIM(far, register).to(rp).via(l.Node("r1").Port("a").MAC).ttl(64).frame(allowed)))
		labtest.AwaitRow(t, r, api.Neighbors, "the neighbor", func(n status.Neighbor) bool { return n.Address == from })
		labtest.AwaitMember(t, r, group)
		labtest.AwaitRow(t, r, api.Routes, "the registered source", func(route status.Route) bool { return hasGroup(route) && route.Source == inner.Source })
	})
}

// hostile would clear a terminal, forge a line of a log and reverse the rest.
const hostile = "\x1b[2J\u009b2J\x7f\r\nlevel=ERROR msg=forged\u202e\xff"

func wantHarmless(t *testing.T, what, text, mention string) {
	t.Helper()
	if !utf8.ValidString(text) || strings.ContainsFunc(text, func(c rune) bool { return c != '\n' && !unicode.IsPrint(c) }) ||
		strings.Contains(text, "\nlevel=ERROR") || !strings.Contains(text, mention) {
		t.Errorf("%s lacks %q or is unsafe:\n%q", what, mention, text)
	}
}

// The text comes in a Hello's option, in data, in a message that cannot be read,
// in a file that is reloaded, and in the name of the device towards the RP.
func TestNoTextFromOutsideReachesALogOrATerminal(t *testing.T) {
	const device, shown = "x\x1b[2J\u009b\u202e", "x?[2J??"
	l, group, rp := single(t), labtest.Group(inet.IPv4, 1), netip.MustParseAddr("192.0.2.1")
	n, host := l.Node("r1"), l.Node("h2").Port("b")
	veth := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: device}, PeerName: "peer"}
	check(t, n.Netlink.LinkAdd(veth))
	check(t, n.Netlink.LinkSetUp(veth))
	check(t, n.Netlink.LinkSetUp(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: veth.PeerName}}))
	route := linkRoute(rp, n.Port("a"))
	route.LinkIndex, route.Scope, route.Gw, route.Flags = veth.Index, netlink.SCOPE_UNIVERSE, rp.Next().AsSlice(), int(netlink.FLAG_ONLINK)
	check(t, n.Netlink.RouteAdd(route))
	r := labtest.Start(t, n, n.Interfaces()+labtest.Range(inet.IPv4, "bidir", rp)+metricsOn("127.0.0.1:9760"))
	labtest.AwaitRow(t, r, api.Ranges, "the way to the RP", func(r status.Range) bool { return r.Path.Interface != "" })

	from := host.Addr(inet.IPv4)
	hello := forgePIM(from, &wire.Hello{Other: []wire.Option{{Type: 65001, Value: []byte(hostile)}}})
	unreadable := forgery{Datagram: inet.Datagram{Source: from, Protocol: inet.PIM, TTL: 1, Payload: []byte("\x20\x00" + hostile)}}.to(hello.Destination)
	data := forgery{Datagram: inet.Datagram{Source: from, Protocol: inet.UDP, TTL: 9, Payload: []byte(hostile)}}.to(group)
	frames := [][]byte{hello.frame(host), unreadable.frame(host), data.frame(host)}
	trace := startTrace(t, r, "-n 3")
	check(t, host.Inject(frames...))
	check(t, trace.Wait(lab.Patience))
	wantHarmless(t, "trace", trace.Log(), group.String())
	labtest.Await(t, "a refusal", func() bool { return strings.Contains(r.Log(), "refused a message") })

	var capture bytes.Buffer
	check(t, lab.WritePcap(&capture, []lab.Frame{{Bytes: frames[0]}, {Bytes: frames[1]}}))
	file := filepath.Join(t.TempDir(), "pcap")
	check(t, os.WriteFile(file, capture.Bytes(), 0o644))
	wantHarmless(t, "decode", ramify(t, "decode", file), "65001")
	wantHarmless(t, "decode --json", ramify(t, "decode", "--json", file), "65001")

	for line, mention := range map[string]string{
		"show neighbors": from.String(), "show neighbors --json": from.String(), "show rp": shown, "show rp --json": shown,
		"show mroute": "239.0.0.0/8", "show counters": "hello", "top --once --interval 100ms": "b",
		fmt.Sprintf("why %v %v --interval 100ms", from, group): shown,
	} {
		out, _ := exec.Command(labtest.Binary, asking(r, line)...).CombinedOutput() // why may exit with its verdict
		wantHarmless(t, line, string(out), mention)
	}
	wantHarmless(t, "the metrics", labtest.Fetch(n, "http://127.0.0.1:9760/metrics"), "ramify_ranges_unreachable 1")

	out, _ := reloadWith(t, r, iface("a", `"\u001b[2J\nlevel=ERROR" = 1`, "passive = "+hostile), "")
	wantHarmless(t, "reload", out, `\x1b[2J`)
	checked, _ := exec.Command(labtest.Binary, "check", r.ConfigFile).CombinedOutput()
	wantHarmless(t, "check", string(checked), `\x1b[2J`)
	wantHarmless(t, "the log", r.Log(), "reload refused")
	wantHarmless(t, "the log", r.Log(), shown)
}
