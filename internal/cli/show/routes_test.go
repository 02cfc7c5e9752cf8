package show

import (
	"net/netip"
	"os"
	"strings"
	"testing"

	"ramify/pim/status"
)

func TestSparseRoutesAreAsTheManualShowsThem(t *testing.T) {
	route := func(source, rpf, upstream string, packets uint64, out ...string) status.Route {
		r := status.Route{Groups: netip.MustParsePrefix("239.1.1.1/32"), Mode: "sparse", RPF: rpf, Out: out, Uptime: 754, Packets: packets}
		r.Source, _ = netip.ParseAddr(source)
		r.Upstream, _ = netip.ParseAddr(upstream)
		return r
	}
	rows := []status.Route{
		route("", "eth0", "10.0.12.1", 3, "eth2", "eth3"),
		route("10.1.1.20", "eth1", "10.0.13.1", 75400, "eth2"),
		route("10.3.3.7", "eth3", "", 1508),
	}
	rows[1].Flags, rows[2].Flags = []string{status.FlagSPT, status.FlagRPTPruned}, []string{status.FlagRPTPruned, status.FlagRegisterStopped}
	rows[1].Asserts, rows[2].Asserts = []status.Assert{{Interface: "eth2", State: "winner"}}, []status.Assert{{Interface: "eth2", State: "loser"}}
	rows[1].Downstream = []status.Downstream{{Interface: "eth3", State: "rpt-prune"}}

	var table strings.Builder
	if err := Routes(&table, rows); err != nil {
		t.Fatal(err)
	}
	manual, err := os.ReadFile("../../../docs/sparse.md")
	if err != nil || !strings.Contains(string(manual), "\n"+table.String()+"```") {
		t.Errorf("docs/sparse.md lacks this table (error: %v):\n%s", err, &table)
	}
	for line := range strings.Lines(table.String()) {
		if len(line) > 80+len("\n") {
			t.Errorf("a line takes %d columns", len(line)-1)
		}
	}
}
