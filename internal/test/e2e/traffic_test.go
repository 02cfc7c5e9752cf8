package e2e

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

// trafficTotal is the last line of gen or sink, by the names in docs/traffic.md.
type trafficTotal struct {
	Kind                           string
	Seconds, PPS                   float64
	Packets, Bytes, Refused, Flows int
	Lost, Duplicates, Reordered    int
	Unstamped, Skewed, Overruns    int
	Latency                        struct{ Samples int }
	JoinDelay                      float64 `json:"join_delay_us"`
	PerFlow                        []struct {
		Source, Group netip.Addr
		Packets       int
	} `json:"per_flow"`
}

// startTool runs gen or sink on a host's first port unless another is named, and waits until it has begun.
func startTool(t *testing.T, host *lab.Node, tool, format string, args ...any) *lab.Process {
	t.Helper()
	words := append([]string{tool, "--json"}, strings.Fields(fmt.Sprintf(format, args...))...)
	if !slices.Contains(words, "-i") {
		words = append(words, "-i", host.Ports[0].Link.Name)
	}
	p, err := host.Start(exec.Command(labtest.Binary, words...))
	check(t, err)
	labtest.Await(t, tool+" to begin", func() bool { return p.Log() != "" })
	return p
}

// totalOf waits for a tool to end well.
func totalOf(t *testing.T, p *lab.Process) (total trafficTotal) {
	t.Helper()
	err := p.Wait(lab.Patience)
	lines := strings.Split(strings.TrimSpace(p.Log()), "\n")
	if err != nil || json.Unmarshal([]byte(lines[len(lines)-1]), &total) != nil || total.Kind != "total" {
		t.Fatalf("it ended with %v, and no total:\n%s", err, p.Log())
	}
	return total
}

func listenUDP(t *testing.T, p *lab.Port, group netip.Addr) *net.UDPConn {
	t.Helper()
	conn, err := p.Listen(netip.AddrPortFrom(group, lab.UDPPort), lab.Filter{})
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	check(t, conn.SetReadDeadline(time.Now().Add(lab.Patience)))
	return conn
}

func TestAnOrdinarySocketGetsWhatGenCounts(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		const groups, sources, rounds = 3, 2, 200
		l := labtest.Build(t, lab.Plan{Name: "a", Nodes: []string{"h1", "h2"}, Queues: 2})
		var conns []*net.UDPConn
		for n := range groups {
			conns = append(conns, listenUDP(t, l.Node("h2").Port("a"), labtest.Group(f, 255+n)))
		}
		source := l.Link("a").Phantom(f).Prev()
		total := totalOf(t, startTool(t, l.Node("h1"), "gen", "-g %v+%d -s %v+%d --size imix -r 20k -c %d --cpus 0,0",
			labtest.Group(f, 255), groups, source, sources, groups*sources*rounds))

		bytes, sizes, payload := 0, map[int]int{}, make([]byte, 2000)
		for _, conn := range conns {
			next := map[netip.Addr]uint32{}
			for range sources * rounds {
				n, from, err := conn.ReadFromUDPAddrPort(payload)
				check(t, err)
				if sequence := binary.BigEndian.Uint32(payload[8:]); sequence != next[from.Addr()] {
					t.Fatalf("%v sent number %d in place of %d", from, sequence, next[from.Addr()])
				}
				size := 14 + f.HeaderLen() + 8 + n + 4
				next[from.Addr()], sizes[size], bytes = next[from.Addr()]+1, sizes[size]+1, bytes+size
			}
			if want := map[netip.Addr]uint32{source: rounds, source.Next(): rounds}; !maps.Equal(next, want) {
				t.Errorf("the sources sent %v", next)
			}
		}
		if want := map[int]int{[]int{64, 84}[f]: 700, 594: 400, 1518: 100}; !maps.Equal(sizes, want) {
			t.Errorf("the sizes are %v", sizes)
		}
		if total.Packets != groups*sources*rounds || total.Bytes != bytes || total.Refused > 0 || total.PPS > 20001 {
			t.Errorf("the sockets got %d bytes, and gen says %+v", bytes, total)
		}
	})
}

