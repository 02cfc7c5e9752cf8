package perf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"ramify/internal/linux/xdp"
	"ramify/perf/internal/gen"
	"ramify/perf/internal/hist"
	"ramify/perf/internal/host"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/port"
	"ramify/perf/internal/result"
	"ramify/perf/internal/sink"
	"ramify/perf/internal/unit"
)

// Sink is `ramify sink`. A zero field has its flag's default, except Interval.
type Sink struct {
	Interface     string
	Group, Source string // lists of ranges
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

	RTP      bool
	RTPClock uint32
	Linger   time.Duration // after it leaves, to time that
	Max      Limits
	Output   string // the result goes to this with .json, .csv and .html
	Command  string // for the report to cite
}

// A sinkPlan is a Sink with its flags read, and then at work.
type sinkPlan struct {
	Sink
	groups     packet.Set
	thresholds result.Thresholds
	host       host.Config
	count      uint64
	mode       xdp.Choice

	device *port.Port
	meter  port.Meter
	sink   *sink.Sink // nil with CountOnly
	total  sink.Tally
	since  time.Time
	notes  io.Writer
}

func (s Sink) plan() (*sinkPlan, error) {
	var f flags
	p := &sinkPlan{Sink: s}
	f.require("interface", s.Interface != "", "name the interface to listen on")
	f.require("group", s.Group != "", "name the groups to receive")
	p.groups, p.count = parse(&f, "group", s.Group, packet.ParseGroups), parse(&f, "count", s.Count, unit.ParseCount)
	p.host = joining{s.Source, s.Join, s.JoinRate, s.RP, s.Upstream, s.Refresh}.read(&f, p.groups)
	p.host.Address, p.thresholds = f.address("address", s.Address, p.groups.Family()), s.Max.read(&f)
	f.require("count-only", !s.CountOnly || !p.thresholds.Any() && !s.RTP && s.Linger == 0 && s.Output == "", "it only counts, so it has nothing to judge or to write")
	f.require("rtp-clock", s.RTP || s.RTPClock == 0, "it needs --rtp")
	f.require("max-latency", !s.RTP || s.Max.Latency == "", "RTP does not say when it was sent; see --max-jitter")
	f.require("max-leave-delay", s.Max.LeaveDelay == "" || s.Linger > 0, "it needs --linger")
	f.require("linger", s.Linger == 0 || s.Linger > 0 && p.host.Protocol != host.None, "give a time above zero, and a --join to undo")
	f.err = cmp.Or(f.err, checkWritable(s.Output))
	f.require("count-only", !s.CountOnly || !s.Flows && s.CPU == nil, "it keeps no flows and has no thread to pin")
	p.mode = parse(&f, "xdp", s.XDP, xdp.ParseChoice)
	f.times(s.Duration, s.Interval)
	f.cpus("cpu", *cmp.Or(s.CPU, new(0)))
	return p, f.err
}

// Run joins, and receives until the count, the duration or the context ends. It
// fails if the duration ends short of the count, or a threshold is not met.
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
	p.notes, p.since = notes, time.Now()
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
	fmt.Fprintf(notes, "Listening to %s on %s, %s.\n", unit.Plural(p.groups.Count(), "group"), device.Describe(), how)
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
		p.sink, err = sink.Start(feed, sink.Options{CPU: *cmp.Or(p.CPU, new(gen.AnyCPU)), RTP: p.RTP, RTPClock: p.RTPClock})
	}
	return err
}

func (p *sinkPlan) stop() {
	if p.sink != nil {
		p.sink.Stop()
	}
}

type sinkInterval struct {
	traffic
	result.Counts
	Unstamped  uint64       `json:"unstamped"`
	Skewed     uint64       `json:"skewed"`
	Overruns   uint64       `json:"overruns"` // since the start
	FlowCount  int          `json:"flows"`    // since the start
	Latency    hist.Summary `json:"latency,omitzero"`
	LongestGap unit.Micros  `json:"longest_gap_us"`
}

// take returns what has arrived since the last take, and adds it to the total.
func (p *sinkPlan) take() (r sinkInterval, arrived *port.Reading, err error) {
	if arrived, err = p.meter.Read(); err != nil {
		return r, nil, err
	}
	t := &sink.Tally{Counts: result.Counts{Packets: arrived.Packets - p.total.Packets, Bytes: arrived.Bytes - p.total.Bytes}}
	if t.Unstamped = t.Packets; p.sink != nil {
		t, r.FlowCount = p.sink.Take()
		r.Overruns, err = p.device.Overruns()
	}
	p.total.Merge(t)
	r.fill(t)
	return r, arrived, errors.Join(err, p.meter.Resync())
}

func (r *sinkInterval) fill(t *sink.Tally) {
	r.Counts, r.Unstamped, r.Skewed, r.Latency = t.Counts, t.Unstamped, t.Skewed, t.Latency.Summary()
	r.LongestGap = unit.MicrosOf(t.LongestGap)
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
			return p.sumUp(h, &s)
		case <-end:
			err := p.sumUp(h, &s)
			if err == nil && p.total.Packets < p.count {
				err = fmt.Errorf("only %s of %s came within %v", unit.Count(p.total.Packets), unit.Plural(p.count, "packet"), p.Duration)
			}
			return err
		case <-look:
			if arrived, err := p.meter.Read(); err != nil || arrived.Packets >= p.count {
				return errors.Join(err, p.sumUp(h, &s))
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

func (r *sinkInterval) cells() []any {
	cells := []any{fmt.Sprintf("%.1f", r.Seconds), unit.SI(r.PPS, "pps"), unit.SI(r.BPS, "bps"), "-", "-", "-", "-", "-"}
	if r.Packets > r.Unstamped {
		cells[3], cells[4], cells[5] = unit.Count(r.Lost), unit.Count(r.Duplicates), unit.Count(r.Reordered+r.Late)
	}
	if r.Latency.Samples > 0 {
		cells[6], cells[7] = r.Latency.P50, r.Latency.P99
	}
	return cells
}
