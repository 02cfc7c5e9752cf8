package report

import (
	"cmp"
	"slices"

	"ramify/perf/internal/hist"
	"ramify/perf/internal/result"
	"ramify/perf/internal/unit"
)

func pps(rate float64) string { return unit.SI(rate, "pps") }

func throughput(r *result.Result) section {
	return searches(r, r.Throughput, section{
		ID: "throughput", Title: "Aggregated multicast throughput", RFC: "4.3",
		Intro: "The highest load at which every port gets every packet, in order.",
	})
}

func mixed(r *result.Result) section {
	s := searches(r, r.Mixed, section{
		ID: "mixed", Title: "Mixed class throughput", RFC: "4.1",
		Intro: "The same search with multicast and unicast frames alternating. The unicast goes to each egress port in turn.",
	})
	if len(r.Mixed) > 0 {
		s.note("Each class has half of the load.%s", when(!r.Setup.Outside, " Linux forwards the unicast, on the generator's CPU."))
	}
	return s
}

func searches(r *result.Result, found []result.Throughput, s section) section {
	s.Table = newTable(1, "Frame", "Load", "Line rate in", "Copies out", "Frames sent", "Trials")
	trials := table{Title: "Every trial", Words: 1, Head: []string{"Frame", "Intended", "Offered", "Sent", "Copies received", "Stale", "Lost"}}
	rates := lineChart{Title: "Copies out", Unit: "million a second, by frame size", Series: []series{{Name: "without loss"}, {Name: "at the highest load"}}}
	line := lineChart{Title: "Line rate in", Unit: "Gbit/s, by frame size", Series: []series{{Name: "without loss"}}}
	for _, t := range found {
		bits := t.Best.Offered * 8 * float64(t.Size+unit.Gap)
		s.Table.add(t.Label()+when(t.GeneratorLimited, "*")+when(t.AtCeiling, "^"), pps(t.Best.Offered), unit.SI(bits, "bps"), pps(t.Best.Forwarded()),
			unit.Count(t.Best.Sent), unit.Count(len(t.Trials)))
		if t.GeneratorLimited {
			s.note("* The generator could offer no more, so the device may be faster.")
		}
		if t.AtCeiling {
			s.note("^ That is the ceiling of --max-rate, so the device may be faster.")
		}
		if t.Best.Sent == 0 {
			s.note("At %v every trial lost packets.", t.Label())
		}
		flatOut := 0.0
		for _, trial := range t.Trials {
			trials.add(t.Label(), cmp.Or(when(trial.Intended == 0, "flat out"), pps(trial.Intended)), pps(trial.Offered),
				unit.Count(trial.Sent), unit.Count(trial.Received), unit.Count(trial.Stale), unit.Count(trial.Lost()))
			flatOut = cmp.Or(flatOut, trial.Forwarded())
		}
		rates.add(t.Short(), t.Best.Forwarded()/1e6, flatOut/1e6)
		line.add(t.Short(), bits/1e9)
	}
	if len(found) > 0 && r.Setup.Tolerance > 0 {
		s.note("A loss of %s was tolerated, which RFC 3918 does not allow.", percent(r.Setup.Tolerance))
	}
	s.Charts, s.Details = []chart{rates.draw(), line.draw()}, []table{trials}
	return s
}

func matrix(r *result.Result) section {
	s := section{
		ID: "matrix", Title: "Scaled group forwarding matrix", RFC: "4.2",
		Intro: "The forwarding rate under all the load that the generator has, spread evenly over more and more groups.",
		Table: newTable(0, "Groups", "Frame", "Offered", "Frames sent", "Copies received", "Copies out"),
	}
	c := lineChart{Title: "Copies out", Unit: "million a second, by number of groups", Series: []series{{Name: "flat out"}}}
	for _, m := range r.Matrix {
		s.Table.add(unit.Count(m.Groups), m.Label(), pps(m.Offered), unit.Count(m.Sent), unit.Count(m.Received), pps(m.Forwarded()))
		c.add(unit.Count(m.Groups), m.Forwarded()/1e6)
	}
	s.Charts = []chart{c.draw()}
	return s
}

var percentiles = []string{"Min", "p50", "p90", "p99", "p99.9", "Max"}

func profile(d hist.Summary) []unit.Micros {
	return []unit.Micros{d.Min, d.P50, d.P90, d.P99, d.P999, d.Max}
}

// A distributions gathers the delays of a section, for a chart and a table by port.
type distributions struct {
	chart lineChart
	ports table
}

func newDistributions(title string) *distributions {
	return &distributions{
		lineChart{Title: title, Unit: "by percentile", Labels: percentiles, Log: true},
		table{Title: "Each port", Words: 2, Head: slices.Concat([]string{"Case", "Port", "Samples"}, percentiles, []string{"Max-min"})},
	}
}

func (d *distributions) add(name string, delays result.Delays, charted bool) {
	for _, p := range delays.Ports {
		row := []string{name, p.Port, unit.Count(p.Samples)}
		for _, m := range append(profile(p.Summary), p.Max-p.Min) {
			row = append(row, m.String())
		}
		d.ports.add(row...)
	}
	if s := (series{Name: name}); charted {
		for _, m := range profile(delays.All) {
			s.Values = append(s.Values, float64(m))
		}
		d.chart.Series = append(d.chart.Series, s)
	}
}

