package perf

import (
	"fmt"
	"strings"

	"ramify/internal/table"
	"ramify/perf/internal/unit"
)

func (n named) list() string {
	const most = 8
	text := strings.Join(n.Names[:min(n.Count, most)], ", ")
	if n.Count > most {
		text += fmt.Sprintf(" and %s more", unit.Count(n.Count-most))
	}
	return text
}

type lines []string

func (l *lines) add(applies bool, format string, args ...any) {
	if applies {
		*l = append(*l, fmt.Sprintf(format, args...))
	}
}

// doubts says where loss may be that the count of it lacks.
func (t *sinkReport) doubts(p *sinkPlan) (l lines) {
	all := unit.Plural(p.groups.Count(), "group")
	if p.host.Sources != nil {
		all = "the sources and groups"
	}
	l.add(t.Silent.Count > 0, "%s of %s never arrived: %s.", unit.Count(t.Silent.Count), all, t.Silent.list())
	l.add(t.Unjudged.Count > 0, "Loss is not known for %s.", t.Unjudged.list())
	l.add(t.Stopped.Count > 0, "%s stopped early, and what was sent after is not known: %s.", unit.Plural(t.Stopped.Count, "flow"), t.Stopped.list())
	l.add(t.Missed > 0, "%s were sent after the join, before the first of their flow arrived.", unit.Plural(t.Missed, "more packet"))
	return l
}

func (t *sinkReport) text(p *sinkPlan) string {
	if t.Packets == 0 {
		return "Nothing arrived. Check the sender's TTL, and the router's groups and routes.\n"
	}
	var l lines
	doubts, judged, latency := t.doubts(p), t.FlowCount > 0, t.Latency
	l.add(true, "Received %s in %s s: %s, %s on the line.", unit.Plural(t.Packets, "packet"), unit.Digits(t.Seconds), unit.SI(t.PPS, "pps"), unit.SI(t.BPS, "bps"))
	loss := fmt.Sprintf("%s lost (%.3g%%)", unit.Count(t.Lost), 100*t.all.Loss())
	if len(doubts) > 0 {
		loss = unit.Count(t.Lost) + " missing between the first and last packets"
	}
	l.add(judged, "%s: %s, %s duplicated, %s reordered.", unit.Plural(t.FlowCount, "flow"), loss, unit.Count(t.Duplicates), unit.Count(t.Reordered))
	l = append(l, doubts...)
	l.add(latency.Samples > 0, "Latency: min %v, p50 %v, p99 %v, p99.9 %v, max %v.", latency.Min, latency.P50, latency.P99, latency.P999, latency.Max)
	l.add(t.LongestGap > 0, "The longest gap was %v, from %s. Jitter reached %v.", t.LongestGap, t.GapBegan.Format("15:04:05.000"), t.MaxJitter)
	l.add(t.JoinDelay > 0, "The first packet came %v after the join.", t.JoinDelay)
	l.add(t.all.LeaveDelay.Samples > 0, "The last packet came %v after the leave.", t.LeaveDelay)
	l.add(t.all.Lingered > 0, "Packets still came %v after the leave.", t.all.Lingered)
	l.add(t.Late > 0, "%s came too late to tell from duplicates.", unit.Plural(t.Late, "packet"))
	l.add(t.Unstamped > 0 && !p.CountOnly && !p.RTP, "%s had no stamp, and could only be counted. For RTP, see --rtp.", unit.Plural(t.Unstamped, "packet"))
	l.add(t.Unstamped > 0 && p.RTP, "%s of RTCP or other protocols could only be counted.", unit.Plural(t.Unstamped, "packet"))
	l.add(t.Skewed > 0, "%s had an impossible latency: the clocks differ.", unit.Plural(t.Skewed, "packet"))
	l.add(t.Overruns > 0, "The sink itself dropped %s; see --cpu and --count-only.", unit.Plural(t.Overruns, "packet"))
	l.add(p.thresholds.Any() && t.Failures == nil, "Passed: every figure is within its threshold.")

	var b strings.Builder
	if b.WriteString(strings.Join(l, "\n") + "\n"); len(t.Flows) > 0 {
		b.WriteString("\n")
		rows := table.New(&b, "GROUP", "SOURCE", "RUN", "PACKETS", "LOST", "DUPS", "REORDER", "GAP", "JITTER")
		for _, f := range t.Flows {
			run := fmt.Sprint(f.Run)
			if f.SSRC != nil {
				run = fmt.Sprintf("0x%08X", *f.SSRC)
			}
			rows.Row(f.Group.String(), f.Source.String(), run,
				unit.Count(f.Packets), unit.Count(f.Lost), unit.Count(f.Duplicates), unit.Count(f.Reordered+f.Late), f.LongestGap.String(), f.MaxJitter.String())
		}
		_ = rows.Close() // a Builder does not fail
	}
	return b.String()
}
