package dataplane_test

import (
	"testing"

	"github.com/safchain/ethtool"

	"ramify/dataplane"
	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/xdptest"
)

// follow tells a port of a change, from its namespace.
func (n *network) follow(p *port, change func(*dataplane.Link)) {
	n.t.Helper()
	var followed bool
	change(&p.link)
	check(n.t, n.node.Do(func() error { followed = p.Update(p.link); return nil }))
	if !followed {
		n.t.Fatalf("%s refused %+v", p.link.Name, p.link)
	}
}

func TestJumboFramesAreForwardedAndFragmented(t *testing.T) {
	n := newNetwork(t, dataplane.Options{}, lab.Plan{MTU: 9000})
	if mode, _ := n.in.Mode(); mode != "native" || n.in.MTU() != 9000 {
		t.Fatalf("the mode is %s and the MTU %d", mode, n.in.MTU())
	}
	check(t, n.source.Node.Sysctl("ipv4/ip_no_pmtu_disc", "1")) // no DF
	for f, p := range udp {
		rx, tx := n.flow(p)
		for _, tx.Size = range []int{8, 3900, 4200, 9000 - inet.Family(f).HeaderLen() - udpLen} {
			expectDelivery(t, rx, tx, 10)
		}
	}
	sent := n.out.counters().TXPackets
	n.out.update(func(l *dataplane.Link) { l.MTU = 4500 })
	rx, tx := n.flow(udp4)
	tx.Size = 9000 - 28
	expectDelivery(t, rx, tx, 10)
	if fragments := n.out.counters().TXPackets - sent; sent != 80 || fragments != 30 || n.in.dropped()+n.out.dropped() > 0 {
		t.Errorf("sent %d packets and %d fragments, want 80 and 30; dropped %v and %v", sent, fragments, n.in.drops(), n.out.drops())
	}
}

func TestFramesFollowTheMTU(t *testing.T) {
	n := newNetwork(t, dataplane.Options{}, lab.Plan{})
	rx, tx := n.flow(udp6)
	for round, mtu := range []int{9000, 3000, 1500, 16000} {
		for _, p := range []*lab.Port{n.source, n.node.Port("in"), n.node.Port("out"), n.sink} {
			check(t, p.Node.Netlink.LinkSetMTU(p.Device(), mtu))
		}
		for _, p := range []*port{n.in, n.out} {
			n.follow(p, func(l *dataplane.Link) { l.MTU = mtu })
		}
		tx.Size = mtu - 48
		expectDelivery(t, rx, tx, 10)
		n.expectPunts(round + 1)
		if got := n.out.counters().TXPackets; got != tx.Sent() {
			t.Fatalf("MTU %d: %d copies for %d datagrams", mtu, got, tx.Sent())
		}
	}
}

func setQueues(t *testing.T, queues uint32, ends ...*lab.Port) {
	t.Helper()
	for _, p := range ends {
		_, err := xdptest.Ethtool(t, p.Node).SetChannels(p.Link.Name, ethtool.Channels{RxCount: queues, TxCount: queues})
		check(t, err)
	}
}

func TestSocketsFollowTheQueues(t *testing.T) {
	n := newIdleNetwork(t, dataplane.Options{CPUs: cpus(t, 2)}, lab.Plan{Queues: 4})
	near := n.node.Port("in")
	setQueues(t, 1, n.source, near)
	n.serve()
	expect := func(queues int) {
		t.Helper()
		const flows = 100
		before := n.out.counters().TXPackets
		for i := range flows {
			check(t, n.source.Inject(udp4.With(func(p *packet) { p.SourcePort += uint16(i) }).Frame()))
		}
		await(t, "every copy", func() bool { return int(n.out.counters().TXPackets-before)+n.in.dropped() >= flows })
		if n.expectPunts(queues); n.in.Queues() != queues || n.in.dropped() > 0 {
			t.Fatalf("%d queues, want %d; dropped %v", n.in.Queues(), queues, n.in.drops())
		}
	}
	setQueues(t, 4, near, n.source)
	n.follow(n.in, func(*dataplane.Link) {})
	expect(4)

	// The kernel lets queues go only once their sockets have, which is while the link is down.
	check(t, near.SetUp(false))
	n.follow(n.in, func(l *dataplane.Link) { l.Up, l.Disabled = false, true })
	setQueues(t, 2, n.source)
	tool := xdptest.Ethtool(t, n.node)
	await(t, "the queues to be free", func() bool {
		_, err := tool.SetChannels("in", ethtool.Channels{RxCount: 2, TxCount: 2})
		return err == nil
	})
	bringUp(t, near)
	n.follow(n.in, func(l *dataplane.Link) { l.Up, l.Disabled = true, false })
	expect(2)
}
