package top

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"ramify/dataplane"
	"ramify/internal/cli/show"
	"ramify/internal/router/api"
)

type line struct {
	text    string
	heading bool
}

// A panel is a table that may have to do with fewer rows than it has.
type panel struct {
	heading string
	rows    []string
	unseen  int // rows that the router did not send
}

// Print writes one interval in full.
func Print(w io.Writer, a api.Activity) error {
	var text strings.Builder
	for _, l := range layout(summary(a), a, math.MaxInt, math.MaxInt) {
		text.WriteString(strings.TrimRight(l.text, " ") + "\n")
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func summary(a api.Activity) string {
	return fmt.Sprintf("routes: %d  active groups: %d", a.Routes, a.Active) + offloaded(a)
}

func offloaded(a api.Activity) string {
	if a.Offloaded == 0 {
		return ""
	}
	return "  offloaded: " + show.SI(a.Offloaded) + " pps"
}

// layout shares the height among the panels, a row to each in turn.
func layout(title string, a api.Activity, width, height int) []line {
	panels := []panel{ports(a), workers(a), groups(a), drops(a, width)}
	const framing = 2 // a blank line and a heading
	room, granted := height-1-framing*len(panels), make([]int, len(panels))
	for wanted := true; wanted; {
		wanted = false
		for i, p := range panels {
			if room > 0 && granted[i] < max(len(p.rows)+min(p.unseen, 1), 1) {
				granted[i], room, wanted = granted[i]+1, room-1, true
			}
		}
	}
	lines := []line{{text: title}}
	for i, p := range panels {
		lines = append(lines, line{}, line{p.heading, true})
		for _, row := range p.cut(granted[i]) {
			lines = append(lines, line{text: row})
		}
	}
	return lines
}

// cut returns n rows at most, of which the last counts any that are left out.
func (p panel) cut(n int) []string {
	all := len(p.rows) + p.unseen
	switch {
	case all == 0:
		return []string{"none"}[:n]
	case all <= n || n < 2:
		return p.rows[:min(n, len(p.rows))]
	}
	return append(p.rows[:n-1:n-1], fmt.Sprintf("and %d more", all-(n-1)))
}

// ports puts the busiest first, since those are the ones that fit.
func ports(a api.Activity) panel {
	const columns = "%-16s %-7s %10s %10s %10s %10s %10s"
	p := panel{heading: fmt.Sprintf(columns, "PORT", "STATE", "RX-PPS", "RX-BIT/S", "TX-PPS", "TX-BIT/S", "DROP-PPS")}
	// By magnitude alone, so that ports with like loads keep their places.
	load := func(p api.PortActivity) int { return int(math.Ceil(math.Log10(1 + p.RX.PPS + p.TX.PPS + p.Drops))) }
	for _, port := range slices.SortedStableFunc(slices.Values(a.Ports), func(a, b api.PortActivity) int { return cmp.Compare(load(b), load(a)) }) {
		p.rows = append(p.rows, fmt.Sprintf(columns, port.Interface, port.State,
			show.SI(port.RX.PPS), show.SI(port.RX.BPS), show.SI(port.TX.PPS), show.SI(port.TX.BPS), show.SI(port.Drops)))
	}
	return p
}

func workers(a api.Activity) panel {
	const columns = "%-16s %-7s %10s %10s %10s %10s %10s"
	p := panel{heading: fmt.Sprintf(columns, "WORKER", "CPU", "RX-PPS", "", "TX-PPS", "QUEUES", "AWAKE")}
	for n, w := range a.Workers {
		p.rows = append(p.rows, fmt.Sprintf(columns, strconv.Itoa(n), strconv.Itoa(w.CPU),
			show.SI(w.RX), "", show.SI(w.TX), strconv.Itoa(w.Queues), fmt.Sprintf("%.0f%%", 100*w.Awake)))
	}
	return p
}

func groups(a api.Activity) panel {
	const columns = "%-46s %10s %10s %10s"
	p := panel{heading: fmt.Sprintf(columns, "GROUP", "ROUTES", "PPS", "BIT/S"), unseen: a.Active - len(a.Groups)}
	for _, g := range a.Groups {
		name := g.Groups.String()
		if g.Groups.IsSingleIP() {
			name = g.Groups.Addr().String()
		}
		p.rows = append(p.rows, fmt.Sprintf(columns, name, strconv.Itoa(g.Routes), show.SI(g.PPS), show.SI(g.BPS)))
	}
	return p
}

// drops gives each reason's meaning too, where a terminal has room for it.
func drops(a api.Activity, width int) panel {
	const columns, wide = "%-24s %-43s %10s", 160
	p := panel{heading: fmt.Sprintf(columns, "DROP", "PORT", "PPS")}
	meanings := map[string]string{}
	for d := range dataplane.Drops() {
		meanings[d.String()] = d.Meaning()
	}
	for _, d := range a.Drops {
		row := fmt.Sprintf(columns, d.Reason, d.Interface, show.SI(d.PPS))
		if width >= wide && width < math.MaxInt {
			row += "  " + meanings[d.Reason]
		}
		p.rows = append(p.rows, row)
	}
	return p
}
