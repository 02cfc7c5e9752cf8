package perf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"ramify/internal/linux/xdp"
	"ramify/internal/packet/inet"
	"ramify/perf/internal/gen"
	"ramify/perf/internal/host"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/port"
	"ramify/perf/internal/unit"
)

// Gen is `ramify gen`. A zero field has its flag's default, except Interval.
type Gen struct {
	Interface     string
	Group, Source string // lists of ranges
	Size, Rate    string
	Count         string
	Duration      time.Duration
	Port          uint16
	SourcePort    uint16
	Burst         string // packets that leave together
	TTL, DSCP     uint8
	Replay        string // a capture file
	Speed         float64
	Hello         bool // be a PIM neighbour
	Address       string
	CPUs          []int
	Interval      time.Duration // 0 for only a total
	JSON          bool
	XDP           string // the mode: auto, zero-copy, copy or generic
}

// A genPlan is a Gen with its flags read.
type genPlan struct {
	Gen
	groups, sources packet.Set
	family          inet.Family
	address         netip.Addr
	sizes           packet.Sizes
	count, burst    uint64
	pps             float64 // 0 for flat out, or a capture's own timing
	mode            xdp.Choice
	notes           io.Writer
}

func (g Gen) plan(notes io.Writer) (*genPlan, error) {
	var f flags
	p := &genPlan{Gen: g, notes: notes}
	f.require("interface", g.Interface != "", "name the interface to send on")
	f.require("group", g.Group != "" || g.Replay != "", "name the groups to send to, or a capture with --replay")
	p.groups = parse(&f, "group", g.Group, packet.ParseGroups)
	firstSource, _, _ := strings.Cut(g.Source, ",")
	source, own := parse(&f, "source", firstSource, packet.ParseRange), parse(&f, "address", g.Address, packet.ParseRange)
	p.family = inet.FamilyOf(cmp.Or(p.groups.First(), source.First, own.First, netip.IPv4Unspecified()))
	p.sources, p.address = f.sources("source", g.Source, p.family), f.address("address", g.Address, p.family)
	p.sizes = f.sizes("size", cmp.Or(g.Size, "min"), p.family)
	p.count, p.burst = parse(&f, "count", g.Count, unit.ParseCount), parse(&f, "burst", g.Burst, unit.ParseCount)
	f.load("rate", g.Rate)
	if g.Replay == "" {
		flows := p.groups.Count() * max(p.sources.Count(), 1)
		f.require("source", flows <= packet.MaxFlows, "%s are too many; the most is %s", unit.Plural(flows, "flow"), unit.Count(packet.MaxFlows))
		f.require("cpus", len(g.CPUs) <= flows, "each CPU needs a flow of its own; add groups or sources")
		f.require("speed", g.Speed == 0, "it applies to --replay; use --rate")
	} else {
		f.require("replay", g.Size == "" && g.Port == 0 && g.SourcePort == 0 && g.DSCP == 0, "a capture keeps its own sizes, ports and DSCP")
		f.require("replay", max(p.groups.Count(), p.sources.Count(), len(g.CPUs)) <= 1, "it takes one group, one source and one CPU at most")
		f.require("speed", g.Speed == 0 || g.Speed >= 1e-3 && !math.IsInf(g.Speed, 0) && g.Rate == "", "give a factor from 0.001 up, and no --rate")
	}
	f.require("dscp", g.DSCP < 64, "%d is above 63", g.DSCP)
	p.mode = parse(&f, "xdp", g.XDP, xdp.ParseChoice)
	f.times(g.Duration, g.Interval)
	f.cpus("cpus", g.CPUs...)
	if len(p.CPUs) == 0 {
		p.CPUs = []int{gen.AnyCPU}
	}
	return p, f.err
}

