package dataplane_test

import (
	"bytes"
	"fmt"
	"net"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"

	"ramify/dataplane"
	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/xdptest"
	"ramify/mfib"
)

// A trunkNetwork has VLANs on the router's link "in". They need no 802.1Q of the
// kernel: an idle bridge stands in for the subinterfaces.
type trunkNetwork struct {
	*network
	heard   *lab.Capture
	standIn int
}

func newTrunkNetwork(t *testing.T, options dataplane.Options, like lab.Plan) *trunkNetwork {
	t.Helper()
	return newTrunk(t, newIdleNetwork(t, options, like))
}

func newTrunk(t *testing.T, of *network) *trunkNetwork {
	t.Helper()
	n := &trunkNetwork{network: of}
	bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "idle", Flags: net.FlagUp}}
	check(t, n.node.Netlink.LinkAdd(bridge))
	var err error
	n.heard, err = n.source.Capture()
	check(t, err)
	n.standIn = bridge.Index
	return n
}

func (n *trunkNetwork) vlan(iface mfib.Iface, id dataplane.VLAN) *port {
	n.t.Helper()
	mtu := max(n.mtu, 1500)
	p := &port{t: n.t, link: dataplane.Link{
		Name: fmt.Sprint("in.", id), Index: n.standIn, MAC: inet.MAC{2, 0xdd, 0, 0, byte(id >> 8), byte(id)}, MTU: mtu, Up: true,
		VLAN: id, Trunk: dataplane.Trunk{Name: n.source.Link.Name, Index: n.node.Ports[0].Index, MTU: mtu},
	}}
	check(n.t, n.node.Do(func() (err error) {
		p.Port, err = n.Attach(iface, p.link)
		return err
	}))
	return p
}

func on(id dataplane.VLAN, p packet) packet {
	p.VLAN = uint16(id)
	return p
}

// expect requires that a port has sent these packets on the trunk, and no other.
func (n *trunkNetwork) expect(from *port, packets ...packet) {
	n.t.Helper()
	var got [][]byte
	await(n.t, "the copies of "+from.link.Name, func() bool {
		got = nil
		for _, f := range n.heard.Frames() {
			if inet.MAC(f.Bytes[6:]) == from.link.MAC && f.Bytes[0] == 1 {
				got = append(got, f.Bytes)
			}
		}
		return len(got) >= len(packets)
	})
	if !slices.EqualFunc(got, packets, func(frame []byte, p packet) bool { return bytes.Equal(frame, from.copyOf(on(from.link.VLAN, p))) }) {
		n.t.Fatalf("%s sent %d frames, which differ from the %d expected; the first is %x", from.link.Name, len(got), len(packets), got[0])
	}
}

func TestVLANsShareTheirTrunksRings(t *testing.T) {
	for _, workers := range []int{1, 2} {
		t.Run(fmt.Sprint(workers, " workers"), func(t *testing.T) {
			n := newTrunkNetwork(t, dataplane.Options{CPUs: cpus(t, workers)}, lab.Plan{MTU: 9000})
			red, blue, last := n.vlan(10, 100), n.vlan(11, 200), n.vlan(12, 4094)
			n.serve()
			n.set(mfib.Route{Accept: mfib.SetOf(10, outIface), Out: mfib.SetOf(11, 12, inIface)})

			var want []packet
			var frames [][]byte
			for i, size := range []int{32, 1472, 9000 - 28, 40} {
				p := udp4.Numbered(i, size)
				want, frames = append(want, p), append(frames, on(100, p).Frame(), on(200, p).Frame(), on(300, p).Frame(), p.Frame())
			}
			check(t, n.source.Inject(frames...))
			for _, p := range []*port{blue, last, n.in} {
				n.expect(p, want...)
			}
			blue.awaitDrops(drops{"wrong_interface": 4})
			n.in.awaitDrops(drops{"wrong_interface": 4})
			if c := red.counters(); c.RXPackets != 4 || red.dropped() > 0 {
				t.Errorf("VLAN 100 received %d packets and dropped %v", c.RXPackets, red.drops())
			}

			check(t, n.sink.Inject(udp4.Frame())) // with two workers, through a relay
			n.expect(blue, append(want, udp4)...)
		})
	}
}

func TestPIMIsPuntedFromItsVLANWithoutTheTag(t *testing.T) {
	n := newTrunkNetwork(t, dataplane.Options{}, lab.Plan{})
	n.vlan(inIface, 100)
	n.vlan(11, 200)
	hello := xdptest.Control(inet.PIM, "ff02::d")
	other := hello.Numbered(1, 40)
	check(t, n.source.Inject(other.Frame(), on(200, other).Frame(), on(300, other).Frame(), on(100, hello).Frame()))
	await(t, "the Hello", func() bool { return n.punted(hello.Frame()) == 1 })
	n.mu.Lock()
	defer n.mu.Unlock()
	others := slices.DeleteFunc(slices.Clone(n.punts), func(p punt) bool { return !bytes.Equal(p.frame, other.Frame()) })
	if len(others) != 1 || others[0].from != 11 {
		t.Errorf("the other Hellos were punted as %v, want once, from VLAN 200", others)
	}
}

func TestATagThatHasOnlyAPriorityIsNoVLAN(t *testing.T) {
	n := newTrunkNetwork(t, dataplane.Options{}, lab.Plan{})
	n.serve()
	out, err := n.sink.Capture()
	check(t, err)
	prioritized := func(p packet) []byte { return patched(on(1, p).Frame(), 14, 0xa0, 0) }
	report := xdptest.Control(inet.IGMP, "239.1.1.1")
	check(t, n.source.Inject(prioritized(udp4), prioritized(report)))
	await(t, "the copy", func() bool { return captured(out, n.out.copyOf(udp4)) })
	await(t, "the report", func() bool { return n.punted(report.Frame()) == 1 })
}

func TestOneBatchMayMakeMoreCopiesThanATrunksRingHolds(t *testing.T) {
	n := newTrunkNetwork(t, dataplane.Options{RingSize: 64}, lab.Plan{})
	n.out = n.attach(0, n.node.Port("out"), 0)
	var all []mfib.Iface
	var vlans []*port
	for iface := mfib.Iface(1); iface < 200; iface++ {
		all, vlans = append(all, iface), append(vlans, n.vlan(iface, dataplane.VLAN(iface)))
	}
	n.route(0, all...)
	check(t, n.sink.Inject(slices.Repeat([][]byte{udp4.Frame()}, 5)...))
	for _, p := range vlans {
		await(t, "the copies of "+p.link.Name, func() bool { return int(p.counters().TXPackets)+p.dropped() == 5 })
		p.awaitDrops(drops{})
	}
}

func TestATrunkIsGivenBackWithItsLastPort(t *testing.T) {
	n := newTrunkNetwork(t, dataplane.Options{}, lab.Plan{})
	attached := func() bool {
		device, err := n.node.Netlink.LinkByName("in")
		check(t, err)
		return device.Attrs().Xdp.Attached
	}
	first, from, to := n.vlan(9, 99), n.vlan(10, 100), n.vlan(11, 200)
	n.route(10, 11)
	expectError(t, n.node.Do(func() error { _, err := n.Attach(12, to.link); return err }), "in.200: its frames are those of in.200 already")
	check(t, first.Detach())
	check(t, n.source.Inject(on(99, udp4).Frame(), on(100, udp4).Frame()))
	n.expect(to, udp4)
	from.awaitDrops(drops{})
	if check(t, from.Detach()); !attached() {
		t.Error("the program went while a VLAN was served")
	}
	if check(t, to.Detach()); attached() {
		t.Error("the program stayed")
	}
}
