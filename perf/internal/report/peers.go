package report

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"ramify/perf/internal/result"
	"ramify/perf/internal/unit"
)

func peers(r *result.Result, race result.Race) section {
	cases := *r.Cases(race)
	s := section{
		ID: cmp.Or(string(race), "peers"), Test: "peers", Title: "Ramify and its peers" + when(race != result.OnWorkers, ", with "+string(race)),
		Table: newTable(2, "Case", "Forwarder", "Copies/s", "Spread", "Ramify/it", "Spread"),
		Intro: "Each forwarder has one core and is flooded, in turns within each round. A figure is the median of the rounds, " +
			"and its spread runs from the worst round to the best. Ratios are taken round by round.",
	}
	for _, c := range cases {
		bars, label := barChart{Title: c.String(), Unit: "million copies a second"}, c.String()
		var winners []string
		for i, e := range c.Entries {
			if e.Copies == nil {
				if c.Copies == 1 || !strings.HasPrefix(e.Name, "testpmd") {
					s.note("%s is absent: %s.", e.Name, e.Absent)
				}
				continue
			}
			mark := when(e.GeneratorLimited, "*")
			row := []string{label, e.Name + mark, unit.Digits(e.Copies.Median/1e6) + " M", span(e.Copies, 1e6), "", ""}
			if e.Ratio != nil {
				row[4], row[5] = fmt.Sprintf("%.2f", e.Ratio.Median), span(e.Ratio, 1)
				if e.Ratio.Median < 1 && e.Offered != nil {
					winners = append(winners, fmt.Sprintf("%s (%.2f)", e.Name, e.Ratio.Median))
				}
			}
			s.Table.add(row...)
			label = ""
			bars.Bars = append(bars.Bars, bar{
				Label: r.Title(e.Name), Text: unit.Digits(e.Copies.Median/1e6) + mark,
				Value: e.Copies.Median / 1e6, Low: e.Copies.Min / 1e6, High: e.Copies.Max / 1e6, Ours: i == 0,
			})
		}
		s.Charts = append(s.Charts, bars.draw())
		if len(winners) > 0 && c.Groups == 0 {
			s.note("At %v, Ramify loses to %s.", c, list(winners))
		}
	}
	for _, row := range s.Table.Rows {
		if strings.HasSuffix(row[1], "*") {
			s.note("* It forwarded all that the generator could offer, so it may be faster.")
		}
	}
	if len(cases) > 0 && race == result.OnMemif {
		s.note("The generator's core also counts the copies, so the tester can be the limit.")
	}
	if len(cases) > 0 && race == result.OnWorkers {
		s.note("%s", cores(r.Setup))
		work := table{Title: "What each forwarder skips", Words: 3, Head: []string{"Forwarder", "Work that it skips", "Which core does what"}}
		for _, f := range r.Forwarders {
			work.add(f.Title, f.Skips, f.Cores)
		}
		s.Details = []table{work}
	}
	return s
}

func cores(s result.Setup) string {
	generator := strings.ReplaceAll(strings.Trim(fmt.Sprint(s.GeneratorCPUs), "[]"), " ", ", ")
	if s.Outside {
		return fmt.Sprintf("The generator runs on CPU %s. The sinks count in XDP, on the CPUs that take their interrupts.", generator)
	}
	return fmt.Sprintf("The generator runs on CPU %s, the forwarder on CPU %d. The sinks count and drop in XDP on the forwarder's CPU. "+
		"A forwarder on AF_XDP has its receive copy made on the generator's CPU.", generator, s.RouterCPU)
}

func span(s *result.Spread, scale float64) string {
	return fmt.Sprintf("%.2f-%.2f", s.Min/scale, s.Max/scale)
}

func targets(r *result.Result) section {
	s := section{ID: "targets", Title: "Targets", Table: newTable(4, "Case", "Target", "Verdict", "Remark", "Figure")}
	for _, t := range r.Targets {
		goal, figure := fmt.Sprintf("%.2f of %s", t.Goal, t.Peer), fmt.Sprintf("%.3f", t.Figure)
		switch {
		case t.Peer == "":
			goal, figure = fmt.Sprintf("median < %v", unit.Micros(t.Goal)), unit.Micros(t.Figure).String()
		case t.Verdict == result.Unmeasured:
			figure = ""
		}
		remark := cmp.Or(when(t.Limited, "generator-limited"), when(t.Close, "within the spread"))
		s.Table.add(t.Case, when(t.Aim, "aim: ")+goal, string(t.Verdict), remark, figure)
	}
	return s
}

func baseline(r *result.Result) section {
	s := section{
		ID: "baseline", Title: "Against the baseline", Table: newTable(3, "Case", "Ratio to", "Verdict", "Before", "Now", "Change"),
		Intro: fmt.Sprintf("A ratio has changed if its median moved by more than %s, and no round reached the old median.", percent(result.Noise)),
	}
	b := r.Baseline
	if b == nil {
		return s
	}
	for _, c := range b.Changes {
		figure := func(value float64) string {
			return cmp.Or(when(c.Unit == "", fmt.Sprintf("%.2f", value)), when(c.Unit == "µs", unit.Micros(value).String()), unit.SI(value, c.Unit))
		}
		s.Table.add(c.Case, c.Peer, string(c.Verdict), figure(c.Before), figure(c.After), when(c.Before > 0, fmt.Sprintf("%+.1f%%", 100*(c.After/c.Before-1))))
	}
	if r.Setup.Outside {
		s.Table.Head[1], s.Intro = "", fmt.Sprintf("A rate is slower if it fell by more than %s, and a delay if its median is past the old p90.", percent(result.Noise))
	}
	s.note("The baseline is the run of %s, in %s mode and %s, on %s.", b.Started.Format(time.DateTime), b.Mode, b.Family, b.Machine.CPU)
	switch {
	case len(b.Changes) == 0:
		s.note("The two runs have no figure in common.")
	case len(b.Slower) > 0:
		s.note("%s has slowed down at %s.", cmp.Or(when(r.Setup.Outside, "The device"), "Ramify"), strings.Join(b.Slower, "; "))
	default:
		s.note("No slowdown.")
	}
	return s
}
