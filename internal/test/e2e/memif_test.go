package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"ramify/internal/lab"
	"ramify/internal/linux/memif"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
	"ramify/internal/test/xdptest"
)

func memifLink(name string, mtu int) lab.Plan {
	return lab.Plan{Name: name, Nodes: []string{"r1"}, Memif: true, MTU: mtu}
}

// onMemif runs gen or sink as the client of a port.
func onMemif(t *testing.T, p *lab.Port, f inet.Family, tool, format string, args ...any) *lab.Process {
	t.Helper()
	return startTool(t, p.Node, tool, "-i memif:%s --address %v %s", p.Memif(), p.Link.Phantom(f), fmt.Sprintf(format, args...))
}

func awaitMemif(t *testing.T, r *lab.Router, name string, state api.State) api.Interface {
	t.Helper()
	return labtest.AwaitRow(t, r, api.Interfaces, fmt.Sprint(name, " ", state), func(i api.Interface) bool { return i.Name == name && i.State == state })
}

func TestGenAndSinkAreMemifClients(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l := labtest.Build(t, memifLink("a", 9000), memifLink("b", 9000))
		r1, group := l.Node("r1"), labtest.Group(f, 1)
		r := labtest.Start(t, r1, r1.Interfaces()+fmt.Sprintf("[dataplane]\ncpus = [0, 1]\n[[route]]\ngroup = '%v/%d'\nfrom = 'a'\nto = ['b']\n", group.Prev(), group.BitLen()-2))
		for _, queues := range []string{"0", "0,0,0"} { // each a new connection
			sink := onMemif(t, r1.Port("b"), f, "sink", "-g %v+3 -c 600 --flows", group)
			if i := awaitMemif(t, r, "b", api.Up); i.XDP != "memif" || i.Memif.Client != "ramify tester" {
				t.Errorf("the interface is %+v", i)
			}
			sent := totalOf(t, onMemif(t, r1.Port("a"), f, "gen", "-g %v+3 --size 100,2100,9018 -r 2k -c 600 --cpus %s", group, queues))
			if got := totalOf(t, sink); got.Packets != 600 || got.Bytes != sent.Bytes || got.Flows != 3 || got.Lost+got.Duplicates+got.Reordered+got.Unstamped > 0 {
				t.Errorf("gen says %+v, and sink %+v", sent, got)
			}
			awaitMemif(t, r, "a", api.Down)
			awaitMemif(t, r, "b", api.Down)
		}
		if c := labtest.Counters(t, r, "b"); c.TXPackets != 1200 {
			t.Errorf("the counters are %+v", c)
		}
	})
}

// throughDPDK makes the router's link "m" a memif, whose client is testpmd. That joins it to the
// veth that the link was, which moves to a node of its own.
func throughDPDK(t *testing.T, l *lab.Lab, queues int) (start func() *lab.Process, socket string) {
	t.Helper()
	port, socket := l.Node("r1").Port("m"), filepath.Join(l.Dir, "m.sock")
	labtest.Move(t, port.Node, "m", l.Node("dpdk"))
	labtest.Shell(t, l.Node("dpdk"), "sysctl -qw net.ipv6.conf.m.disable_ipv6=1; ip link set dev m up")
	for _, n := range []*lab.Node{l.Node("dpdk"), l.Node("r2")} { // DPDK's driver would pass unfinished checksums on
		labtest.Shell(t, n, "ethtool -K m tx off")
	}
	labtest.Shell(t, port.Node, "ip tuntap add dev m mode tap; ip link set dev m mtu 4000")
	tap, err := port.Node.Netlink.LinkByName("m")
	check(t, err)
	port.Index = tap.Attrs().Index
	check(t, port.SetUp(true))
	return func() *lab.Process {
		cmd := exec.Command(testenv.Tool(t, "dpdk-testpmd"), strings.Fields(fmt.Sprintf(
			"--lcores 0@0,1@0 --no-huge -m 256 --no-pci --no-shconf --no-telemetry --vdev net_memif0,id=5,bsize=512,socket=%s,socket-abstract=no "+
				"--vdev net_af_packet0,iface=m,qpairs=%[2]d,blocksz=8192,framesz=8192,framecnt=256 "+
				"-- --rxq=%[2]d --txq=%[2]d --mbuf-size=9000 --total-num-mbufs=4096 --stats-period=3600", socket, queues))...)
		cmd.Env = append(os.Environ(), "RUNTIME_DIRECTORY="+l.Dir)
		p, err := l.Node("dpdk").Start(cmd)
		check(t, err)
		t.Cleanup(func() {
			if t.Failed() {
				t.Logf("testpmd:\n%s", p.Log())
			}
		})
		return p
	}, socket
}

