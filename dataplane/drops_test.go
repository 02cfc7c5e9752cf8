package dataplane_test

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"github.com/google/gopacket/layers"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"ramify/dataplane"
	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/xdptest"
	"ramify/mfib"
)

// A cause makes a port drop packets, and returns it and their number.
type cause func(t *testing.T) (at *port, n int)

var causes = map[string]cause{
	"no_socket":              queueAddedAfterAttach,
	"no_frame":               jumboFrame,
	"rx_ring_full":           floodOfData,
	"pim_ring_full":          unread(xdptest.Control(inet.PIM, "224.0.0.13"), 3000),
	"membership_socket_full": unread(xdptest.Control(inet.IGMP, "224.0.0.22").Numbered(0, 1400), 8000),
	"merged":                 mergedTCP,
	"malformed": refused(
		udp4.Frame()[:etherLen+19], udp6.Frame()[:etherLen+39],
		udp4.Frame()[:len(udp4.Frame())-1], udp6.Frame()[:len(udp6.Frame())-1],
		append(udp4.Frame(), make([]byte, 257)...), append(udp6.Frame(), make([]byte, 257)...),
		patched(udp4.Frame(), etherLen, 0x65), patched(udp6.Frame(), etherLen, 0x40), // version
		patched(udp4.Frame(), etherLen, 0x44), patched(udp4.Frame(), etherLen+2, 0, 19), // lengths
		patched(udp4.Frame(), etherLen+16, 10), patched(udp6.Frame(), etherLen+24, 0x20), // unicast
		udp4.With(func(p *packet) { p.VLAN = 7 }).Frame()),
	"bad_header_checksum": refused(patched(udp4.Frame(), etherLen+8, 99)),
	"other_host":          refused(inBoth(func(p *packet) { p.To = inet.MAC{2, 0xcc} })...),
	"bad_source": refused(from("0.0.0.0", "0.1.2.3", "127.0.0.1", "169.254.1.1", "224.1.1.1", "255.255.255.255",
		"::", "::1", "fe80::1", "febf::1", "ff05::1")...),
	"ttl_expired":     refused(append(inBoth(func(p *packet) { p.TTL = 1 }), inBoth(func(p *packet) { p.TTL = 0 })...)...),
	"boundary":        acrossBoundary,
	"control_busy":    refusedEvent,
	"declined":        declinedEvent,
	"ttl_threshold":   belowThreshold,
	"no_route":        misrouted(func(*router) {}),
	"holdtime_lapsed": lapsedLease,
	"wrong_interface": misrouted(func(r *router) { r.route(1, 0, 1) }),
	"no_receivers":    misrouted(func(r *router) { r.route(0, 0) }),
	"link_down":       misrouted(func(r *router) { r.route(0, 9) }),
	"too_big":         tooBig,
	"tx_ring_full":    stalledPort,
	"tx_dropped":      noCarrier,
}

func TestEveryDropHasItsReason(t *testing.T) {
	reasons := len(newRouter(t, dataplane.Options{}).memory(0, 1).counters().Drops)
	if reasons != len(causes) {
		t.Errorf("%d reasons have %d tests", reasons, len(causes))
	}
	for why := range dataplane.Drop(reasons) {
		t.Run(why.String(), func(t *testing.T) {
			provoke := causes[why.String()]
			if provoke == nil || why.Meaning() == "" {
				t.Fatal("this reason has no test or no meaning")
			}
			at, n := provoke(t)
			at.awaitDrops(drops{why.String(): uint64(n)})
		})
	}
}

func inBoth(change func(*packet)) [][]byte {
	return [][]byte{udp4.With(change).Frame(), udp6.With(change).Frame()}
}

func from(sources ...string) (frames [][]byte) {
	for _, s := range sources {
		source := netip.MustParseAddr(s)
		frames = append(frames, udp[inet.FamilyOf(source)].With(func(p *packet) { p.Source = source }).Frame())
	}
	return frames
}

// refused requires that no frame is forwarded, though the next good one is.
func refused(frames ...[]byte) cause {
	return func(t *testing.T) (*port, int) {
		t.Helper()
		in, out := newRouter(t, dataplane.Options{}).memoryPair()
		in.deliver(frames...)
		in.deliver(udp6.Numbered(1, 99).Frame())
		out.expect(out.copyOf(udp6.Numbered(1, 99)))
		return in.port, len(frames)
	}
}

