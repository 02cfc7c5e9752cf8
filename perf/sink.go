package perf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"ramify/internal/linux/xdp"
	"ramify/internal/table"
	"ramify/perf/internal/gen"
	"ramify/perf/internal/hist"
	"ramify/perf/internal/host"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/port"
	"ramify/perf/internal/sink"
	"ramify/perf/internal/unit"
)

// Sink is `ramify sink`. A zero field has its flag's default, except Interval.
type Sink struct {
	Interface     string
	Group, Source string // ranges
	Join          string // the protocol
	JoinRate      string
	Address       string
	RP, Upstream  string
	Refresh       time.Duration
	Count         string
	Duration      time.Duration
	CountOnly     bool
	CPU           *int
	Flows         bool          // list each flow in the total
	Interval      time.Duration // 0 for only a total
	JSON          bool
	XDP           string // the mode: auto, zero-copy, copy or generic
}

// A sinkPlan is a Sink with its flags read, and then at work.
type sinkPlan struct {
	Sink
	groups packet.Range
	host   host.Config
	count  uint64
	mode   xdp.Choice

	device *port.Port
	meter  port.Meter
	sink   *sink.Sink // nil with CountOnly
	total  sink.Tally
}

func (s Sink) plan() (*sinkPlan, error) {
	var f flags
	p := &sinkPlan{Sink: s}
	f.require("interface", s.Interface != "", "name the interface to listen on")
	f.require("group", s.Group != "", "name the groups to receive")
	p.groups, p.count = parse(&f, "group", s.Group, packet.ParseGroups), parse(&f, "count", s.Count, unit.ParseCount)
	family := p.groups.Family()
	p.host = host.Config{
		Family: family, Sources: f.sources("source", s.Source, family), Address: f.address("address", s.Address, family),
		RP: f.address("rp", s.RP, family), Upstream: f.address("upstream", s.Upstream, family), Refresh: s.Refresh,
		Rate: float64(parse(&f, "join-rate", s.JoinRate, unit.ParseCount)),
	}
	var err error
	p.host.Protocol, err = host.ParseProtocol(s.Join, family, s.Source != "")
	f.check("join", err)
	if p.host.Protocol == host.PIM {
		f.require("rp", (s.RP == "") != (s.Source == ""), "PIM needs either an RP, for (*,G) Joins, or --source, for (S,G) Joins")
	} else {
		f.require("join", s.RP == "" && s.Upstream == "" && s.Refresh == 0, "--rp, --upstream and --refresh need --join pim")
	}
	f.require("source", p.groups.Count*p.host.Sources.Count <= packet.MaxFlows, "more than %s flows are too many", unit.Count(packet.MaxFlows))
	f.require("refresh", s.Refresh == 0 || s.Refresh >= 100*time.Millisecond, "%v is too short; give at least 100ms", s.Refresh)
	f.require("count-only", !s.CountOnly || !s.Flows && s.CPU == nil, "it keeps no flows and has no thread to pin")
	p.mode = parse(&f, "xdp", s.XDP, xdp.ParseChoice)
	f.times(s.Duration, s.Interval)
	f.cpus("cpu", *cmp.Or(s.CPU, new(0)))
	return p, f.err
}

// Run joins, and receives until the count, the duration or the context ends. It
// fails if the duration ends short of the count.
func (s Sink) Run(ctx context.Context, out, notes io.Writer) (err error) {
	p, err := s.plan()
	if err != nil {
		return err
	}
	device, err := port.Open(s.Interface, p.mode)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, device.Close()) }()
	if err := p.listen(device); err != nil {
		return err
	}
	defer p.stop()
	p.host.Log = func(text string) { fmt.Fprintf(notes, "%s: %s.\n", device.Name, text) }
	h, err := host.Open(device, p.host)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, h.Close()) }()

	how := "joining by " + p.host.Protocol.Name(p.host.Family)
	if p.host.Protocol == host.None {
		how = "without joining"
	}
	fmt.Fprintf(notes, "Listening to %s on %s, %s.\n", unit.Plural(p.groups.Count, "group"), device.Describe(), how)
	if err := h.Subscribe(p.groups); err != nil {
		return err
	}
	return errors.Join(p.watch(ctx, h, out), lost(device))
}

func (p *sinkPlan) listen(device *port.Port) (err error) {
	p.device = device
	if p.meter, err = device.Steer(p.groups); err != nil || p.CountOnly {
		return err
	}
	feed, err := device.Feed()
	if err == nil {
		p.sink, err = sink.Start(feed, *cmp.Or(p.CPU, new(gen.AnyCPU)))
	}
	return err
}

func (p *sinkPlan) stop() {
	if p.sink != nil {
		p.sink.Stop()
	}
}

type sinkReport struct {
	traffic
	sink.Counts
	Unstamped uint64       `json:"unstamped"`
	Skewed    uint64       `json:"skewed"`
	Overruns  uint64       `json:"overruns"` // since the start
	FlowCount int          `json:"flows"`    // since the start
	Latency   hist.Summary `json:"latency,omitzero"`
	JoinDelay unit.Micros  `json:"join_delay_us,omitzero"`
	Flows     []sink.Flow  `json:"per_flow,omitempty"`
}

// take returns what has arrived since the last take, and adds it to the total.
func (p *sinkPlan) take() (r sinkReport, arrived *port.Reading, err error) {
	if arrived, err = p.meter.Read(); err != nil {
		return r, nil, err
	}
	t := &sink.Tally{Counts: sink.Counts{Packets: arrived.Packets - p.total.Packets, Bytes: arrived.Bytes - p.total.Bytes}}
	if t.Unstamped = t.Packets; p.sink != nil {
		t, r.FlowCount = p.sink.Take()
		r.Overruns, err = p.device.Overruns()
	}
	p.total.Merge(t)
	r.fill(t)
	return r, arrived, errors.Join(err, p.meter.Resync())
}

