package dataplane_test

import (
	"net/netip"
	"testing"

	"ramify/dataplane"
	"ramify/internal/lab"
)

func TestTheHostsGroupsReachItAndAreForwardedToo(t *testing.T) {
	n := newNetwork(t, dataplane.Options{}, lab.Plan{MTU: 9000})
	share := func(groups ...netip.Addr) {
		check(t, n.node.Do(func() error { return n.in.ShareWithHost(groups) }))
	}
	for _, p := range udp {
		rx, tx := n.flow(p)
		own, err := n.node.Port("in").Join(p.Group, lab.Filter{})
		check(t, err)
		expectDelivery(t, rx, tx, 10)
		if got := len(own.Arrivals(tx)); got > 0 {
			t.Fatalf("the host got %d datagrams before the group was shared", got)
		}

		share(netip.MustParseAddr("239.9.9.9"), p.Group)
		first := tx.Sent()
		for _, tx.Size = range []int{100, 8900, 12000} {
			expectDelivery(t, rx, tx, 10)
			expectArrivals(t, own, tx, 0, first)
		}
		check(t, tx.SetTTL(1))
		expectDelivery(t, own, tx, 10) // and no drop is counted
		check(t, tx.SetTTL(8))

		share()
		heard := len(own.Arrivals(tx))
		expectDelivery(t, rx, tx, 10)
		if got := len(own.Arrivals(tx)) - heard; got > 0 {
			t.Errorf("the host got %d datagrams after the group was withdrawn", got)
		}
	}
	n.expectPunts(1)
	n.in.awaitDrops(drops{})
}
