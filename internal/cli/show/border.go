package show

import (
	"fmt"
	"io"
	"net/netip"
	"strings"

	"ramify/internal/table"
	"ramify/pim/status"
)

// rpTrees prints the (*,*,RP) state of the ranges' RPs, if they have any.
func rpTrees(w io.Writer, rows []status.Range) error {
	t, shown := table.New(w, "ALL-GROUPS-OF", "UPSTREAM", "UPTIME", "OUT"), map[netip.Addr]bool{}
	for _, r := range rows {
		tree := r.AllGroups
		if tree == nil || shown[r.RP] {
			continue
		}
		var out []string
		for _, d := range tree.Downstream {
			out = append(out, d.Interface)
		}
		if tree.Border {
			out = append(out, "(region)")
		}
		t.Row(addr(r.RP), addr(tree.Upstream), clock(tree.Uptime), strings.Join(out, ","))
		shown[r.RP] = true
	}
	if len(shown) == 0 {
		return nil
	}
	if _, err := fmt.Fprintln(w); err != nil {
		return err
	}
	return t.Close()
}
