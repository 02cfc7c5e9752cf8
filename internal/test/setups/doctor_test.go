package setups

import (
	"strings"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
)

func TestDoctorNamesTheRulesThatRoutedPacketsMiss(t *testing.T) {
	testenv.Tool(t, "nft")
	testenv.Tool(t, "iptables-legacy")
	r1 := routed(t, lab.Wire("a", "h1", "r1")).Node("r1")
	for _, c := range []struct{ script, want string }{
		{`nft 'table inet own { chain input { type filter hook input priority 0; policy drop; }; chain empty { type filter hook forward priority 0; }; }'
			iptables-legacy -A INPUT -j DROP`, ""},
		{"nft 'table ip6 guard { chain through { type filter hook forward priority 0; policy drop; }; }'", "ip6 guard through"},
		{"nft 'table ip masq { chain out { type nat hook postrouting priority 100; counter; }; }'", "ip masq out"},
		{"iptables-legacy -P FORWARD DROP", "iptables-legacy filter FORWARD"},
		{"iptables-legacy -P FORWARD ACCEPT; iptables-legacy -A FORWARD -j DROP", "iptables-legacy filter FORWARD"},
	} {
		said := strings.Join(strings.Fields(sh(t, r1, c.script+"; "+labtest.Binary+" doctor a --json")), " ")
		if strings.Contains(said, "netfilter") != (c.want != "") || !strings.Contains(said, c.want) {
			t.Errorf("after %s, doctor should name %q:\n%s", c.script, c.want, said)
		}
	}
}

func TestDoctorWarnsOfSetUpsThatMislead(t *testing.T) {
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2"), lab.Wire("tun", "r1", "r2"))
	tunnel(t, l.Link("tun"))
	said := sh(t, l.Node("r1"), `ip link add name br up type bridge; ip link set dev a master br; ip link add upper link b up type macvlan
		ip -6 address flush dev tun scope link; `+labtest.Binary+" doctor a b br upper tun --json")
	for _, want := range []string{
		"it is a port of br", "it is on the wire of b", "it has no link-local address",
		"packet sockets, which are slower than XDP, because it has no Ethernet header", "packet sockets, which are slower than XDP, because the driver has no native XDP",
	} {
		if !strings.Contains(said, want) {
			t.Errorf("doctor does not say %q:\n%s", want, said)
		}
	}
}
