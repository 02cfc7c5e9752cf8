package show

import (
	"net/netip"
	"os"
	"strings"
	"testing"

	"ramify/pim/status"
)

func TestABorderRouterIsAsTheManualShowsIt(t *testing.T) {
	addr, prefix := netip.MustParseAddr, netip.MustParsePrefix
	above, group := addr("10.0.12.1"), prefix("239.1.1.1/32")
	mapping := status.Range{
		Groups: prefix("239.0.0.0/8"), Mode: "sparse", RP: addr("192.0.2.1"), Origin: "static",
		Path:      status.Path{Interface: "eth0", Gateway: above, Metric: &status.Metric{Preference: 110, Cost: 20}},
		AllGroups: &status.RPTree{Upstream: above, Border: true, Uptime: 754, Downstream: []status.Downstream{{Interface: "eth2", State: "join"}}},
	}
	second := mapping
	second.Groups = prefix("225.0.0.0/8")
	routes := []status.Route{
		{Source: addr("10.1.1.20"), RPF: "eth0", Upstream: above, Out: []string{"eth1"}, Flags: []string{status.FlagSPT, status.FlagOriginator}},
		{Source: addr("10.9.9.7"), RPF: "eth1", Upstream: addr("10.9.0.2"), Out: []string{"eth0"}, Flags: []string{status.FlagSPT, status.FlagRPTPruned, status.FlagRegisterStopped, status.FlagExternal}},
	}
	for i := range routes {
		routes[i].Groups, routes[i].Mode, routes[i].Uptime, routes[i].Packets = group, "sparse", 754, 1508
	}
	var rps, mroutes strings.Builder
	if err := Ranges(&rps, []status.Range{second, mapping}); err != nil {
		t.Fatal(err)
	}
	if err := Routes(&mroutes, routes); err != nil {
		t.Fatal(err)
	}
	manual, err := os.ReadFile("../../../docs/border.md")
	for _, table := range []string{rps.String(), mroutes.String()} {
		if err != nil || !strings.Contains(string(manual), "\n"+table+"```") {
			t.Errorf("docs/border.md lacks this table (error: %v):\n%s", err, table)
		}
	}
}
