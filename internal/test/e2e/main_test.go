// Package e2e tests the ramify binary from outside: real routers, sockets and
// peers in network namespaces, seen through the command line and control socket.
package e2e

import (
	"net/netip"
	"slices"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
	"ramify/pim/wire"
)

// A test that mostly waits for timers calls t.Parallel. One that floods, counts
// on a deadline or looks at the whole machine does not, and so runs alone.
func TestMain(m *testing.M) { labtest.Main(m) }

var check = labtest.Check

// routed builds a lab with unicast routes.
func routed(t *testing.T, plans ...lab.Plan) *lab.Lab {
	t.Helper()
	l := labtest.Build(t, plans...)
	check(t, l.RouteAll())
	return l
}

// chain is h1 - r1 - r2 - r3 - h2, over the links a to d.
func chain(t *testing.T) *lab.Lab {
	t.Helper()
	return routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "r2"), lab.LAN("c", "r2", "r3"), lab.Wire("d", "r3", "h2"))
}

// single is h1 - r1 - h2, over the links a and b.
func single(t *testing.T) *lab.Lab {
	t.Helper()
	return routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2"))
}

// diamond is h1 - r1, from there to r2 and r3, and those two on a LAN with h2.
func diamond() []lab.Plan {
	return []lab.Plan{
		lab.Wire("top", "h1", "r1"), lab.Wire("left", "r1", "r2"), lab.Wire("right", "r1", "r3"), lab.LAN("lan", "r2", "r3", "h2"),
	}
}

// bidirAt is a BIDIR range whose RPA is a node's loopback.
func bidirAt(n *lab.Node, f inet.Family) string { return labtest.Range(f, "bidir", n.Loopback(f)) }

func hostPrefix(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

// sendsTo reports whether a router has a route for a group alone that sends to an interface.
func sendsTo(r *lab.Router, group netip.Addr, iface string) bool {
	_, found := lab.Find(r, api.Routes, func(route status.Route) bool {
		return route.Groups == hostPrefix(group) && slices.Contains(route.Out, iface)
	})
	return found
}

// pimIn returns the PIM message in a frame, or nil.
func pimIn(f lab.Frame) wire.Message {
	if l, ok := f.Packet().Layer(wire.LayerType).(*wire.Layer); ok {
		return l.Message
	}
	return nil
}