func TestAMemifToDPDKIsAWholeInterface(t *testing.T) {
	plans := []lab.Plan{lab.Wire("a", "h1", "r1"), lab.Wire("m", "r1", "r2"), lab.Wire("b", "r2", "h2"), lab.Wire("unused", "dpdk", "h3")}
	for i := range plans {
		plans[i].MTU = 4000
	}
	l := labtest.Build(t, plans...)
	startDPDK, socket := throughDPDK(t, l, 2)
	ranges := bidirAt(l.Node("r1"), inet.IPv4) + labtest.Range(inet.IPv6, "sparse", l.Node("r1").Loopback(inet.IPv6))
	r1 := labtest.Start(t, l.Node("r1"), l.Node("r1").Interfaces()+fmt.Sprintf("memif = %q\n", socket)+ranges)
	labtest.StartAll(t, l, ranges, "r2")
	for round := range 2 {
		dpdk := startDPDK()
		if i := awaitMemif(t, r1, "m", api.Up); i.Queues != 2 || !strings.Contains(i.Memif.Client, "DPDK") {
			t.Errorf("the interface is %+v", i)
		}
		if round == 0 {
			check(t, l.RouteAll())
		}
		for f := range inet.Family(inet.Families) { // Registers are unicast, after ARP or neighbour discovery
			for from, to := range map[string]string{"h1": "h2", "h2": "h1"} {
				group := labtest.Group(f, 10*round+int(from[1]))
				s, member := labtest.Sender(t, l.Node(from), group), labtest.Join(t, l.Node(to), group)
				jumbo := labtest.FullSize(f, 4000)
				for _, s.Size = range []int{8, jumbo, jumbo, jumbo, jumbo, jumbo, 8} { // the last reuse the slots of chains
					labtest.ExactlyOnce(t, s, member)
				}
			}
		}
		dpdk.Kill()
		if i := awaitMemif(t, r1, "m", api.Down); i.Memif.Connected || !strings.Contains(i.Memif.Problem, "has left") {
			t.Errorf("without a client it is %+v", i.Memif)
		}
	}
}

func TestAMemifClientThatNeverReadsCostsOnlyItsOwnPort(t *testing.T) {
	t.Parallel()
	l, f := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2"), memifLink("m", 0)), inet.IPv4
	s, member := labtest.Sender(t, l.Node("h1"), labtest.Group(f, 1)), labtest.Join(t, l.Node("h2"), labtest.Group(f, 1))
	r := labtest.StartAll(t, l, fmt.Sprintf("[[route]]\ngroup = %q\nfrom = 'a'\nto = ['b', 'm']\n", s.Group), "r1")["r1"]
	client, err := memif.Dial(l.Node("r1").Port("m").Memif(), "idle", memif.Shape{Log2Size: 6})
	check(t, err)
	defer client.Close()
	awaitMemif(t, r, "m", api.Up)
	for range 4 {
		labtest.ExactlyOnce(t, s, member)
	}
	p := xdptest.To("239.9.9.9")
	client.Writers[0].Write([][]byte{{}, {1, 2, 3}, p.Frame()[:40], p.Frame(), p.Numbered(0, 5000).Frame()}, 0)
	labtest.AwaitRow(t, r, api.Counters, "the drops", func(c api.InterfaceCounters) bool {
		return c.Interface == "m" && c.TXPackets+c.Drops["tx_ring_full"] == s.Sent() && c.Drops["tx_ring_full"] > 0 &&
			c.Drops["malformed"] == 1 && c.Drops["no_route"] == 1 && c.Drops["no_frame"] == 1
	})
}

func TestMemifsFollowAReload(t *testing.T) {
	t.Parallel()
	l := labtest.Build(t, lab.Wire("a", "h1", "r1"))
	n, dir := l.Node("r1"), t.TempDir()
	with := func(name, socket string) string {
		return fmt.Sprintf("[[interface]]\nname = %q\nmemif = %q\n", name, filepath.Join(dir, socket))
	}
	r := labtest.Start(t, n, n.Interfaces()+with("m1", "1"))
	reload := func(config string) (string, error) {
		check(t, r.Write(n.Interfaces()+config))
		return n.Run(labtest.Binary, "reload", "--socket", r.Socket)
	}
	dial := func(name, socket string) *memif.Client {
		client, err := memif.Dial(filepath.Join(dir, socket), "test", memif.Shape{})
		check(t, err)
		t.Cleanup(client.Close)
		awaitMemif(t, r, name, api.Up)
		return client
	}
	first := dial("m1", "1")
	for config, want := range map[string]string{with("m2", "2") + with("m3", "absent/3"): "no such file", with("lo", "2"): "another device"} {
		if out, err := reload(config); err == nil || !strings.Contains(out, want) {
			t.Errorf("want %q, got %v: %s", want, err, out)
		}
	}
	_, err := reload(with("m1", "1") + with("m2", "2"))
	check(t, err)
	second := dial("m2", "2")
	if time.Sleep(50 * time.Millisecond); first.Err() != nil {
		t.Errorf("the first client was cut off: %v", first.Err())
	}
	_, err = reload(with("m2", "moved"))
	check(t, err)
	labtest.Await(t, "both clients to be cut off", func() bool { return first.Err() != nil && second.Err() != nil })
	dial("m2", "moved")
	check(t, n.Netlink.LinkDel(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "m2"}}))
	if i := awaitMemif(t, r, "m2", api.Absent); !strings.Contains(i.Memif.Problem, "reload") {
		t.Errorf("without its tap it is %+v", i.Memif)
	}
	_, err = reload(with("m2", "moved"))
	check(t, err)
	dial("m2", "moved")
	check(t, r.Stop())
	files, _ := os.ReadDir(dir)
	if devices := labtest.Shell(t, n, "ip -o link"); len(files) > 0 || strings.Contains(devices, "m1") || strings.Contains(devices, "m2") {
		t.Errorf("it left %v, and the devices\n%s", files, devices)
	}
}
