package show

import (
	"net/netip"
	"os"
	"strings"
	"testing"

	"ramify/pim/status"
)

func TestDenseRoutesAreAsTheManualShowsThem(t *testing.T) {
	group, above, addr := netip.MustParsePrefix("239.1.1.1/32"), netip.MustParseAddr("10.0.12.1"), netip.MustParseAddr
	rows := []status.Route{
		{Groups: netip.MustParsePrefix("239.0.0.0/8")},
		{
			Source: addr("10.1.1.20"), Groups: group, RPF: "eth0", Upstream: above, Packets: 75400, Out: []string{"eth1"},
			Asserts: []status.Assert{{Interface: "eth1", State: "winner"}}, Downstream: []status.Downstream{{Interface: "eth2", State: "pruned"}},
		},
		{
			Source: addr("10.2.2.9"), Groups: group, RPF: "eth0", Upstream: above, Packets: 12, Flags: []string{status.FlagPruned},
			Asserts: []status.Assert{{Interface: "eth1", State: "loser"}}, Downstream: []status.Downstream{{Interface: "eth1", State: "pruned"}},
		},
		{Source: addr("10.3.3.7"), Groups: group, RPF: "eth2", Packets: 1508, Flags: []string{status.FlagOriginator}, Out: []string{"eth0"}},
	}
	for i := range rows {
		rows[i].Mode, rows[i].Uptime = "dense", 754
	}
	var table strings.Builder
	if err := Routes(&table, rows); err != nil {
		t.Fatal(err)
	}
	manual, err := os.ReadFile("../../../docs/dense.md")
	if err != nil || !strings.Contains(string(manual), "\n"+table.String()+"```") {
		t.Errorf("docs/dense.md lacks this table (error: %v):\n%s", err, &table)
	}
}
