package dataplane_test

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"ramify/dataplane"
	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/xdptest"
	"ramify/mfib"
)

// allMulticast returns how many users hold a device in ALLMULTI. Its flags
// show only the administrator's.
func allMulticast(t *testing.T, p *lab.Port) uint32 {
	t.Helper()
	query, device := nl.NewNetlinkRequest(unix.RTM_GETLINK, 0), nl.NewIfInfomsg(unix.AF_UNSPEC)
	device.Index = int32(p.Index)
	query.AddData(device)
	var answers [][]byte
	check(t, p.Node.Do(func() (err error) {
		answers, err = query.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWLINK)
		return err
	}))
	attributes, err := nl.ParseRouteAttrAsMap(answers[0][device.Len():])
	check(t, err)
	count, known := attributes[unix.IFLA_ALLMULTI]
	if !known {
		t.Skip("SKIPPED: this test needs Linux 6.1, which reports ALLMULTI")
	}
	return binary.NativeEndian.Uint32(count.Value)
}

func TestAllMulticastIsOnWhileAttached(t *testing.T) {
	n := newIdleNetwork(t, dataplane.Options{}, lab.Plan{})
	expect := func(in, out uint32) {
		t.Helper()
		if a, b := allMulticast(t, n.node.Port("in")), allMulticast(t, n.node.Port("out")); a != in || b != out {
			t.Errorf("ALLMULTI is %d and %d, want %d and %d", a, b, in, out)
		}
	}
	expect(0, 0)
	n.serve()
	expect(1, 1)
	check(t, n.in.Detach())
	expect(0, 1)
	check(t, n.Close())
	expect(0, 0)
}

// A macvlan filters groups as a NIC does, and is served through packet sockets.
func TestADeviceThatFiltersGroupsForwardsThem(t *testing.T) {
	n := newIdleNetwork(t, dataplane.Options{}, lab.Plan{})
	attached := map[mfib.Iface]*port{}
	for iface, lower := range map[mfib.Iface]*lab.Port{inIface: n.node.Port("in"), outIface: n.node.Port("out")} {
		attrs := netlink.NewLinkAttrs()
		attrs.Name, attrs.Flags, attrs.ParentIndex = "mv"+lower.Link.Name, net.FlagUp, lower.Index
		upper := &netlink.Macvlan{LinkAttrs: attrs}
		check(t, n.node.Netlink.LinkAdd(upper))
		attached[iface] = n.attach(iface, &lab.Port{Node: n.node, Link: &lab.Link{Name: attrs.Name}, Index: upper.Index, MAC: lower.MAC}, 0)
	}
	n.route(inIface, outIface)
	for _, p := range udp {
		rx, tx := n.flow(p)
		expectDelivery(t, rx, tx, 100)
	}
	n.expectPunts(1)

	// In this mode PIM and Auto-RP come from a packet socket, beside the hostInput's.
	in := attached[inIface]
	discovery := xdptest.To("224.0.1.40")
	check(t, n.node.Do(func() error { return in.ShareWithHost([]netip.Addr{discovery.Group}) }))
	for round, steered := range []bool{false, true} {
		check(t, in.SteerAutoRP(steered))
		taken := in.counters().RXPackets
		mapping, hello := patched(discovery.Numbered(round, 40).Frame(), etherLen+22, 1, 240), xdptest.Control(inet.PIM, "ff02::d").Numbered(round, 40).Frame()
		check(t, n.source.Inject(mapping, discovery.Frame(), hello))
		await(t, "the Hello and the data", func() bool { return n.punted(hello) == 1 && int(in.counters().RXPackets-taken) >= 2-round })
		if data := int(in.counters().RXPackets - taken); n.punted(mapping) != round || n.punted(discovery.Frame()) > 0 || data != 2-round {
			t.Errorf("steered %v: Auto-RP was punted %d times, and %d packets went to the worker", steered, n.punted(mapping), data)
		}
	}
}

