package perf

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"ramify/perf/internal/host"
	"ramify/perf/internal/result"
	"ramify/perf/internal/sink"
	"ramify/perf/internal/unit"
)

// A sinkReport is a sink's last report. A sink does not know what was sent, so it says what it cannot know.
type sinkReport struct {
	sinkInterval
	Started    time.Time   `json:"started"`
	JoinDelay  unit.Micros `json:"join_delay_us,omitzero"`
	LeaveDelay unit.Micros `json:"leave_delay_us,omitzero"`
	Jitter     unit.Micros `json:"jitter_us"`
	MaxJitter  unit.Micros `json:"max_jitter_us"`
	GapBegan   time.Time   `json:"longest_gap_at,omitzero"`
	Missed     uint64      `json:"missed"`

	Silent   named `json:"silent"`   // groups, or sources of groups, that never arrived
	Unjudged named `json:"unjudged"` // groups with only packets that could not be judged
	Stopped  named `json:"stopped"`  // flows that fell silent, and were not ended

	Failures []string      `json:"failures,omitempty"`
	Flows    []result.Flow `json:"per_flow,omitempty"`

	all   result.Figures // of what came
	worst result.Figures // with what may have been sent before and after
}

// named is a count of things, with the names of the first.
type named struct {
	Count int      `json:"count"`
	Names []string `json:"names,omitempty"`
}

func (n *named) add(source, group netip.Addr) {
	const most = 1000
	switch n.Count++; {
	case n.Count > most:
	case source.IsValid():
		n.Names = append(n.Names, fmt.Sprint(group, " from ", source))
	default:
		n.Names = append(n.Names, group.String())
	}
}

func (p *sinkPlan) sumUp(h *host.Host, s *screen) (err error) {
	t, ended, joined := sinkReport{Started: p.since}, time.Now(), h.Asked()
	if p.Linger == 0 {
		p.stop()
	}
	var came []sink.Flow
	if p.sink != nil {
		came = p.sink.CutAll()
	}
	r, arrived, err := p.take()
	if err != nil {
		return err
	}
	r.fill(&p.total)
	span := arrived.Last.Sub(arrived.First)
	if r.Packets > 1 {
		span += span / time.Duration(r.Packets-1) // the last packet's time slot
	}
	if r.traffic = trafficOf("total", span, r.Packets, r.Bytes, span); !joined.IsZero() && arrived.First.After(joined) {
		t.JoinDelay = unit.MicrosOf(arrived.First.Sub(joined))
	}
	if t.sinkInterval = r; p.sink == nil {
		return s.total(t, t.text(p))
	}

	leaves, err := p.leave(h, came, ended)
	flows := []result.Flow{}
	for i := range came {
		f := t.judge(&came[i], cmp.Or(joined, p.since), ended, leaves[i])
		if p.Output != "" {
			f.Series = p.sink.Series(&came[i])
		}
		flows = append(flows, f)
	}
	slices.SortStableFunc(flows, func(a, b result.Flow) int {
		return cmp.Or(a.Group.Compare(b.Group), a.Source.Compare(b.Source), cmp.Compare(a.Run, b.Run))
	})
	t.Jitter, t.MaxJitter, t.GapBegan, t.LeaveDelay = t.all.Jitter, t.all.MaxJitter, t.all.GapBegan, t.all.LeaveDelay.Max
	if t.findSilent(p, flows); p.thresholds.Any() {
		t.Failures = t.failures(p)
	}
	if p.Flows {
		t.Flows = flows
	}
	return errors.Join(err, s.total(t, t.text(p)), saveTraffic(t.result(p, flows, ended), p.Output, p.Command, p.notes), failed(t.Failures))
}

// quiet returns the silence after which a flow has stopped.
func quiet(f *sink.Flow) time.Duration { return max(250*time.Millisecond, 4*f.Period()) }

