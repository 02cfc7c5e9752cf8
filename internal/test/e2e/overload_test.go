package e2e

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

var overloadFor = flag.Duration("overload", 5*time.Second, "how long the overload and each flood last")

const briskHellos = `hello_interval = "500ms"`

// settled waits until the routers' elections have ended, and returns a check
// that none of them has had news of a neighbour or a DF on a link since.
func settled(t *testing.T, link string, routers ...*lab.Router) (unchanged func()) {
	t.Helper()
	var marks []int
	for _, r := range routers {
		labtest.AwaitRow(t, r, api.Interfaces, "the neighbors", func(i api.Interface) bool {
			return i.Name == link && i.IPv4 != nil && i.IPv6 != nil && i.IPv4.Neighbors == len(routers)-1 && i.IPv6.Neighbors == len(routers)-1
		})
		labtest.AwaitRow(t, r, api.Elections, "the DF", func(e status.Election) bool { return e.Interface == link && e.DF.IsValid() })
		marks = append(marks, len(r.Log()))
	}
	return func() {
		t.Helper()
		for i, r := range routers {
			wantLines(t, "the log of "+r.Node.Name, r.Log()[marks[i]:], `!"(neighbor down|neighbor restarted|DF changed)".*interface=`+link+`\b`, "!lapsed")
		}
	}
}

func total(drops map[string]uint64) (sum uint64) {
	for _, n := range drops {
		sum += n
	}
	return sum
}

// fanOut adds links from r1 that make each packet costly, and returns their names.
func fanOut(t *testing.T, l *lab.Lab, links int) (names []string) {
	t.Helper()
	for i := range links {
		link, err := l.Add(lab.Wire(fmt.Sprint("out", i), "r1", "sinks"))
		check(t, err)
		names = append(names, link.Name)
	}
	return names
}

func TestOverloadCostsNoNeighborAndNoDF(t *testing.T) {
	l, flood := labtest.Build(t, lab.LAN("lan", "h1", "r1", "r2"), lab.Wire("stub", "r2", "h2")), labtest.Group(inet.IPv4, 1)
	outs, ranges := fanOut(t, l, 16), bidirAt(l.Node("r2"), inet.IPv4)
	check(t, l.RouteAll())
	r1 := labtest.Start(t, l.Node("r1"), iface("lan", briskHellos)+ranges+staticRoute(flood, "lan", outs...))
	r2 := labtest.Start(t, l.Node("r2"), iface("lan", briskHellos)+ranges)
	if labtest.Offload { // or r1's copies are made in the sender's softirq, and r2's queue overflows behind them
		labtest.Shell(t, l.Node("r1"), `unshare --mount sh -ec 'mount -t sysfs sysfs /sys; echo 1 >/sys/class/net/lan/threaded'
			chrt --fifo --pid 1 $(basename $(dirname $(grep -ls '^napi/lan-' /proc/[0-9]*/comm)))`) // as an interrupt, it waits for no program
	}
	unchanged := settled(t, "lan", r1, r2)

	gen := startTool(t, l.Node("h1"), "gen", "-g %v -r max -d %v", flood, *overloadFor)
	check(t, gen.Wait(*overloadFor+lab.Patience))
	c := labtest.Counters(t, r1, "lan")
	offered := c.RXPackets + c.Drops["rx_ring_full"]
	switch t.Logf("in %v the router took %d packets of %d, and XDP %d", *overloadFor, c.RXPackets, offered, c.Offloaded); {
	case labtest.Offload && c.Offloaded == 0: // what XDP cannot take is lost uncounted, at the sender
		t.Error("the flood was not offloaded")
	case !labtest.Offload && offered < 2*c.RXPackets:
		t.Error("that is no overload by a factor of two")
	}
	unchanged()
}

func TestSentIsDeliveredPlusNamedDrops(t *testing.T) {
	l, flood := single(t), labtest.Group(inet.IPv4, 1)
	stalled, err := l.Add(lab.Wire("stalled", "r1", "h3"))
	check(t, err)
	// Under a macvlan, a queue that all but never drains keeps the port's frames.
	stack(t, stalled.Ports[0], func(upper netlink.LinkAttrs, lower netlink.Link) netlink.Link {
		root := netlink.QdiscAttrs{LinkIndex: lower.Attrs().Index, Parent: netlink.HANDLE_ROOT}
		check(t, l.Node("r1").Netlink.QdiscAdd(&netlink.Tbf{QdiscAttrs: root, Rate: 1000, Buffer: netlink.Xmittime(1000, 2000), Limit: 100 << 20}))
		upper.ParentIndex = lower.Attrs().Index
		return &netlink.Macvlan{LinkAttrs: upper}
	})
	r := labtest.Start(t, l.Node("r1"), staticRoute(flood, "a", append(fanOut(t, l, 8), "stalled", "b")...))
	sink := startTool(t, l.Node("h2"), "sink", "-g %v --join none --count-only", flood)
	sent := totalOf(t, startTool(t, l.Node("h1"), "gen", "-g %v -r max -c 500k", flood))

	var in, healthy, slow api.InterfaceCounters
	err = lab.Await("every packet to be counted", func() bool {
		in, healthy, slow = labtest.Counters(t, r, "a"), labtest.Counters(t, r, "b"), labtest.Counters(t, r, "stalled")
		return in.RXPackets+total(in.Drops) == uint64(sent.Packets-sent.Refused) &&
			healthy.TXPackets == in.RXPackets && slow.TXPackets+slow.Drops["tx_ring_full"] == in.RXPackets
	})
	t.Logf("sent %d; %d were taken and %d dropped; the stalled port dropped %d", sent.Packets-sent.Refused, in.RXPackets, total(in.Drops), total(slow.Drops))
	if err != nil || total(in.Drops) == 0 || total(slow.Drops) == 0 {
		t.Fatalf("%v:\n%+v\n%+v\n%+v", err, in, healthy, slow)
	}
	check(t, sink.Stop())
	if got := totalOf(t, sink); uint64(got.Packets+got.Overruns)+total(healthy.Drops) != in.RXPackets || healthy.Drops["tx_ring_full"] > 0 {
		t.Errorf("the healthy port delivered %d and dropped %v", got.Packets+got.Overruns, healthy.Drops)
	}
}

// The router waits for a device's XDP hook for longer than the holdtime.
func TestWaitingForADeviceCostsNoNeighbor(t *testing.T) {
	l := routed(t, lab.Wire("b", "r1", "r2"), lab.Wire("taken", "r1", "h1"), lab.Wire("stub", "r2", "h2"))
	config := iface("b", `hello_interval = "250ms"`) + bidirAt(l.Node("r2"), inet.IPv4)
	r1, r2 := labtest.Start(t, l.Node("r1"), config), labtest.Start(t, l.Node("r2"), config)
	unchanged := settled(t, "b", r1, r2)
	startTool(t, l.Node("r1"), "sink", "-i taken -g %v --join none", labtest.Group(inet.IPv4, 1))
	check(t, r1.Reload(config+iface("taken")))
	labtest.AwaitRow(t, r1, api.Interfaces, "the failure", func(i api.Interface) bool { return i.State == api.Failed })
	unchanged()
}