func TestTaggedFramesAreLeftToTheHost(t *testing.T) {
	for name, plan := range map[string]lab.Plan{"wire": {}, "bridge": {Shared: true}} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t, dataplane.Options{}, plan)
			if bridge := n.source.Link.Switch; bridge != nil {
				// A veth would hand the tag to its peer beside the frame, unseen by XDP.
				check(t, xdptest.Ethtool(t, bridge).Change(n.node.Name, map[string]bool{"tx-vlan-hw-insert": false}))
			}
			packets := []packet{udp4, udp6, xdptest.Control(inet.PIM, "224.0.0.13"), xdptest.Control(inet.IGMP, "224.0.0.1"), mld("ff02::1")}
			for _, p := range packets {
				check(t, n.source.Inject(p.With(func(p *packet) { p.VLAN = 7 }).Frame()))
			}
			n.expectPunts(1)
			rx, tx := n.flow(udp4)
			expectDelivery(t, rx, tx, 1)
			if got := n.in.counters().RXPackets; got != 1 {
				t.Errorf("%d tagged frames went to a worker", got-1)
			}
			for _, p := range packets {
				if n.punted(p.Frame()) > 0 {
					t.Errorf("tagged protocol %d was punted as untagged", p.Protocol)
				}
			}
		})
	}
}

// awaitSleep waits until the one worker is blocked in ppoll with no timeout.
func awaitSleep(t *testing.T) {
	t.Helper()
	await(t, "the worker to sleep", func() bool {
		threads, err := filepath.Glob("/proc/self/task/*/syscall")
		check(t, err)
		return slices.ContainsFunc(threads, func(path string) bool {
			text, _ := os.ReadFile(path) // the thread may have ended
			call := strings.Fields(string(text))
			return len(call) > 3 && call[0] == fmt.Sprint(unix.SYS_PPOLL) && call[3] == "0x0"
		})
	})
}

// bringUp returns when the kernel has started the queues at both ends.
func bringUp(t *testing.T, p *lab.Port) {
	t.Helper()
	check(t, p.SetUp(true))
	for _, end := range p.Link.Ports {
		await(t, "carrier", func() bool {
			device, err := end.Node.Netlink.LinkByIndex(end.Index)
			return err == nil && device.Attrs().OperState == netlink.OperUp
		})
	}
}

func TestLinksGoDownAndComeBack(t *testing.T) {
	n := newIdleNetwork(t, dataplane.Options{}, lab.Plan{})
	in, out := n.node.Port("in"), n.node.Port("out")
	check(t, in.SetUp(false))
	n.serve()
	bringUp(t, in)
	rx, tx := n.flow(udp4)
	expectDelivery(t, rx, tx, 10)
	n.expectPunts(1)

	// The worker meets the dead link before anybody calls Update.
	check(t, out.SetUp(false))
	check(t, tx.Send(100))
	n.out.awaitDrops(drops{"tx_dropped": 100})
	awaitSleep(t)
	bringUp(t, out)
	expectDelivery(t, rx, tx, 10)

	check(t, in.SetUp(false))
	awaitSleep(t)
	bringUp(t, in)
	expectDelivery(t, rx, tx, 10)
	n.expectPunts(2)
}

func TestADeviceIsDeletedUnderAWorker(t *testing.T) {
	n := newNetwork(t, dataplane.Options{}, lab.Plan{})
	rx, tx := n.flow(udp4)
	expectDelivery(t, rx, tx, 10)
	check(t, n.sink.Link.Unplug())
	check(t, tx.Send(100))
	n.out.awaitDrops(drops{"tx_dropped": 100})
	awaitSleep(t)
	n.Barrier()

	check(t, n.out.Detach())
	check(t, n.sink.Link.Plug())
	n.attach(outIface, n.node.Port("out"), 0)
	rx, tx = n.flow(udp6)
	expectDelivery(t, rx, tx, 10)

	stop := tx.Stream(50 * time.Microsecond)
	check(t, n.source.Link.Unplug())
	stop()
	awaitSleep(t)
	n.in.awaitDrops(drops{})
}
