package guest

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"ramify/internal/lab"
	"ramify/internal/test/labtest"
)

// nameInterfaces gives the guest's interfaces the names and queues of the ports.
func (g *Guest) nameInterfaces(t testing.TB, queues []int) {
	t.Helper()
	// In two steps, since a link may have the name that the kernel gave another.
	var aside, named []string
	for i, p := range g.Node.Ports {
		if queues[i] > 1 { // the driver starts with one for each CPU
			g.Run(t, "ethtool", "-L", fmt.Sprint("eth", i), "combined", fmt.Sprint(queues[i]))
		}
		aside = append(aside, fmt.Sprintf("link set dev eth%d name unnamed%[1]d", i))
		named = append(named, fmt.Sprintf("link set dev unnamed%d name %s", i, p.Link.Name))
	}
	g.ip(t, append(aside, named...))
}

func (g *Guest) ip(t testing.TB, commands []string) {
	t.Helper()
	g.Shell(t, "ip -batch - <<END\n"+strings.Join(commands, "\n")+"\nEND")
}

// Sync brings the guest in line with its node: which ports are up, their MTUs,
// all addresses, the main table's routes, and whether it forwards. Call it after
// AddRoute, AddLoopback, SetUp and the like. It leaves alone what has not changed
// in the node, and what was made in the guest itself.
func (g *Guest) Sync(t testing.TB) {
	t.Helper()
	now, err := settingsOf(g.Node)
	labtest.Check(t, err)
	var commands []string
	for _, s := range slices.Backward(g.network) {
		if s.undo != "" && !slices.ContainsFunc(now, func(n setting) bool { return n.undo == s.undo }) {
			commands = append(commands, s.undo)
		}
	}
	for _, s := range now {
		if !slices.Contains(g.network, s) {
			commands = append(commands, s.do)
		}
	}
	g.ip(t, commands)
	g.network = now
	// The kernel takes up to a second to notice a carrier.
	Await(t, "carrier in "+g.Node.Name, func() bool {
		devices := g.Run(t, "ip", "link", "show", "up")
		return !slices.ContainsFunc(g.Node.Ports, func(p *lab.Port) bool { return strings.Contains(devices, " "+p.Link.Name+": <NO-CARRIER") })
	})

	for _, path := range []string{"/proc/sys/net/ipv4/ip_forward", "/proc/sys/net/ipv6/conf/all/forwarding"} {
		var value []byte
		labtest.Check(t, g.Node.Do(func() (err error) {
			value, err = os.ReadFile(path)
			return err
		}))
		g.WriteFile(t, path, value, 0)
	}
}

// A setting is a piece of a node's network, as commands of ip(8). Two settings
// with the same undo are versions of one thing, and each replaces the other.
type setting struct{ do, undo string }

// settingsOf lists a node's settings, each after those that it depends on.
func settingsOf(n *lab.Node) (settings []setting, err error) {
	names := []string{"lo"}
	for _, p := range n.Ports {
		names = append(names, p.Link.Name)
	}
	devices := map[int]string{}
	for _, name := range names {
		device, err := n.Netlink.LinkByName(name)
		if err != nil {
			return nil, fmt.Errorf("%s: %s: %w", n.Name, name, err)
		}
		a, state := device.Attrs(), "down"
		if devices[a.Index] = name; a.Flags&net.FlagUp != 0 {
			state = "up"
		}
		settings = append(settings, setting{do: fmt.Sprintf("link set dev %s mtu %d %s", name, a.MTU, state)})
	}

	v4, v4Err := n.Netlink.AddrList(nil, netlink.FAMILY_V4)
	v6, v6Err := n.Netlink.AddrList(nil, netlink.FAMILY_V6)
	slices.Reverse(v6) // which are listed newest first
	for _, a := range append(v4, v6...) {
		if name := devices[a.LinkIndex]; name != "" && !a.IP.IsLoopback() {
			what := fmt.Sprintf("%v dev %s", a.IPNet, name)
			settings = append(settings, setting{"address replace " + what, "address del " + what})
		}
	}

	routes, routeErr := n.Netlink.RouteList(nil, netlink.FAMILY_ALL)
	for _, r := range routes {
		if r.Protocol != unix.RTPROT_KERNEL {
			what := fmt.Sprintf("%v metric %d", r.Dst, r.Priority)
			settings = append(settings, setting{
				fmt.Sprintf("route replace %s %s proto %d%s", routeTypes[r.Type], what, r.Protocol, nextHops(r, devices)), "route del " + what,
			})
		}
	}
	return settings, errors.Join(v4Err, v6Err, routeErr)
}

var routeTypes = map[int]string{
	unix.RTN_UNICAST: "unicast", unix.RTN_BLACKHOLE: "blackhole", unix.RTN_UNREACHABLE: "unreachable", unix.RTN_PROHIBIT: "prohibit",
}

func nextHops(r netlink.Route, devices map[int]string) (text string) {
	hop := func(gateway net.IP, device int) string {
		if gateway == nil {
			return " dev " + devices[device]
		}
		return fmt.Sprintf(" via %v dev %s", gateway, devices[device])
	}
	if r.Type == unix.RTN_UNICAST && len(r.MultiPath) == 0 {
		return hop(r.Gw, r.LinkIndex)
	}
	for _, next := range r.MultiPath {
		text += " nexthop" + hop(next.Gw, next.LinkIndex)
	}
	return text
}