func misrouted(route func(*router)) cause {
	return func(t *testing.T) (*port, int) {
		t.Helper()
		r := newRouter(t, dataplane.Options{})
		route(r)
		in, other := r.memory(0, 1), r.memory(1, 1)
		in.deliver(udp4.Frame(), udp6.Frame())
		await(t, "the packets", func() bool { return in.counters().RXPackets == 2 })
		r.table.Sync()
		in.expect()
		other.expect()
		return in.port, 2
	}
}

func tooBig(t *testing.T) (*port, int) {
	t.Helper()
	in, out := newRouter(t, dataplane.Options{}).memoryPair()
	out.update(func(l *dataplane.Link) { l.MTU = 1280 })
	for f, p := range udp {
		p.Flags = layers.IPv4DontFragment
		largest := 1280 - inet.Family(f).HeaderLen() - udpLen
		in.deliver(p.Numbered(0, largest+1).Frame(), p.Numbered(0, largest).Frame())
		out.expect(out.copyOf(p.Numbered(0, largest)))
	}
	return out.port, 2
}

// stalledPort also requires that the other port misses nothing, and that the
// stalled one has all its frames afterwards.
func stalledPort(t *testing.T) (*port, int) {
	t.Helper()
	const packets = 300
	r := newRouter(t, dataplane.Options{RingSize: 256})
	in, stalled, healthy := r.memory(0, 1), r.memory(1, 1), r.memory(2, 1)
	r.route(0, 1, 2)
	stall := func() (queued int) {
		for n := range packets {
			in.deliver(udp4.Numbered(n, 32).Frame())
			healthy.expect(healthy.copyOf(udp4.Numbered(n, 32)))
		}
		r.table.Sync()
		for n, frame := range append(stalled.take(1), stalled.take(0)...) {
			if queued++; xdptest.Number(frame) != n {
				t.Fatalf("the stalled port's packet %d is %d", n, xdptest.Number(frame))
			}
		}
		return queued
	}
	queued := stall()
	r.route(0, 2)
	for range 2 { // a second batch proves that the worker has collected the frames
		in.deliver(udp4.Frame())
		healthy.take(1)
	}
	r.route(0, 1, 2)
	if again := stall(); again != queued {
		t.Errorf("the port queued %d packets, then %d", queued, again)
	}
	healthy.awaitDrops(drops{})
	return stalled.port, 2 * (packets - queued)
}

func noCarrier(t *testing.T) (*port, int) {
	t.Helper()
	n := newNetwork(t, dataplane.Options{}, lab.Plan{})
	check(t, n.sink.SetUp(false))
	check(t, n.source.Inject(slices.Repeat([][]byte{udp4.Frame()}, 100)...))
	return n.out, 100
}

// mergedTCP is a guest's packet that only TCP could split.
func mergedTCP(t *testing.T) (*port, int) {
	t.Helper()
	n := newIdleNetwork(t, dataplane.Options{}, lab.Plan{})
	tap := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "vm"}, Mode: netlink.TUNTAP_MODE_TAP, Flags: netlink.TUNTAP_NO_PI | netlink.TUNTAP_VNET_HDR, Queues: 1}
	check(t, n.node.Do(func() error { return n.node.Netlink.LinkAdd(tap) }))
	t.Cleanup(func() { _ = tap.Fds[0].Close() })
	check(t, n.node.Netlink.LinkSetUp(tap))
	in := n.attach(inIface, &lab.Port{Node: n.node, Link: &lab.Link{Name: tap.Name}, Index: tap.Index}, 0)
	if mode, why := in.Mode(); mode != "socket" {
		t.Fatalf("a tap with offloads is in mode %s, because %s", mode, why)
	}
	segments := udp4.With(func(p *packet) { p.Protocol, p.Payload = 6, bytes.Repeat([]byte{0x50}, 1000) }).Frame()
	const tcp = etherLen + 20
	_, err := tap.Fds[0].Write(append([]byte{unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, unix.VIRTIO_NET_HDR_GSO_TCPV4, tcp + 20, 0, 100, 0, tcp, 0, 16, 0}, segments...))
	check(t, err)
	return in, 1
}