func TestSinkCountsWhatAnOrdinarySocketSends(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, group := labtest.Build(t, lab.Wire("a", "h1", "h2")), labtest.Group(f, 1)
		sequence := []uint32{5, 6, 9, 7, 7, 10, 14, 6} // 8, 11, 12 and 13 are lost
		sink := startTool(t, l.Node("h2"), "sink", "-g %v --join none -c %d", group, len(sequence)+100)
		other := labtest.Join(t, l.Node("h2"), group.Next())
		check(t, other.Probe(labtest.Sender(t, l.Node("h1"), group.Next()))) // the kernel keeps the other groups

		plain := labtest.Sender(t, l.Node("h1"), group)
		check(t, plain.Send(100))
		var conn *net.UDPConn
		check(t, l.Node("h1").Do(func() (err error) {
			conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(plain.Source, 0)))
			return err
		}))
		defer conn.Close()
		via := &net.Interface{Index: l.Node("h1").Port("a").Index}
		if f == inet.IPv4 {
			check(t, ipv4.NewPacketConn(conn).SetMulticastInterface(via))
		} else {
			check(t, ipv6.NewPacketConn(conn).SetMulticastInterface(via))
		}
		for i, n := range sequence {
			sent := time.Now()
			if i == 0 {
				sent = sent.Add(time.Hour)
			}
			stamp := binary.BigEndian.AppendUint32([]byte("Rm\x00\x01\x00\x00\x00\x00"), n)
			stamp = append(stamp, binary.BigEndian.AppendUint64(nil, uint64(sent.UnixNano()))[2:]...)
			_, err := conn.WriteToUDPAddrPort(stamp, netip.AddrPortFrom(group, lab.UDPPort))
			check(t, err)
		}

		got, overhead := totalOf(t, sink), 14+f.HeaderLen()+8+4
		if got.Packets != 108 || got.Bytes != 108*overhead+100*plain.Size+8*18 || got.Unstamped != 100 || got.Flows != 1 ||
			got.Lost != 4 || got.Duplicates != 2 || got.Reordered != 1 || got.Skewed != 1 || got.Latency.Samples != 7 {
			t.Errorf("the sink says %+v", got)
		}
	})
}

func TestSinkJoinsAndLeavesInEveryProtocol(t *testing.T) {
	for f, joins := range [inet.Families][]string{
		{"igmpv1", "igmpv2", "igmpv3", "igmpv3 -s SOURCE", "pim --rp RP", "igmpv3 --count-only"},
		{"mldv1", "mldv2", "mldv2 -s SOURCE", "pim --rp RP"},
	} {
		f := inet.Family(f)
		l := routed(t, lab.Wire("a", "h1", "r1"), lab.LAN("b", "r1", "h2"))
		h1, r1, h2 := l.Node("h1"), l.Node("r1"), l.Node("h2")
		capture := labtest.Capture(t, l.Link("b"))
		r := labtest.Start(t, r1, r1.Interfaces(`last_member_interval = "100ms"`, `hello_interval = "300ms"`)+bidirAt(r1, f))
		labtest.AwaitDF(t, f, r1.Port("a"), r)
		labtest.AwaitDF(t, f, r1.Port("b"), r)
		for n, join := range joins {
			t.Run(f.String()+"/"+join, func(t *testing.T) {
				const groups, count = 200, 600 // more groups than one message holds
				first := labtest.Group(f, 1000*n)
				joined := func() (total int) {
					for _, route := range lab.Show(r, api.Routes) {
						if slices.Contains(route.Out, "b") && route.Groups.IsSingleIP() && !route.Groups.Addr().Less(first) {
							total++
						}
					}
					return total
				}
				how := strings.NewReplacer("SOURCE", h1.Port("a").Addr(f).String(), "RP", r1.Loopback(f).String()).Replace(join)
				sink := startTool(t, h2, "sink", "-g %v+%d -c %d --join %s", first, groups, count, how)
				labtest.Await(t, "all the groups", func() bool { return joined() == groups })
				if version, _, _ := strings.Cut(join, " "); version != "pim" {
					labtest.AwaitRow(t, r, api.Groups, version, func(g status.Group) bool {
						return g.Group == first && strings.EqualFold(g.Version, version) && (len(g.Sources) == 1) == strings.Contains(join, "-s")
					})
				}
				sent := totalOf(t, startTool(t, h1, "gen", "-g %v+%d -r 20k -c %d", first, groups, count))
				got, flows := totalOf(t, sink), groups
				if strings.Contains(join, "count-only") {
					flows = 0
				}
				if got.Packets != count || got.Bytes != sent.Bytes || got.Flows != flows || got.Lost+got.Duplicates+got.Skewed+got.Overruns != 0 || got.JoinDelay <= 0 {
					t.Errorf("gen says %+v\nthe sink says %+v", sent, got)
				}
				if join != "igmpv1" {
					labtest.Await(t, "the leaves", func() bool { return joined() == 0 })
				}
			})
		}
		labtest.Faultless(t, labtest.SentBy(capture, h2.Port("b")))
	}
}

func TestSinkAnswersTheQueryThatAnotherHostsLeaveDraws(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, group := routed(t, lab.Wire("a", "h1", "r1"), lab.LAN("b", "r1", "h2", "h3")), labtest.Group(f, 1)
		r := labtest.StartAll(t, l, bidirAt(l.Node("r1"), f), "r1")["r1"]
		reporter := func(host string) {
			labtest.AwaitRow(t, r, api.Groups, "a report of "+host, func(g status.Group) bool {
				return g.Group == group && g.Reporter == l.Node(host).Port("b").Primary(f)
			})
		}
		capture := labtest.Capture(t, l.Link("b"))
		startTool(t, l.Node("h2"), "sink", "-g %v", group)
		labtest.Await(t, "both unsolicited reports", func() bool {
			return len(slices.DeleteFunc(labtest.SentBy(capture, l.Node("h2").Port("b")), func(frame lab.Frame) bool {
				return !strings.Contains(string(frame.Bytes), "\x04\x00\x00\x00"+string(group.AsSlice())) // TO_EX, no sources
			})) == 2
		})
		other := labtest.Join(t, l.Node("h3"), group)
		reporter("h3")
		other.Leave()
		reporter("h2")
	})
}

