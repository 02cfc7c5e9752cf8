package report

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"ramify/perf/internal/result"
	"ramify/perf/internal/unit"
)

// TrafficText returns the result of a plan.
func TrafficText(t *result.Traffic) string {
	var b strings.Builder
	b.WriteString(wrap(trafficHeading(t)))
	for _, s := range shown(lossMatrix(t), cells(t), streams(t), verdict(t)) {
		b.WriteString(s.text())
	}
	return b.String()
}

// TrafficHTML writes the report of a plan or a sink.
func TrafficHTML(w io.Writer, t *result.Traffic, command string) error {
	return document{
		Title: "Multicast test", Subject: t.Name, Heading: trafficHeading(t), Started: t.Started,
		Sections: shown(verdict(t), lossMatrix(t), cells(t), streams(t), flows(t)),
		Facts:    [][2]string{{"Command", command}, {"Started", t.Started.Format(time.RFC3339Nano)}, {"Ended", t.Ended.Format(time.RFC3339Nano)}},
	}.write(w)
}

func shown(all ...section) []section {
	return slices.DeleteFunc(all, func(s section) bool { return len(s.Table.Rows)+len(s.Notes) == 0 })
}

func trafficHeading(t *result.Traffic) string {
	return fmt.Sprintf("%s: from %s, for %s s.", t.Name, t.Started.Format(time.DateTime), unit.Digits(t.Ended.Sub(t.Started).Seconds()))
}

func lost(f result.Figures) string {
	return unit.Count(f.Lost) + when(f.Lost > 0, " ("+percent(f.Loss())+")")
}

func lossMatrix(t *result.Traffic) section {
	s := section{ID: "matrix", Title: "Packets lost, by stream and receiver", Table: newTable(1, "Stream")}
	columns, byStream := map[string]int{}, map[string][]result.Cell{}
	for _, c := range t.Matrix {
		if byStream[c.Stream] = append(byStream[c.Stream], c); columns[c.Receiver] == 0 {
			columns[c.Receiver], s.Table.Head = len(s.Table.Head), append(s.Table.Head, c.Receiver)
		}
	}
	for _, stream := range t.Streams {
		row := append([]string{stream.Name}, slices.Repeat([]string{"-"}, len(columns))...)
		for _, c := range byStream[stream.Name] {
			row[columns[c.Receiver]] = lost(c.Figures)
		}
		if len(columns) > 0 {
			s.Table.add(row...)
		}
	}
	return s
}

var figureHeads = []string{"Due", "Lost", "Dups", "Latency", "Jitter", "Gap", "Join", "Leave"}

func figureCells(f result.Figures) []string {
	worst := func(e result.Extent) string { return cmp.Or(when(e.Samples > 0, e.Max.String()), "-") }
	leave := cmp.Or(when(f.Lingered > f.LeaveDelay.Max, ">"+f.Lingered.String()), worst(f.LeaveDelay))
	return []string{
		unit.Count(f.Due), unit.Count(f.Lost), unit.Count(f.Duplicates), worst(f.Latency),
		cmp.Or(when(f.Packets > 1, f.MaxJitter.String()), "-"), f.LongestGap.String(), worst(f.JoinDelay), leave,
	}
}

func cells(t *result.Traffic) section {
	s := section{ID: "figures", Title: "Each stream at each receiver, with its worst times", Table: newTable(2, append([]string{"Stream", "At"}, figureHeads...)...)}
	latencies := table{Title: "Latency", Words: 2, Head: append([]string{"Stream", "At"}, percentiles...)}
	for _, c := range t.Matrix {
		s.Table.add(append([]string{c.Stream, c.Receiver}, figureCells(c.Figures)...)...)
		row := []string{c.Stream, c.Receiver}
		for _, delay := range profile(c.Percentiles) {
			row = append(row, cmp.Or(when(c.Percentiles.Samples > 0, delay.String()), "-"))
		}
		latencies.add(row...)
	}
	s.Details = []table{latencies}
	return s
}

func streams(t *result.Traffic) section {
	s := section{ID: "sent", Title: "Sent", Table: newTable(2, "Stream", "Port", "Flows", "Rate", "Packets", "Lag")}
	for _, one := range t.Streams {
		s.Table.add(one.Name, one.Port, unit.Count(one.Flows), cmp.Or(when(one.Intended == 0, "flat out"), pps(one.Intended)), unit.Count(one.Packets), one.Lag.String())
	}
	for _, p := range t.Ports {
		note := func(n uint64, format, noun string) {
			if n > 0 {
				s.note(format, p.Name, unit.Plural(n, noun))
			}
		}
		note(p.Refused, "%s refused %s: its link was down, or its peer was full. They count as lost.", "packet")
		note(p.Overruns, "%s itself dropped %s. They count as lost.", "packet")
		note(p.Unwanted, "%s got %s that it had not asked for.", "packet")
		note(p.RegisterStops, "%s got %s.", "Register-Stop")
	}
	return s
}

func verdict(t *result.Traffic) section {
	s := section{ID: "verdict", Title: "Passed"}
	for _, line := range slices.Concat(t.Failures, t.Notes) {
		s.Notes = append(s.Notes, strings.TrimSuffix(line, ".")+".")
	}
	switch {
	case len(t.Failures) > 0:
		s.Title = "Failed"
	case t.Judged:
		s.note("Every figure is within its threshold.")
	default:
		s.Title = "No verdict"
		s.note("No threshold was set.")
	}
	return s
}

func flows(t *result.Traffic) section {
	const mostRows, mostCharts = 10000, 1024
	s := section{ID: "flows", Title: "Each flow", Table: newTable(1, append([]string{"Flow"}, figureHeads...)...)}
	for _, f := range t.Flows[:min(len(t.Flows), mostRows)] {
		name := fmt.Sprintf("%v > %v%s", f.Source, f.Group, when(f.Receiver != "", " of "+f.Stream+" at "+f.Receiver))
		if s.Table.add(append([]string{name}, figureCells(f.Figures)...)...); f.Series != nil && len(f.Series.PPS) > 0 && len(s.Charts) < mostCharts {
			s.Charts = append(s.Charts, rateChart(name, f.Series, t.Started))
		}
	}
	if len(s.Charts) < len(t.Flows) {
		s.note("Of %s, %s are plotted and %s listed. The CSV file has all.", unit.Plural(len(t.Flows), "flow"), unit.Count(len(s.Charts)), unit.Count(len(s.Table.Rows)))
	}
	return s
}