func (r *sinkReport) fill(t *sink.Tally) {
	r.Counts, r.Unstamped, r.Skewed, r.Latency = t.Counts, t.Unstamped, t.Skewed, t.Latency.Summary()
}

func (p *sinkPlan) watch(ctx context.Context, h *host.Host, out io.Writer) error {
	s := screen{
		out: out, json: p.JSON, columns: "%6s %10s %10s %10s %7s %7s %8s %8s\n",
		headings: []any{"TIME", "RATE", "LINE RATE", "LOST", "DUPS", "REORDER", "P50", "P99"},
	}
	var end, look <-chan time.Time
	if p.Duration > 0 {
		end = time.After(p.Duration)
	}
	if p.count > 0 {
		look = time.Tick(20 * time.Millisecond)
	}
	start := time.Now()
	for tick, last := time.Tick(p.Interval), start; ; {
		select {
		case <-ctx.Done():
			return p.sumUp(h.Asked(), &s)
		case <-end:
			err := p.sumUp(h.Asked(), &s)
			if err == nil && p.total.Packets < p.count {
				err = fmt.Errorf("only %s of %s came within %v", unit.Count(p.total.Packets), unit.Plural(p.count, "packet"), p.Duration)
			}
			return err
		case <-look:
			if arrived, err := p.meter.Read(); err != nil || arrived.Packets >= p.count {
				return errors.Join(err, p.sumUp(h.Asked(), &s))
			}
		case <-tick:
			r, _, err := p.take()
			if err != nil {
				return err
			}
			now := time.Now()
			r.traffic, last = trafficOf("interval", now.Sub(start), r.Packets, r.Bytes, now.Sub(last)), now
			if s.row(r, r.cells()...); s.err != nil {
				return s.err
			}
		}
	}
}

func (r *sinkReport) cells() []any {
	cells := []any{fmt.Sprintf("%.1f", r.Seconds), unit.SI(r.PPS, "pps"), unit.SI(r.BPS, "bps"), "-", "-", "-", "-", "-"}
	if r.Packets > r.Unstamped {
		cells[3], cells[4], cells[5] = unit.Count(r.Lost), unit.Count(r.Duplicates), unit.Count(r.Reordered+r.Late)
	}
	if r.Latency.Samples > 0 {
		cells[6], cells[7] = r.Latency.P50, r.Latency.P99
	}
	return cells
}

func (p *sinkPlan) sumUp(joined time.Time, s *screen) error {
	p.stop()
	r, arrived, err := p.take()
	if err != nil {
		return err
	}
	r.fill(&p.total)
	span := arrived.Last.Sub(arrived.First)
	if r.Packets > 1 {
		span += span / time.Duration(r.Packets-1) // the last packet's time slot
	}
	r.traffic = trafficOf("total", span, r.Packets, r.Bytes, span)
	if !joined.IsZero() && arrived.First.After(joined) {
		r.JoinDelay = unit.MicrosOf(arrived.First.Sub(joined))
	}
	if p.Flows {
		r.Flows = p.sink.Flows()
	}
	return s.total(r, r.text(p.CountOnly))
}

func (r *sinkReport) text(countOnly bool) string {
	if r.Packets == 0 {
		return "Nothing arrived. Check the sender's TTL, and the router's groups and routes.\n"
	}
	var b strings.Builder
	line := func(applies bool, format string, args ...any) {
		if applies {
			fmt.Fprintf(&b, format+"\n", args...)
		}
	}
	line(true, "Received %s in %s s: %s, %s on the line.", unit.Plural(r.Packets, "packet"), unit.Digits(r.Seconds), unit.SI(r.PPS, "pps"), unit.SI(r.BPS, "bps"))
	due := float64(r.Packets-r.Unstamped-r.Duplicates-r.Late) + float64(r.Lost)
	line(r.FlowCount > 0, "%s: %s lost (%.3g%%), %s duplicated, %s reordered.",
		unit.Plural(r.FlowCount, "flow"), unit.Count(r.Lost), 100*float64(r.Lost)/due, unit.Count(r.Duplicates), unit.Count(r.Reordered))
	l := r.Latency
	line(l.Samples > 0, "Latency: min %v, p50 %v, p99 %v, p99.9 %v, max %v.", l.Min, l.P50, l.P99, l.P999, l.Max)
	line(r.JoinDelay > 0, "The first packet came %v after the join.", r.JoinDelay)
	line(r.Late > 0, "%s came too late to tell from duplicates.", unit.Plural(r.Late, "packet"))
	line(r.Unstamped > 0 && !countOnly, "%s had no stamp, and could only be counted.", unit.Plural(r.Unstamped, "packet"))
	line(r.Skewed > 0, "%s had an impossible latency: the clocks differ.", unit.Plural(r.Skewed, "packet"))
	line(r.Overruns > 0, "The sink itself dropped %s; see --cpu and --count-only.", unit.Plural(r.Overruns, "packet"))
	if len(r.Flows) > 0 {
		b.WriteString("\n")
		rows := table.New(&b, "GROUP", "SOURCE", "RUN", "PACKETS", "LOST", "DUPS", "REORDER")
		for _, f := range r.Flows {
			rows.Row(f.Group.String(), f.Source.String(), fmt.Sprint(f.Run),
				unit.Count(f.Packets), unit.Count(f.Lost), unit.Count(f.Duplicates), unit.Count(f.Reordered+f.Late))
		}
		_ = rows.Close() // a Builder does not fail
	}
	return b.String()
}