// Run sends until the count, the duration or the context ends.
func (g Gen) Run(ctx context.Context, out, notes io.Writer) (err error) {
	p, err := g.plan(notes)
	if err != nil {
		return err
	}
	device, err := port.Open(g.Interface, p.mode)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, device.Close()) }()
	prepare := p.stream
	if g.Replay != "" {
		prepare = p.replay
	}
	queues, err := prepare(device)
	if err != nil {
		return err
	}
	c := host.Config{Family: p.family, Address: p.address, Claims: p.sources}
	if g.Hello {
		c.Protocol = host.PIM
	}
	h, err := host.Open(device, c)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, h.Close()) }()
	for _, q := range queues {
		q.Schedule = q.Schedule.InBursts(p.burst)
	}
	return errors.Join(p.watch(gen.Start(ctx, g.Duration, queues...), queues, out), lost(device))
}

// lost fails if a port's memif server has gone.
func lost(p *port.Port) error {
	if err := p.Err(); err != nil {
		return fmt.Errorf("%s: %w", p.Name, err)
	}
	return nil
}

func (p *genPlan) stream(device *port.Port) ([]*gen.Queue, error) {
	s := packet.Stream{
		Sources: p.sources, SourcePort: p.SourcePort, Destinations: p.groups, Sizes: p.sizes,
		From: device.MAC, Port: cmp.Or(p.Port, packet.DefaultPort), TTL: cmp.Or(p.TTL, packet.DefaultTTL), DSCP: p.DSCP, Run: packet.NewRun(),
	}
	if s.Sources == nil {
		s.Sources = packet.One(cmp.Or(p.address, device.Addr(p.family)))
	}
	if !s.Sources.First().IsValid() {
		return nil, fmt.Errorf("%s has no %v address to send from; name one with --source", device.Name, p.family)
	}
	if largest := slices.Max(p.sizes); largest > device.MaxSize() {
		return nil, fmt.Errorf("--size: %d bytes exceed the %d that the MTU of %s allows; raise the MTU", largest, device.MaxSize(), device.Name)
	}
	if err := p.setRate(cmp.Or(p.Rate, "1000"), p.sizes.Mean(), device); err != nil {
		return nil, err
	}
	senders, err := device.Outputs(len(p.CPUs))
	if err != nil {
		return nil, err
	}
	fmt.Fprintf(p.notes, "Sending %s on %s, %s.\n", unit.Plural(s.Flows(), "flow"), device.Describe(), p.pace())
	onLink := func(prefix netip.Prefix) bool {
		return prefix.Contains(s.Sources.First()) && prefix.Contains(s.Sources[len(s.Sources)-1].Last())
	}
	if device.Addr(p.family).IsValid() && !slices.ContainsFunc(device.Prefixes, onLink) && !p.Hello {
		fmt.Fprintf(p.notes, "Note: %v is not in a subnet of %s.\nA sparse-mode router then needs a route to it through here, and --hello.\n", s.Sources, device.Name)
	}
	queues := gen.Spread(s, senders, p.CPUs, p.pps, p.count)
	for _, q := range queues {
		q.Closing = q.Source.(*packet.Writer)
	}
	return queues, nil
}

func (p *genPlan) setRate(text string, meanSize float64, device *port.Port) error {
	var f flags
	p.pps = parse(&f, "rate", text, func(text string) (float64, error) { return unit.ParseRateOn(text, meanSize, device.Speed) })
	return f.err
}