// leave times, with Linger, how long each running flow goes on after that.
func (p *sinkPlan) leave(h *host.Host, before []sink.Flow, ended time.Time) ([]result.Figures, error) {
	leaves := make([]result.Figures, len(before))
	if p.Linger == 0 {
		return leaves, nil
	}
	err := h.Subscribe(nil)
	left := cmp.Or(h.Asked(), ended)
	time.Sleep(p.Linger)
	p.stop()
	for i, after := range p.sink.CutAll()[:len(before)] {
		switch was := &before[i]; {
		case was.Ended || after.Ended || ended.Sub(was.Last()) > quiet(was):
		case time.Since(after.Last()) > quiet(was):
			leaves[i].LeaveDelay = result.Delayed(after.Last().Sub(left))
		default:
			leaves[i].Lingered = unit.MicrosOf(after.Last().Sub(left))
		}
	}
	return leaves, err
}

// judge tells from a flow's rate whether it began after the join, and what a silence at its end may hide.
func (t *sinkReport) judge(f *sink.Flow, joined, ended time.Time, leave result.Figures) result.Flow {
	r := result.Flow{Source: f.Source, Group: f.Group, Run: uint16(f.Run), SSRC: f.SSRC, Figures: f.Figures(), First: f.First(), Last: f.Last()}
	r.Merge(leave)
	waited, period := f.First().Sub(joined), f.Period()
	if f.SSRC == nil && (f.Oldest == 0 || f.Oldest > 0 && period > 0 && f.Oldest < int64(waited/period)) {
		r.Missed = uint64(f.Oldest)
	} else {
		r.JoinDelay = result.Delayed(waited)
	}
	worst, unheard := r.Figures, r.Missed
	if silence := ended.Sub(f.Last()); !f.Ended {
		if worst.NoteGap(f.Last(), silence); silence > quiet(f) {
			r.Stopped, unheard = unit.MicrosOf(silence), unheard+uint64(silence/cmp.Or(period, silence))
			t.Stopped.add(f.Source, f.Group)
		}
	}
	worst.Lost, worst.Due, t.Missed = worst.Lost+int64(unheard), worst.Due+unheard, t.Missed+r.Missed
	t.all.Merge(r.Figures)
	t.worst.Merge(worst)
	return r
}

// findSilent takes flows that are in order.
func (t *sinkReport) findSilent(p *sinkPlan, flows []result.Flow) {
	for group := range p.groups.All() {
		for len(flows) > 0 && flows[0].Group.Less(group) { // a routing header has named it
			flows = flows[1:]
		}
		n := 0
		for n < len(flows) && flows[n].Group == group {
			n++
		}
		own := flows[:n]
		switch flows = flows[n:]; {
		case n == 0 && p.sink.HasOthers(group):
			t.Unjudged.add(netip.Addr{}, group)
		case n == 0:
			t.Silent.add(netip.Addr{}, group)
		default:
			for source := range p.host.Sources.All() {
				if _, came := slices.BinarySearchFunc(own, source, func(f result.Flow, a netip.Addr) int { return f.Source.Compare(a) }); !came {
					t.Silent.add(source, group)
				}
			}
		}
	}
}

func (t *sinkReport) failures(p *sinkPlan) (all []string) {
	if t.Silent.Count > 0 {
		all = append(all, "nothing came for "+t.Silent.list())
	}
	if t.Unjudged.Count > 0 {
		all = append(all, "nothing could be judged of "+t.Unjudged.list())
	}
	if t.Skewed > 0 && p.thresholds.Latency != nil {
		all = append(all, "the clocks differ, so latency is not known")
	}
	sure := p.thresholds.Exceeded(t.all)
	for _, failure := range p.thresholds.Exceeded(t.worst) {
		if !slices.Contains(sure, failure) {
			failure = "counting what a flow may have sent before its first packet came or after its last, " + failure
		}
		all = append(all, failure)
	}
	return append(all, p.thresholds.Unmeasured(t.all)...)
}

func (t *sinkReport) result(p *sinkPlan, flows []result.Flow, ended time.Time) *result.Traffic {
	return &result.Traffic{
		Format: result.Format, Name: "Sink on " + p.Interface, Started: p.since, Ended: ended, Flows: flows,
		Ports:  []result.Port{{Name: p.Interface, Overruns: t.Overruns}},
		Matrix: []result.Cell{{Stream: p.groups.String(), Receiver: p.Interface, Figures: t.all, Percentiles: t.Latency, Silent: t.Silent.Count}},
		Judged: p.thresholds.Any(), Failures: append([]string{}, t.Failures...), Notes: t.doubts(p),
	}
}
