//go:build interop

package interop

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

// crosses requires that a new stream of datagrams that fill an MTU gets from one port to another, exactly once.
func crosses(t *testing.T, from, to *lab.Port, f inet.Family, n, mtu int) {
	t.Helper()
	s, err := from.Sender(labtest.Group(f, n))
	check(t, err)
	s.Size = labtest.FullSize(f, mtu)
	member, err := to.Join(s.Group, lab.Filter{})
	check(t, err)
	defer member.Leave()
	guest.Await(t, fmt.Sprint("a datagram to ", s.Group), func() bool { return s.Send(1) == nil && member.Hears(s, 0) })
	labtest.ExactlyOnce(t, s, member)
}

// The guest is two routers: r1, with the NIC a, and in the namespace far r2, with b. A veth
// between them carries each tunnel, whose routes name only the device.
func TestTunnelsWithoutAnEthernetHeader(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2"))
	h1, h2, r1 := l.Node("h1").Ports[0], l.Node("h2").Ports[0], l.Node("r1")
	g := guest.Boot(t, r1)
	g.Modprobe(t, "veth", "wireguard", "ip_gre", "ip6_gre", "ipip")
	g.InstallRamify(t)
	g.Shell(t, `ip netns add far; ip link set dev b netns far; ip link add under up type veth peer name under netns far
		ip netns exec far sysctl -qw net.ipv6.conf.all.accept_dad=0 net.ipv6.conf.default.accept_dad=0 net.ipv6.conf.b.accept_dad=0 net.ipv6.conf.under.accept_dad=0
		ip address add 192.0.2.1/24 dev under; ip address add 2001:db8::1/64 dev under nodad
		ip -n far -batch - <<-END
			link set lo up
			link set under up
			link set dev b up
			address add 192.0.2.2/24 dev under
			address add 2001:db8::2/64 dev under nodad
			address add 10.2.0.2/24 dev b
			address add fd00:2::2/64 dev b
		END
		wg genkey >/tmp/1; wg genkey >/tmp/2`)
	both := []inet.Family{inet.IPv4, inet.IPv6}
	for n, c := range []struct {
		name, mode string
		families   []inet.Family
		script     string // for the end ME, whose peer is YOU
	}{
		{"WireGuard", "sparse", both, `ip link add tun type wireguard
			wg set tun listen-port 51820 private-key /tmp/$ME peer $(wg pubkey </tmp/$YOU) endpoint 192.0.2.$YOU:51820 allowed-ips 0.0.0.0/0,::/0`},
		{"GRE", "bidir", both, "ip link add tun type gre local 192.0.2.$ME remote 192.0.2.$YOU ttl 64"},
		{"GRE over IPv6", "dense", both, "ip link add tun type ip6gre local 2001:db8::$ME remote 2001:db8::$YOU"},
		{"IPIP", "sparse", both[:1], "ip link add tun type ipip local 192.0.2.$ME remote 192.0.2.$YOU ttl 64"},
	} {
		t.Run(c.name, func(t *testing.T) {
			const mtu = 1400
			script := fmt.Sprintf("%s\nip link set tun mtu %d up; ip address add 10.9.0.$ME/24 dev tun; ip route add default dev tun\n", c.script, mtu)
			if len(c.families) > 1 {
				script += "ip address add fe80::$ME/64 dev tun nodad; ip -6 route add default dev tun"
			}
			g.Shell(t, "ME=1 YOU=2; "+script)
			g.Run(t, "ip", "netns", "exec", "far", "sh", "-ec", "ME=2 YOU=1; "+script)
			t.Cleanup(func() { g.Shell(t, "ip link del tun; ip -n far link del tun") })

			var ranges string
			for _, f := range c.families {
				rp := r1.Loopback(f)
				if c.mode == "dense" {
					rp = netip.Addr{}
				}
				ranges += labtest.Range(f, c.mode, rp)
			}
			near := g.StartRamify(t, `interface = [{name = "a"}, {name = "tun"}]`+"\n"+ranges)
			g.WriteFile(t, "/tmp/far.toml", []byte(`interface = [{name = "b"}, {name = "tun"}]`+"\n"+ranges), 0o644)
			g.Start(t, "ip", "netns", "exec", "far", "ramify", "run", "--config", "/tmp/far.toml", "--socket", "/tmp/far.sock")
			guest.AwaitRow(t, near, api.Interfaces, "the far end", func(i api.Interface) bool {
				return i.Name == "tun" && i.XDP == "socket" && i.IPv4 != nil && i.IPv4.Neighbors == 1
			})
			for _, f := range c.families {
				if c.mode == "dense" { // or a flow is pruned and grafted, and may stop between the two
					there, back := labtest.Group(f, 2*n), labtest.Group(f, 2*n+1)
					labtest.Join(t, h2.Node, there)
					labtest.Join(t, h1.Node, back)
					guest.Poll(t, "the far member", func() string { return g.Run(t, "ramify", "show", "groups", "--socket", "/tmp/far.sock") },
						func(groups string) bool { return strings.Contains(groups, there.String()) })
					guest.AwaitRow(t, near, api.Groups, "the near member", func(g status.Group) bool { return g.Group == back })
				}
				crosses(t, h1, h2, f, 2*n, mtu)
				crosses(t, h2, h1, f, 2*n+1, mtu)
			}
		})
	}

	g.Shell(t, "ip link add any type gre local 192.0.2.1 key 1; ip link add plain type gre local 192.0.2.1 remote 192.0.2.2")
	mustContain(t, strings.Join(strings.Fields(g.Try(t, "ramify", "doctor", "any", "plain", "--config", guest.RamifyConfig).Stdout), " "),
		"the tunnel has no one far end", "the tunnel copies the TTL")
}
