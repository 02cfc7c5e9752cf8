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

// protect has the lines of docs/security.md.
func protect(p *lab.Port) (script string) {
	for f, to := range []string{"224.0.0.13", "ff02::d"} {
		from := []netip.Prefix{netip.PrefixFrom(p.Addr(inet.IPv4), 24).Masked(), netip.MustParsePrefix("fe80::/10")}[f]
		script += fmt.Sprintf(`ip xfrm state add src %[1]v dst %[2]s proto esp spi 0x100 mode transport auth-trunc 'hmac(sha256)' 0x%[3]s 128 enc cipher_null ''
			for dir in in out; do ip xfrm policy add src %[4]v dst %[2]s proto 103 dir $dir tmpl proto esp mode transport; done
			`, inet.Family(f).Everywhere().Addr(), to, strings.Repeat("5a", 32), from)
	}
	return script
}

// The router without a key has the RP's address too, and the highest address: it would win.
func TestTwoRoutersElectADFOverESP(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.LAN("lan", "r1", "r2", "keyless"), lab.Wire("b", "r2", "h2"))
	r1, r2, keyless := l.Node("r1"), l.Node("r2"), l.Node("keyless")
	var ranges string
	for _, f := range families {
		ranges += labtest.Range(f, "bidir", r1.Loopback(f))
		check(t, keyless.AddLoopback(r1.Loopback(f)))
	}
	stranger := labtest.Start(t, keyless, keyless.Interfaces("hello_interval = 1")+ranges)
	var routers []*guest.Ramify
	for _, n := range []*lab.Node{r1, r2} {
		g := guest.Boot(t, n)
		g.Modprobe(t, "xfrm_user", "esp4", "esp6", "authenc", "echainiv", "crypto_null")
		g.Shell(t, protect(n.Port("lan")))
		routers = append(routers, g.StartRamify(t, n.Interfaces("hello_interval = 5")+ranges))
	}
	for _, f := range families {
		for _, r := range routers {
			guest.AwaitRow(t, r, api.Elections, "r1 as the DF", func(e status.Election) bool { return e.Interface == "lan" && e.DF == r1.Port("lan").Primary(f) })
		}
		crosses(t, l.Node("h1").Ports[0], l.Node("h2").Ports[0], f, 1, 1500)
		crosses(t, l.Node("h2").Ports[0], l.Node("h1").Ports[0], f, 2, 1500)
	}
	for _, r := range routers {
		if neighbors := guest.Show(t, r, api.Neighbors); len(neighbors) != inet.Families || counters(t, r, "lan").Control.Refused["unprotected"] == 0 {
			t.Errorf("a router has the neighbors %+v, and counts %+v", neighbors, counters(t, r, "lan").Control)
		}
	}
	if neighbors := lab.Show(stranger, api.Neighbors); len(neighbors) > 0 {
		t.Errorf("the router without a key has heard %+v", neighbors)
	}
}