func TestGenAnswersForItsSourcesAndSaysHello(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l := single(t)
		r1, source := l.Node("r1"), l.Link("a").Phantom(f)
		r := labtest.StartAll(t, l, bidirAt(r1, f), "r1")["r1"]
		gen := startTool(t, l.Node("h1"), "gen", "-g %v -s %v+2 -r 100 -d 30s --hello", labtest.Group(f, 1), source.Prev())
		n := labtest.AwaitRow(t, r, api.Neighbors, "gen", func(n status.Neighbor) bool { return n.Address == l.Node("h1").Port("a").Primary(f) })
		if n.DR {
			t.Error("gen took over as DR")
		}
		labtest.Await(t, "the source's MAC address", func() bool {
			check(t, r1.Do(func() error {
				conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(source, 9)))
				if err == nil {
					defer conn.Close()
					_, err = conn.Write(nil)
				}
				return err
			}))
			neighbors, err := r1.Netlink.NeighList(r1.Port("a").Index, netlink.FAMILY_ALL)
			check(t, err)
			return slices.ContainsFunc(neighbors, func(n netlink.Neigh) bool {
				return n.IP.Equal(source.AsSlice()) && slices.Equal(n.HardwareAddr, l.Node("h1").Port("a").MAC[:])
			})
		})
		check(t, gen.Stop())
		totalOf(t, gen)
		labtest.Await(t, "the goodbye", func() bool { return len(lab.Show(r, api.Neighbors)) == 0 })
	})
}

func TestReplayReachesAnOrdinarySocketUnderNewAddresses(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		const count = 50
		l, group := labtest.Build(t, lab.Wire("a", "h1", "h2")), labtest.Group(f, 2)
		h1, at := l.Node("h1"), l.Node("h2").Port("a")
		capture, err := at.Capture()
		check(t, err)
		original := listenUDP(t, at, group.Prev())
		totalOf(t, startTool(t, h1, "gen", "-g %v --size 90-139 -r 1k -c %d --ttl 1", group.Prev(), count))
		labtest.Await(t, "the capture", func() bool {
			return slices.ContainsFunc(capture.Frames(), func(f lab.Frame) bool { return len(f.Bytes) == 139-4 })
		})
		var pcap strings.Builder
		file := filepath.Join(t.TempDir(), "c.pcap")
		check(t, lab.WritePcap(&pcap, capture.Frames()))
		check(t, os.WriteFile(file, []byte(pcap.String()), 0o644))

		replayed, source := listenUDP(t, at, group), l.Link("a").Phantom(f)
		if total := totalOf(t, startTool(t, h1, "gen", "--replay %s -g %v -s %v --ttl 9", file, group, source)); total.Packets != count {
			t.Errorf("gen says %+v", total)
		}
		want, got := make([]byte, 200), make([]byte, 200)
		for range count {
			m, err := original.Read(want)
			check(t, err)
			n, from, err := replayed.ReadFromUDPAddrPort(got)
			check(t, err)
			if from.Addr() != source || !slices.Equal(got[:n], want[:m]) {
				t.Fatalf("%v sent %x in place of %x", from, got[:n], want[:m])
			}
		}
	})
}

func TestTheToolsRefuseAnUnfitInterface(t *testing.T) {
	l := labtest.Build(t, lab.Wire("a", "h1", "h2"), lab.Wire("b", "h1", "h2"), lab.Wire("c", "h1", "h2"))
	check(t, l.Node("h1").Port("b").SetUp(false))
	startTool(t, l.Node("h1"), "sink", "-g 239.1.1.1")
	for command, want := range map[string]string{
		"gen -i x -g 239.1.1.1":                  `no interface "x"`,
		"gen -i lo -g 239.1.1.1":                 "not an Ethernet interface",
		"gen -i b -g 239.1.1.1":                  "b is down",
		"gen -i c -g 239.1.1.1 --size 1519":      "exceed the 1518 that the MTU of c allows",
		"gen -i c -g 239.1.1.1+2 --cpus 0,0":     "c has no queue 1",
		"gen -i c -g 239.1.1.1 --cpus 1000":      "CPU 1000 is absent",
		"sink -i a -g 239.1.1.1":                 "a: already has an XDP program",
		"sink -i c -g 239.1.1.1 --cpu 1000":      "CPU 1000 is absent",
		"sink -i c -g 239.1.1.1 -c 5 -d 50ms":    "only 0 of 5 packets came within 50ms",
		"gen -i c --replay testdata/tools.txtar": "not a pcap or pcapng file",
	} {
		if out, err := l.Node("h1").Run(labtest.Binary, strings.Fields(command)...); err == nil || !strings.Contains(out, want) {
			t.Errorf("%s: want an error with %q, got %v:\n%s", command, want, err, out)
		}
	}
}
