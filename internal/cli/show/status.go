package show

import (
	"cmp"
	"fmt"
	"io"

	"ramify/internal/router/api"
)

// Status prints the version, the uptime and the state of the file.
func Status(w io.Writer, rows []api.Running) error {
	s := newSheet(w)
	for _, r := range rows {
		s.line("Version", r.Version)
		s.line("Uptime", clock(r.Uptime))
		s.line("File", r.File+" "+cmp.Or(when(r.Problem != "", "cannot be applied: "+r.Problem),
			when(r.Changes > 0, "differs from the running configuration; see `ramify reload --dry-run`"), "is the running configuration"))
	}
	return s.Flush()
}

// Ways prints the path to each address, and where it came from.
func Ways(w io.Writer, rows []api.Way) error {
	s := newSheet(w)
	for _, r := range rows {
		s.line("Path", addr(r.Address)+" "+way(r.RPF))
		s.line("Route", when(r.Prefix.IsValid(), fmt.Sprintf("%v of the kernel's table, from %s", r.Prefix, r.Protocol)))
		if r.Metric != nil {
			s.line("Metric", fmt.Sprintf("preference %d, cost %d", r.Metric.Preference, r.Metric.Cost))
		}
	}
	return s.Flush()
}