func (p *genPlan) replay(device *port.Port) ([]*gen.Queue, error) {
	file, err := os.Open(p.Replay)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	r, err := gen.Load(file, device.MAC, device.MaxSize(), gen.Edits{Source: p.sources.First(), Group: p.groups.First(), TTL: p.TTL})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", p.Replay, err)
	}
	if err := p.setRate(p.Rate, r.MeanSize(), device); err != nil {
		return nil, err
	}
	senders, err := device.Outputs(1)
	if err != nil {
		return nil, err
	}
	queue, pace := &gen.Queue{Sender: senders[0], Source: r, Schedule: gen.Rate(p.pps), Count: p.count, CPU: p.CPUs[0]}, p.pace()
	if p.Rate == "" {
		queue.Schedule, pace = r.Schedule(cmp.Or(p.Speed, 1)), "as captured"
	}
	if p.count == 0 && p.Duration == 0 {
		queue.Count = uint64(r.Packets())
	}
	fmt.Fprintf(p.notes, "Replaying %s on %s, %s.\n", unit.Plural(r.Packets(), "packet"), device.Describe(), pace)
	if r.Other+r.Unusable > 0 {
		fmt.Fprintf(p.notes, "Left out: %d not routable multicast data, %d cut short or too large.\n", r.Other, r.Unusable)
	}
	if r.Expiring > 0 {
		fmt.Fprintf(p.notes, "Note: no router forwards the %s with a TTL below 2; see --ttl.\n", unit.Plural(r.Expiring, "packet"))
	}
	return []*gen.Queue{queue}, nil
}

func (p *genPlan) pace() string {
	if p.pps == 0 {
		return "flat out"
	}
	return "at " + unit.SI(p.pps, "pps")
}

type genReport struct {
	traffic
	Packets uint64      `json:"packets"`
	Bytes   uint64      `json:"bytes"`
	Refused uint64      `json:"refused"`
	Lag     unit.Micros `json:"max_lag_us"`
	Behind  bool        `json:"behind,omitempty"`
}

func (p *genPlan) watch(g *gen.Generator, queues []*gen.Queue, out io.Writer) error {
	s := screen{out: out, json: p.JSON, columns: "%7s %15s %11s %11s %13s\n", headings: []any{"TIME", "PACKETS", "RATE", "LINE RATE", "REFUSED"}}
	start := time.Now()
	var before gen.Totals
	for tick, last := time.Tick(p.Interval), start; ; {
		select {
		case <-g.Done():
			return p.sumUp(g, gen.Sum(queues...), &s)
		case <-tick:
		}
		t, now := gen.Sum(queues...), time.Now()
		r := genReport{Packets: t.Packets - before.Packets, Bytes: t.Bytes - before.Bytes, Refused: t.Refused - before.Refused, Lag: unit.MicrosOf(t.Lag)}
		r.traffic = trafficOf("interval", now.Sub(start), r.Packets, r.Bytes, now.Sub(last))
		s.row(r, fmt.Sprintf("%.1f", r.Seconds), unit.Count(r.Packets), unit.SI(r.PPS, "pps"), unit.SI(r.BPS, "bps"), unit.Count(r.Refused))
		before, last = t, now
	}
}

func (p *genPlan) sumUp(g *gen.Generator, t gen.Totals, s *screen) error {
	elapsed, err := g.Wait()
	if err != nil {
		return err
	}
	r := genReport{Packets: t.Packets, Bytes: t.Bytes, Refused: t.Refused, Lag: unit.MicrosOf(t.Lag)}
	if p.pps > 0 {
		due := gen.Rate(p.pps)(t.Packets) // the last packet's time slot counts too
		r.Behind, elapsed = elapsed > due+due/100+10*time.Millisecond, max(elapsed, due)
	}
	r.traffic = trafficOf("total", elapsed, t.Packets, t.Bytes, elapsed)
	text := fmt.Sprintf("Sent %s in %s s: %s, %s on the line.\n", unit.Plural(t.Packets, "packet"), unit.Digits(r.Seconds), unit.SI(r.PPS, "pps"), unit.SI(r.BPS, "bps"))
	if r.Refused > 0 {
		text += fmt.Sprintf("%s refused %s of them: its link was down, or its peer was full.\n", p.Interface, unit.Count(r.Refused))
	}
	if r.Behind {
		text += fmt.Sprintf("The generator or the line is the limit: %s was asked for. See --cpus.\n", unit.SI(p.pps, "pps"))
	}
	return s.total(r, text)
}
