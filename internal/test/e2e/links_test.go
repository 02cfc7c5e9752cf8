package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
	"ramify/mfib"
)

// The link "wild" goes through every change, while a stream to "calm" loses nothing.
func TestALinkChangesUnderARunningRouter(t *testing.T) {
	source, wild := lab.Wire("a", "h1", "r1"), lab.Wire("wild", "r1", "h2")
	source.MTU, wild.Queues = 9000, 4
	l := routed(t, source, wild, lab.Wire("calm", "r1", "h3"))
	r1, h2 := l.Node("r1"), l.Node("h2")
	near, far := r1.Port("wild"), h2.Port("wild")
	setQueues := func(queues uint32, ends ...*lab.Port) {
		for _, p := range ends {
			tool := xdptest.Ethtool(t, p.Node)
			labtest.Await(t, "the queues to be free", func() bool {
				_, err := tool.SetChannels("wild", ethtool.Channels{RxCount: queues, TxCount: queues})
				return err == nil
			})
		}
	}
	setQueues(1, far, near)
	r := labtest.Start(t, r1, r1.Interfaces()+bidirAt(r1, inet.IPv4))
	shows := func(what string, has func(api.Interface) bool) {
		t.Helper()
		labtest.AwaitRow(t, r, api.Interfaces, what, func(i api.Interface) bool { return i.Name == "wild" && i.State == api.Up && has(i) })
	}

	steady := labtest.Group(inet.IPv4, 100)
	stream, watcher := labtest.Sender(t, l.Node("h1"), steady), labtest.Join(t, l.Node("h3"), steady)
	check(t, watcher.Probe(stream))
	first, stop := stream.Sent(), stream.Stream(2*time.Millisecond)
	groups := 0
	works := func(size int) {
		t.Helper()
		for _, hosts := range [][2]*lab.Node{{l.Node("h1"), h2}, {h2, l.Node("h1")}} {
			groups++
			s := labtest.Sender(t, hosts[0], labtest.Group(inet.IPv4, groups))
			s.Size = size
			labtest.ExactlyOnce(t, s, labtest.Join(t, hosts[1], s.Group))
		}
	}

	for range 5 {
		for _, up := range []bool{false, true} {
			check(t, far.SetUp(up))
		}
	}
	check(t, l.RouteAll())
	works(100)

	capture, err := far.Capture()
	check(t, err)
	near.MAC[1] = 0x77
	check(t, r1.Netlink.LinkSetHardwareAddr(near.Device(), near.MAC[:]))
	shows("the new MAC address", func(i api.Interface) bool { return i.MAC == net.HardwareAddr(near.MAC[:]).String() })
	works(100)
	if got := len(labtest.SentBy(capture, near)); got < 100 {
		t.Errorf("%d frames came from the new MAC address", got)
	}

	renumbered := netip.PrefixFrom(near.Link.Phantom(inet.IPv4), 24)
	for i, change := range []func(netlink.Link, *netlink.Addr) error{r1.Netlink.AddrDel, r1.Netlink.AddrAdd} {
		a, err := netlink.ParseAddr([]netip.Prefix{netip.PrefixFrom(near.Addr(inet.IPv4), 24), renumbered}[i].String())
		check(t, err)
		check(t, change(near.Device(), a))
	}
	shows("the new address", func(i api.Interface) bool { return i.IPv4 != nil && i.IPv4.Address == renumbered.Addr() })
	works(100)

	for _, mtu := range []int{9000, 1400} {
		for _, p := range []*lab.Port{near, far} {
			check(t, p.Node.Netlink.LinkSetMTU(p.Device(), mtu))
		}
		shows("the new MTU", func(i api.Interface) bool { return i.MTU == mtu && i.XDP == "native" })
		works(mtu - 28)
	}

	setQueues(4, near, far)
	shows("more queues", func(i api.Interface) bool { return i.Queues == 4 })
	for range 4 { // each pair of flows picks its queues anew
		works(100)
	}
	check(t, near.SetUp(false))
	setQueues(2, far, near)
	check(t, near.SetUp(true))
	shows("fewer queues", func(i api.Interface) bool { return i.Queues == 2 })
	works(100)

	check(t, near.Link.Unplug())
	check(t, near.Link.Plug())
	check(t, l.RouteAll())
	shows("the new device", func(i api.Interface) bool { return i.Queues == 4 })
	works(100)

	stop()
	end := stream.Sent()
	check(t, watcher.Probe(stream))
	if got := watcher.FinalTally(stream, first, end); got.Lost+got.Doubled > 0 {
		t.Errorf("the stream between the other links: %v", got)
	}
}

// fullHouse is a router with all the interfaces that it can have, to one node.
func fullHouse(tb testing.TB) (r *lab.Router, hosts *lab.Node, config string) {
	tb.Helper()
	var plans []lab.Plan
	var outputs []string
	for i := range mfib.MaxIfaces {
		plans = append(plans, lab.Wire(fmt.Sprint("eth", i), "r1", "hosts"))
		outputs = append(outputs, plans[i].Name)
	}
	l := labtest.Build(tb, plans...)
	config = l.Node("r1").Interfaces() + staticRoute(labtest.Group(inet.IPv4, 1), "eth0", outputs[1:]...)
	return labtest.Start(tb, l.Node("r1"), config), l.Node("hosts"), config
}

func TestAsManyInterfacesAsTheLimitAndNoMore(t *testing.T) {
	r, hosts, config := fullHouse(t)
	packet := xdptest.To(labtest.Group(inet.IPv4, 1).String())
	check(t, hosts.Ports[0].Inject(slices.Repeat([][]byte{packet.Frame()}, 10)...))
	labtest.Await(t, "ten copies on every other link", func() bool {
		rows := lab.Show(r, api.Counters)
		return len(slices.DeleteFunc(rows, func(c api.InterfaceCounters) bool { return c.TXPackets != 10 })) == mfib.MaxIfaces-1
	})

	check(t, os.WriteFile(r.ConfigFile, []byte(config+"[[interface]]\nname = \"onemore\"\n"), 0o644))
	out, err := exec.Command(labtest.Binary, "check", r.ConfigFile).CombinedOutput()
	if err == nil || !strings.Contains(string(out), "256") {
		t.Errorf("check takes one more: %v, %s", err, out)
	}
}

// BenchmarkMemoryOf256Interfaces reports the router's resident memory, frames included.
func BenchmarkMemoryOf256Interfaces(b *testing.B) {
	r, _, _ := fullHouse(b)
	var kilobytes float64
	for b.Loop() {
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.PID()))
		check(b, err)
		_, rest, _ := strings.Cut(string(status), "VmRSS:")
		_, err = fmt.Sscan(rest, &kilobytes)
		check(b, err)
	}
	b.ReportMetric(kilobytes*1024/1e6, "MB")
}
