package show

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"ramify/internal/router/api"
	"ramify/internal/table"
	"ramify/pim/status"
)

// Neighbors prints the other PIM routers.
func Neighbors(w io.Writer, rows []status.Neighbor) error {
	t := table.New(w, "INTERFACE", "NEIGHBOR", "UPTIME", "EXPIRES", "PRIORITY", "FLAGS")
	for _, n := range rows {
		priority := ""
		if n.DRPriority != nil {
			priority = count(uint64(*n.DRPriority))
		}
		t.Row(n.Interface, addr(n.Address), clock(n.Uptime), clock(n.Expires), priority,
			words(when(n.DR, "dr"), when(n.Bidir, "bidir"), when(n.SSBidir, "ssbidir")))
	}
	return t.Close()
}

// BFD prints the sessions that watch them.
func BFD(w io.Writer, rows []api.BFDSession) error {
	ms := func(s status.Seconds) string { return when(s > 0, fmt.Sprintf("%.0fms", 1000*s)) }
	t := table.New(w, "INTERFACE", "NEIGHBOR", "STATE", "UPTIME", "INTERVAL", "DETECTION", "FAILURES", "CAUSE")
	for _, s := range rows {
		t.Row(s.Interface, addr(s.Neighbor), words(s.State, when(s.Following, "following")), clock(s.Uptime), ms(s.Interval), ms(s.Detection), count(s.Failures), s.Cause)
	}
	return t.Close()
}

// Elections prints the DF of each RPA on each link.
func Elections(w io.Writer, rows []status.Election) error {
	t := table.New(w, "RPA", "INTERFACE", "STATE", "DF", "DF-METRIC", "OWN-METRIC", "UPTIME")
	for _, e := range rows {
		elected, held := e.DF.IsValid(), e.State != "rpl"
		t.Row(addr(e.RPA), e.Interface, e.State+when(e.Rival.IsValid(), ", yields to "+addr(e.Rival)), addr(e.DF),
			when(elected, metric(e.DFMetric)), when(held, metric(e.Metric)), when(elected, clock(e.Uptime)))
	}
	return t.Close()
}

// Groups prints what the hosts have joined.
func Groups(w io.Writer, rows []status.Group) error {
	t := table.New(w, "INTERFACE", "GROUP", "VERSION", "UPTIME", "EXPIRES", "REPORTER", "SOURCES")
	for _, g := range rows {
		sources := addrs(g.Sources)
		if g.Filter == "exclude" {
			sources = "all" + when(sources != "", " but "+sources)
		}
		t.Row(g.Interface, addr(g.Group), g.Version, clock(g.Uptime), clock(g.Expires), cmp.Or(addr(g.Reporter), when(g.Static, "static")), sources)
	}
	return t.Close()
}

// A mark is a sign in the table of routes, with its line in the legend.
type mark struct{ sign, meaning string }

var (
	won    = mark{"*", "Assert won"}
	lost   = mark{"!", "Assert lost"}
	pruned = mark{"~", "pruned off the shared tree"}
	cut    = mark{"^", "pruned by a neighbor"}

	flagMarks = map[string]mark{
		status.FlagSPT:             {"T", "on the source tree"},
		status.FlagJoining:         {"J", "joining the source tree"},
		status.FlagRPTPruned:       {"P", "pruned off the shared tree upstream"},
		status.FlagRegistering:     {"R", "registering"},
		status.FlagRegisterStopped: {"S", "Registers stopped by the RP"},
		status.FlagNoPath:          {"X", "no path to the source"},
		status.FlagPruned:          {"U", "unwanted, and pruned upstream"},
		status.FlagGrafting:        {"G", "grafting"},
		status.FlagOriginator:      {"O", "originating State Refresh"},
		status.FlagExternal:        {"E", "from the dense region"},
	}
)

// A legend explains the marks that a table has used.
type legend []string

func (l *legend) use(m mark) string {
	if line := m.sign + " " + m.meaning; !slices.Contains(*l, line) {
		*l = append(*l, line)
	}
	return m.sign
}

// Routes prints the forwarding table. A route's flags follow its mode.
func Routes(w io.Writer, rows []status.Route) error {
	var l legend
	t := table.New(w, "SOURCE", "GROUP", "MODE", "RPF", "UPSTREAM", "UPTIME", "PACKETS", "OUT")
	for _, r := range rows {
		t.Row(cmp.Or(addr(r.Source), "*"), groups(r.Groups), l.mode(r), r.RPF, addr(r.Upstream),
			clock(r.Uptime), count(r.Packets), l.out(r))
	}
	slices.Sort(l)
	return t.Close(l...)
}

// mode returns the mode with the letters of its flags, and any that have none as words.
func (l *legend) mode(r status.Route) string {
	letters, others := "", []string{}
	for _, flag := range r.Flags {
		if m, ok := flagMarks[flag]; ok {
			letters += l.use(m)
		} else {
			others = append(others, flag)
		}
	}
	flags := words(letters, strings.Join(others, " "))
	return r.Mode + when(flags != "", ":"+flags)
}

// out lists the outgoing interfaces, and then those that an Assert or a Prune has taken away.
func (l *legend) out(r status.Route) string {
	list := slices.Clone(r.Out)
	for _, a := range r.Asserts {
		switch i := slices.Index(list, a.Interface); {
		case a.State == "winner" && i >= 0:
			list[i] += l.use(won)
		case a.State == "loser" && i < 0 && a.Interface != r.RPF:
			list = append(list, l.use(lost)+a.Interface)
		}
	}
	for _, d := range r.Downstream {
		switch {
		case slices.Contains(r.Out, d.Interface):
		case d.State == "rpt-prune" || d.State == "excluded":
			list = append(list, l.use(pruned)+d.Interface)
		case d.State == "pruned" && !slices.Contains(list, lost.sign+d.Interface):
			list = append(list, l.use(cut)+d.Interface)
		}
	}
	return strings.Join(list, ",")
}
