//go:build interop

package interop

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

// A tenant is a source, a router of this machine, the guest, and a member. The two tenants
// have the same addresses throughout.
type tenant struct {
	name, vrf      string
	source, member *lab.Port
	router         *lab.Router
}

func TestTwoVRFsWithTheSameAddresses(t *testing.T) {
	t.Parallel()
	var plans []lab.Plan
	for _, name := range []string{"red", "blue"} {
		plans = append(plans, lab.Wire(name+"0", name+"-src", name+"-r"), lab.Wire(name+"1", name+"-r", "vm"), lab.Wire(name+"2", "vm", name+"-dst"))
	}
	l := labtest.Build(t, plans...)
	g := guest.Boot(t, l.Node("vm"))
	g.Modprobe(t, "vrf")
	address := func(dev string, subnet, host int) string {
		return fmt.Sprintf("ip address flush dev %s; for a in 10.%d.0.%d/24 fd00:%[2]d::%[3]d/64 fe80::%[3]d/64; do ip address add $a dev %[1]s; done\n", dev, subnet, host)
	}
	route := func(via string, host int) string {
		return fmt.Sprintf("ip route add default via 10.2.0.%d %s; ip -6 route add default via fd00:2::%[1]d %[2]s\n", host, via)
	}
	// Red is sparse, with its RP in the guest. Blue has the ranges for all, which are dense.
	ranges := func(rp4, rp6, mode, key string) string {
		parse := func(a string) netip.Addr { parsed, _ := netip.ParseAddr(a); return parsed }
		return labtest.Range(inet.IPv4, mode, parse(rp4)) + key + labtest.Range(inet.IPv6, mode, parse(rp6)) + key
	}
	var tenants []tenant
	for i, name := range []string{"red", "blue"} {
		src, r, dst := l.Node(name+"-src"), l.Node(name+"-r"), l.Node(name+"-dst")
		labtest.Shell(t, src, address(name+"0", 1, 1))
		labtest.Shell(t, r, address(name+"0", 1, 2)+address(name+"1", 2, 2)+route("", 3))
		labtest.Shell(t, dst, address(name+"2", 3, 4))
		g.Shell(t, fmt.Sprintf("ip link add %s up type vrf table %d; ip link set %[1]s1 master %[1]s; ip link set %[1]s2 master %[1]s\n", name, 10+i)+
			address(name+"1", 2, 3)+address(name+"2", 3, 3)+route("vrf "+name, 2))
		own := []string{ranges("10.3.0.3", "fd00:3::3", "sparse", ""), ranges("", "", "dense", "")}[i]
		router := labtest.Start(t, r, fmt.Sprintf("interface = [{name = \"%s0\"}, {name = \"%[1]s1\", bfd = \"1s\"}]\n", name)+own)
		tenants = append(tenants, tenant{name, name, src.Ports[0], dst.Ports[0], router})
	}
	r := g.StartRamify(t, `interface = [{name = "red1", bfd = "1s"}, {name = "red2"}, {name = "blue1", bfd = "1s"}, {name = "blue2"}]`+"\n"+
		ranges("", "", "dense", "")+ranges("10.3.0.3", "fd00:3::3", "sparse", "vrf = \"red\"\n"))

	show := func(view, vrf string) string { return g.Run(t, "ramify", "show", view, "--vrf", vrf) }
	for _, c := range tenants {
		for f := range inet.Family(inet.Families) {
			labtest.AwaitRow(t, c.router, api.BFD, "BFD with the guest", func(s api.BFDSession) bool { return inet.FamilyOf(s.Neighbor) == f && s.State == "up" })
		}
		guest.AwaitRow(t, r, api.Interfaces, "its VRF", func(i api.Interface) bool { return i.Name == c.name+"2" && i.VRF == c.name })
		if said := show("neighbors", c.name); strings.Count(said, c.name+"1") != 2 || strings.Count(said, "\n") != 3 {
			t.Errorf("the neighbors in %s:\n%s", c.name, said)
		}
	}
	mustContain(t, show("rp", "red"), "sparse  10.3.0.3")
	mustContain(t, show("rp", "blue"), "dense")

	carry := func(t *testing.T, f inet.Family, n int, c, other tenant) {
		t.Helper()
		s, err := c.source.SenderFrom(netip.MustParseAddr([]string{"10.1.0.1", "fd00:1::1"}[f]), labtest.Group(f, n))
		check(t, err)
		s.Size = labtest.FullSize(f, 1500)
		stranger := labtest.Join(t, other.member.Node, s.Group)
		// With no member, red's Registers must be stopped and blue's flow pruned.
		labtest.AwaitRow(t, c.router, api.Routes, "the guest's refusal", func(r status.Route) bool {
			check(t, s.Send(1))
			return r.Source == s.Source && r.Groups.Addr() == s.Group && len(r.Out) == 0 && !strings.Contains(fmt.Sprint(r.Flags), status.FlagRegistering)
		})
		member := labtest.Join(t, c.member.Node, s.Group)
		if labtest.ExactlyOnce(t, s, member); stranger.Hears(s, 0) {
			t.Errorf("the stream of %s reached %s", c.name, other.name)
		}
		stop := s.Stream(50 * time.Millisecond)
		mustContain(t, g.Run(t, "ramify", "why", s.Source.String(), s.Group.String(), "--vrf", c.vrf), "forwarding", c.name+"2")
		stop()
	}
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		carry(t, f, 1, tenants[0], tenants[1])
		carry(t, f, 2, tenants[1], tenants[0])
	})
	for _, c := range tenants {
		if got := counters(t, r, c.name+"1").Control; c.name == "red" && got.Received["register"] == 0 || c.name == "blue" && got.Received["graft-ack"] < 2 {
			t.Errorf("%s1 has had %+v", c.name, got)
		}
	}

	t.Run("interfaces leave their VRF", func(t *testing.T) {
		g.Shell(t, "ip link del blue\n"+address("blue1", 2, 3)+address("blue2", 3, 3)+route("", 2))
		guest.AwaitRow(t, r, api.Neighbors, "the neighbor in the default VRF", func(n status.Neighbor) bool { return n.Interface == "blue1" && n.Address.Is4() })
		mustContain(t, g.Try(t, "ramify", "show", "mroute", "--vrf", "blue").Stderr, `no configured interface is in a VRF "blue"`)
		tenants[1].vrf = "default"
		carry(t, inet.IPv4, 3, tenants[1], tenants[0])
		carry(t, inet.IPv4, 4, tenants[0], tenants[1])
	})
}
