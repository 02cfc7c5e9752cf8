package show

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"ramify/internal/router/api"
	"ramify/internal/table"
	"ramify/mfib"
	"ramify/pim/status"
)

// Rates prints the age and the traffic of each route.
func Rates(w io.Writer, rows []api.RouteRate) error {
	t := table.New(w, "SOURCE", "GROUP", "UPTIME", "EXPIRES", "PACKETS", "PPS", "BIT/S")
	for _, r := range rows {
		t.Row(cmp.Or(addr(r.Source), "*"), groups(r.Groups), clock(r.Uptime), expiry(r.Route), count(r.Packets), SI(r.PPS), SI(r.BPS))
	}
	return t.Close()
}

// expiry returns when the last timer that holds a route ends, if any does.
func expiry(r status.Route) string {
	timers := []status.Seconds{r.Keepalive, r.PruneLimit}
	for _, d := range r.Downstream {
		if r.Mode != "dense" || d.State != "member" { // who holds no route there
			timers = append(timers, d.Expires)
		}
	}
	if slices.Contains(timers, status.Never) {
		return clock(status.Never)
	}
	return when(slices.Max(timers) > 0, clock(slices.Max(timers)))
}

// A sheet is lines of text behind labels, wrapped to a Terminal or to 80 columns.
type sheet struct {
	*bufio.Writer
	columns int
}

func newSheet(w io.Writer) sheet {
	if _, ok := w.(table.Terminal); ok {
		return sheet{bufio.NewWriter(w), table.Columns(w)}
	}
	return sheet{bufio.NewWriter(w), 80}
}

// line writes the phrases that are not empty, if there are any.
func (s sheet) line(label string, phrases ...string) {
	const margin = "             "
	if text := phrase(phrases...); text != "" {
		fmt.Fprintln(s, table.Wrap(fmt.Sprintf("%-*s %s", len(margin)-1, label, text), s.columns, margin)) // Flush reports a failure
	}
}

func phrase(parts ...string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(parts), func(p string) bool { return p == "" }), ", ")
}

func orNone(names []string) string { return cmp.Or(strings.Join(names, ", "), "none") }

func keyOf(r status.Route) string { return mfib.Key{Source: r.Source, Groups: r.Groups}.String() }

func traffic(r api.Rate) string { return SI(r.PPS) + " packets/s, " + SI(r.BPS) + " bit/s" }

// Details prints all that is known of each route, in a paragraph.
func Details(w io.Writer, rows []api.RouteRate) error {
	s := newSheet(w)
	for i, r := range rows {
		fmt.Fprintln(s, when(i > 0, "\n")+keyOf(r.Route))
		s.line("  Mode", r.Mode, when(r.RP.IsValid(), "RP "+addr(r.RP)), phrase(r.Flags...))
		s.line("  Age", "up "+clock(r.Uptime), when(expiry(r.Route) != "", "expires "+expiry(r.Route)))
		s.line("  Upstream", r.RPF, addr(r.Upstream), when(r.Joined, "joined"))
		s.line("  Accepts", orNone(r.Accept))
		s.line("  Sends to", orNone(r.Out))
		for _, in := range r.Inputs {
			s.line("  From", in.From+" to "+orNone(in.To))
		}
		for _, d := range r.Downstream {
			s.line("  Downstream", d.Interface, d.State, when(d.Expires != 0, "expires "+clock(d.Expires)))
		}
		for _, a := range r.Asserts {
			s.line("  Assert", a.Interface, a.State, "won by "+addr(a.Winner), "expires "+clock(a.Expires))
		}
		s.line("  Traffic", traffic(r.Rate), fmt.Sprintf("%d packets and %d bytes in all", r.Packets, r.Bytes))
	}
	return s.Flush()
}