// jumboFrame has the links grow without a word to the ports.
func jumboFrame(t *testing.T) (*port, int) {
	t.Helper()
	n := newIdleNetwork(t, dataplane.Options{}, lab.Plan{})
	n.serve()
	for _, end := range []*lab.Port{n.node.Port("in"), n.source} { // and the port has yet to be told
		check(t, end.Node.Netlink.LinkSetMTU(end.Device(), 9000))
	}
	rx, tx := n.flow(udp6)
	for _, tx.Size = range []int{8900, 1800, 1400} {
		check(t, tx.Send(1))
	}
	await(t, "the one that fits", func() bool { return rx.Hears(tx, 2) })
	return n.in, 2
}

func queueAddedAfterAttach(t *testing.T) (*port, int) {
	t.Helper()
	n := newIdleNetwork(t, dataplane.Options{}, lab.Plan{Queues: 2})
	near := n.node.Port("in")
	setQueues(t, 1, n.source, near)
	n.serve()
	setQueues(t, 2, near, n.source)
	const flows = 100
	for i := range flows {
		check(t, n.source.Inject(udp4.With(func(p *packet) { p.SourcePort += uint16(i) }).Frame()))
	}
	return n.in, lost(n.in, flows)
}

// lost waits until a port accounts for all packets, and returns how many of
// them did not reach a worker.
func lost(p *port, sent int) int {
	p.t.Helper()
	await(p.t, "every packet to be counted", func() bool { return p.dropped()+int(p.counters().RXPackets) == sent })
	return p.dropped()
}

func floodOfData(t *testing.T) (*port, int) {
	t.Helper()
	n := newNetwork(t, dataplane.Options{RingSize: 1}, lab.Plan{})
	burst, sent := slices.Repeat([][]byte{udp4.Frame()}, 100), 0
	await(t, "the worker to fall behind", func() bool {
		check(t, n.source.Inject(burst...))
		sent += len(burst)
		return len(n.in.drops()) > 0
	})
	return n.in, lost(n.in, sent)
}

// unread sends control traffic while nobody takes it.
func unread(p packet, count int) cause {
	return func(t *testing.T) (*port, int) {
		t.Helper()
		punted, resume := make(chan struct{}, count), make(chan struct{})
		n := newNetwork(t, dataplane.Options{Punt: func(_ mfib.Iface, frame []byte) {
			if <-resume; inet.MAC(frame[6:]) == p.From {
				punted <- struct{}{}
			}
		}}, lab.Plan{})
		err := n.source.Inject(slices.Repeat([][]byte{p.Frame()}, count)...)
		close(resume)
		check(t, err)
		// The host's own MLD may be among the drops.
		await(t, "every message to be counted", func() bool { return n.in.dropped() > 0 && len(punted)+n.in.dropped() >= count })
		if most := count - len(punted) + 10; n.in.dropped() > most {
			t.Errorf("dropped %v, want at most %d", n.in.drops(), most)
		}
		return n.in, n.in.dropped()
	}
}

func TestACopyForALinkThatIsDownIsCountedThere(t *testing.T) {
	in, out := newRouter(t, dataplane.Options{}).memoryPair()
	out.update(func(l *dataplane.Link) { l.Up = false })
	in.deliver(udp4.Frame())
	out.awaitDrops(drops{"link_down": 1})
	out.update(func(l *dataplane.Link) { l.Up = true })
	in.deliver(udp6.Frame())
	out.expect(out.copyOf(udp6))
}

func TestEveryDamagedFrameIsForwardedOrCounted(t *testing.T) {
	in, out := newRouter(t, dataplane.Options{}).memoryPair()
	in.update(func(l *dataplane.Link) { l.Virtual = true })
	sent, forwarded := 0, 0
	intact := [][]byte{udp4.Frame(), udp6.Frame(), udp6.With(func(p *packet) { p.Extensions = []layers.IPProtocol{hopByHop, destination} }).Frame()}
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			frame := slices.Clone(rapid.SampledFrom(intact).Draw(t, "frame"))
			for at, b := range rapid.MapOfN(rapid.IntRange(0, len(frame)-1), rapid.Byte(), 0, 3).Draw(t, "damage") {
				frame[at] = b
			}
			in.deliver(frame[:len(frame)-rapid.IntRange(0, len(frame)).Draw(t, "cut")])
			sent, forwarded = sent+1, forwarded+out.drain(discard)
		}
	})
	await(t, "every frame to be counted", func() bool {
		forwarded += out.drain(discard)
		return forwarded+in.dropped()+out.dropped() == sent
	})
}
