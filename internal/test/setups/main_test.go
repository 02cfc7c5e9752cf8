// Package setups tests the ramify binary on the networks that Linux routers have: with
// bridges, tunnels, containers and programs of their own, and below providers without PIM.
// All timers are the defaults, unless a test says why not.
package setups

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
)

func TestMain(m *testing.M) { labtest.Main(m) }

var (
	check = labtest.Check
	sh    = labtest.Shell
)

var families = []inet.Family{inet.IPv4, inet.IPv6}

func routed(t *testing.T, plans ...lab.Plan) *lab.Lab {
	t.Helper()
	t.Parallel()
	l := labtest.Build(t, plans...)
	check(t, l.RouteAll())
	return l
}

// ranges gives the groups of both families a mode, and as RP a node's loopback if it needs one.
func ranges(mode string, rp *lab.Node) (text string) {
	for _, f := range families {
		switch {
		case mode == "dense" || mode == "ssm":
			text += labtest.Range(f, mode, netip.Addr{})
		case mode != "bidir-ump" || f == inet.IPv4:
			text += labtest.Range(f, mode, rp.Loopback(f))
		}
	}
	return text
}

func join(t *testing.T, p *lab.Port, group netip.Addr, only ...netip.Addr) *lab.Receiver {
	t.Helper()
	r, err := p.Join(group, lab.Filter{Include: only})
	check(t, err)
	return r
}

// fullSender sends datagrams that fill an MTU of 1500.
func fullSender(t *testing.T, p *lab.Port, group netip.Addr) *lab.Sender {
	t.Helper()
	s, err := p.Sender(group)
	check(t, err)
	s.Size = labtest.FullSize(inet.FamilyOf(group), 1500)
	return s
}

// carries requires that a new stream of each family gets from one host to another, exactly once.
// A dense stream needs the routers of the member's link, as lastHops.
func carries(t *testing.T, from, to *lab.Node, n int, lastHops ...*lab.Router) {
	t.Helper()
	for _, f := range families {
		s := fullSender(t, from.Ports[0], labtest.Group(f, n))
		member := join(t, to.Ports[0], s.Group, s.Source)
		for _, r := range lastHops {
			labtest.AwaitMemberIfDense(t, r, s.Group)
		}
		labtest.ExactlyOnce(t, s, member)
	}
}

// replace gives a port's name and addresses to a device that a script makes. The veth
// stays, as "under".
func replace(t *testing.T, p *lab.Port, script string) {
	t.Helper()
	sh(t, p.Node, fmt.Sprintf("ip address flush dev %s; ip link set dev %[1]s down; ip link set dev %[1]s name under up; %s", p.Link.Name, script))
	adopt(t, p)
}

// adopt takes the device that has a port's name for the port, and gives it the addresses.
func adopt(t *testing.T, p *lab.Port) {
	t.Helper()
	device, err := p.Node.Netlink.LinkByName(p.Link.Name)
	check(t, err)
	p.Index = device.Attrs().Index
	copy(p.MAC[:], device.Attrs().HardwareAddr)
	check(t, p.SetUp(true))
}

func awaitInterface(t *testing.T, r *lab.Router, name string, has func(api.Interface) bool) {
	t.Helper()
	labtest.AwaitRow(t, r, api.Interfaces, "the state of "+name, func(i api.Interface) bool { return i.Name == name && has(i) })
}

func inMode(mode string) func(api.Interface) bool {
	return func(i api.Interface) bool { return i.XDP == mode && i.State == api.Up }
}

func capture(t *testing.T, p *lab.Port) *lab.Capture {
	t.Helper()
	c, err := p.Capture()
	check(t, err)
	return c
}

// datagrams counts those of a sender in a capture, from some number on.
func datagrams(c *lab.Capture, s *lab.Sender, from lab.Sequence) int {
	return len(slices.DeleteFunc(slices.Clone(c.Frames()), func(f lab.Frame) bool {
		n, ours := labtest.Datagram(f, s)
		return !ours || n < from
	}))
}
