//go:build interop

package interop

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
)

func TestRamifyForwardsOnVirtioNet(t *testing.T) {
	const queues = 4
	multi, jumbo := lab.Wire("multi", "h1", "r1"), lab.Wire("jumbo", "h2", "r1")
	multi.Queues, jumbo.MTU = queues, 9000
	l := routed(t, multi, jumbo, lab.LAN("plain", "r1", "r2"), lab.Wire("edge", "r2", "h3"))
	var ranges string
	for f := range inet.Family(inet.Families) {
		ranges += labtest.Range(f, "bidir", l.Node("r2").Loopback(f))
	}
	g := guest.Machine{CPUs: 2}.Boot(t, l.Node("r1"))
	labtest.StartAll(t, l, ranges, "r2")
	r1 := g.StartRamify(t, g.Node.Interfaces()+ranges)

	// For frames above a page, the driver runs only a program that takes fragments.
	for name, want := range map[string]struct {
		xdp    string
		queues int
	}{"plain": {"native", 1}, "multi": {"native", queues}, "jumbo": {"generic", 1}} {
		got := guest.AwaitRow(t, r1, api.Interfaces, name, func(i api.Interface) bool { return i.Name == name && i.State == api.Up })
		if got.XDP != want.xdp || got.Queues != want.queues {
			t.Errorf("%s has %s XDP (%s) on %d queues, want %+v", name, got.XDP, got.XDPWhy, got.Queues, want)
		}
	}

	groups := 0
	everyHostReachesTheOthers := func(t *testing.T) {
		t.Helper()
		labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
			groups++
			allToAll(t, labtest.Group(f, groups), l.Node("h1"), l.Node("h2"), l.Node("h3"))
		})
	}
	t.Run("at first", everyHostReachesTheOthers)

	t.Run("on every queue", func(t *testing.T) {
		interrupts := func() []string { // of each receive queue, on both CPUs
			return strings.Fields(g.Shell(t, `awk "/$(basename $(readlink /sys/class/net/multi/device))-input/"'{ print $2 + $3 }' /proc/interrupts`))
		}
		// A flow keeps to one queue, which a random hash picks. Count a flow only
		// if nothing came on another queue meanwhile.
		served := map[int]bool{}
		guest.Await(t, "a flow on each queue", func() bool {
			groups++
			group, before := labtest.Group(inet.IPv4, groups), interrupts()
			r := labtest.Join(t, l.Node("h3"), group)
			defer r.Leave()
			labtest.ExactlyOnce(t, labtest.Sender(t, l.Node("h1"), group), r)
			var busy []int
			for queue, count := range interrupts() {
				if count != before[queue] {
					busy = append(busy, queue)
				}
			}
			if len(busy) == 1 {
				served[busy[0]] = true
			}
			return len(served) == queues
		})
	})

	r1.Kill(t)
	r1 = g.StartRamify(t, g.Node.Interfaces()+ranges)
	t.Run("after a crash", everyHostReachesTheOthers)

	r1.Reload(t, g.Node.Interfaces("dr_priority = 2")+ranges)
	guest.AwaitRow(t, r1, api.Interfaces, "the reload to make it DR", func(i api.Interface) bool {
		return i.Name == "plain" && i.IPv4.DR == i.IPv4.Address && i.IPv4.Neighbors == 1
	})
	if strings.Contains(g.Console(), "WARNING:") {
		t.Error("the guest's kernel has a complaint")
	}
}

// allToAll requires that each host's datagrams reach each other host once, and
// never come back.
func allToAll(t *testing.T, group netip.Addr, hosts ...*lab.Node) {
	t.Helper()
	var receivers []*lab.Receiver
	for _, h := range hosts {
		receivers = append(receivers, labtest.Join(t, h, group))
	}
	for i, h := range hosts {
		s := labtest.Sender(t, h, group)
		for _, s.Size = range []int{8, 1452} { // padded, and all that IPv6 fits in 1500 bytes
			labtest.ExactlyOnce(t, s, slices.Concat(receivers[:i], receivers[i+1:])...)
		}
		if echoes := len(receivers[i].Arrivals(s)); echoes > 0 {
			t.Errorf("%d datagrams came back to %s", echoes, h.Name)
		}
	}
}