func (d *distributions) addTo(s section) section {
	s.Charts, s.Details = append(s.Charts, d.chart.draw()), []table{d.ports}
	return s
}

func latency(r *result.Result) section {
	s := section{
		ID: "latency", Title: "Multicast latency", RFC: "5.1, 5.2",
		Intro: "One way, for every packet on every port: from before the generator writes it until XDP sees it at the sink. " +
			"That includes the tester's own sending. Each size runs at a light load, and at 75% of its throughput if that was measured.",
	}
	medians := lineChart{Title: "Median latency", Unit: "by frame size", Log: true, Series: []series{{Name: "light load"}, {Name: "75% of throughput"}}}
	for i, l := range r.Latency {
		if i == 0 || l.Frames != r.Latency[i-1].Frames {
			medians.add(l.Short(), float64(l.All.P50), 0)
		} else {
			medians.Series[1].Values[len(medians.Labels)-1] = float64(l.All.P50)
		}
	}
	s.Charts = []chart{medians.draw()}
	return latencies(s, r.Latency, func(l result.Latency) string { return l.Label() })
}

func burdenedLatency(r *result.Result) section {
	s := section{ID: "burdened-latency", Title: "Forwarding burdened latency", RFC: "8.1", Intro: "Latency alone, and beside meshed unicast on other ports."}
	return latencies(s, r.BurdenedLatency, func(l result.Latency) string { return burdenName(l.Burden) })
}

func latencies(s section, all []result.Latency, name func(result.Latency) string) section {
	s.Table = newTable(1, "Case", "Load", "Lost", "Min", "p50", "p99", "Max", "Max-min")
	d := newDistributions("Latency")
	for _, l := range all {
		valid := l.Lost() == 0 && !l.Behind()
		s.Table.add(name(l)+when(!valid, "*"), pps(l.Offered), percent(l.Loss()),
			l.All.Min.String(), l.All.P50.String(), l.All.P99.String(), l.All.Max.String(), (l.All.Max - l.All.Min).String())
		if !valid {
			s.note("* Packets were lost or the load fell short, so RFC 3918 calls the trial invalid.")
		}
		s.noteBurden(l.Burden)
		d.add(name(l)+" at "+pps(l.Offered), l.Delays, l.Frames == all[0].Frames)
	}
	return d.addTo(s)
}

func join(r *result.Result) section {
	s := section{
		ID: "join", Title: "Group join delay", RFC: "6.1",
		Intro: "From before the report is sent until the first packet arrives. In method A the group is new to the device. " +
			"In method B the first port has it already, and the others join.",
	}
	return delays(s, r.Join, func(d result.Delay) string { return "method " + d.Method })
}

func leave(r *result.Result) section {
	s := section{
		ID: "leave", Title: "Group leave delay", RFC: "6.2",
		Intro: "From before the leave is sent until the last packet arrives. With the default timers of IGMP and MLD, " +
			"a router first asks for other members for two seconds.",
	}
	s = delays(s, r.Leave, func(result.Delay) string { return "leave" })
	s.Charts = nil // a timer has no distribution worth a picture
	return s
}

func burdenedJoin(r *result.Result) section {
	s := section{ID: "burdened-join", Title: "Forwarding burdened join delay", RFC: "8.2", Intro: "Method A alone, and beside meshed unicast on other ports."}
	return delays(s, r.BurdenedJoin, func(d result.Delay) string { return burdenName(d.Burden) })
}

func delays(s section, all []result.Delay, name func(result.Delay) string) section {
	s.Table = newTable(1, "Case", "Samples", "Min", "p50", "p90", "Max", "Packet gap", "Gen. lag")
	d := newDistributions("Delay")
	for _, each := range all {
		a := each.All
		s.Table.add(name(each), unit.Count(a.Samples), a.Min.String(), a.P50.String(), a.P90.String(), a.Max.String(),
			unit.Micros(1e6/each.PPS).String(), each.Lag.String())
		s.noteBurden(each.Burden)
		d.add(name(each), each.Delays, true)
	}
	return d.addTo(s)
}

func burdenName(b *result.Burden) string { return cmp.Or(when(b == nil, "alone"), "burdened") }

func (s *section) noteBurden(b *result.Burden) {
	if b != nil {
		s.note("The burden is %s of unicast into each of %d ports; %s of %s packets came out.",
			pps(b.PPS), b.Ports, unit.Count(b.Received), unit.Count(b.Sent))
	}
}

func capacity(r *result.Result) section {
	s := section{
		ID: "capacity", Title: "Multicast group capacity", RFC: "7.1",
		Intro: "Every port joins twice as many groups at each step. A step passes if a packet of each group comes out of each port.",
		Table: newTable(0, "Groups joined", "Forwarded", "Frames sent", "Copies received", "Time"),
	}
	c := r.Capacity
	if c == nil || len(c.Steps) == 0 {
		return s
	}
	for _, step := range c.Steps {
		s.Table.add(unit.Count(step.Groups), unit.Count(step.Forwarded), unit.Count(step.Sent), unit.Count(step.Received), unit.Digits(step.Seconds)+" s")
	}
	if last := c.Steps[len(c.Steps)-1]; c.Reached {
		s.note("The capacity is %s groups by whole steps. In the step that failed, %s were forwarded.", unit.Count(c.Groups), unit.Count(last.Forwarded))
	} else {
		s.note("The capacity is at least %s groups; no step failed.", unit.Count(c.Groups))
	}
	return s
}
