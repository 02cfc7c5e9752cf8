package perf

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"

	"ramify/internal/linux/xdp"
	"ramify/internal/packet/inet"
	"ramify/perf/internal/gen"
	"ramify/perf/internal/host"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/plan"
	"ramify/perf/internal/sink"
	"ramify/perf/internal/unit"
)

// A planReader turns a file into a plan, or finds its first mistake.
type planReader struct {
	flags
	path  string
	plan  plan.Plan
	names map[[2]string]bool // by kind of table
	flows int
}

func (r *planReader) time(key string, t term, byDefault time.Duration) time.Duration {
	return *cmp.Or(optional(&r.flags, key, t.text, unit.ParseTime), &byDefault)
}

func (r *planReader) read(file *planFile) {
	const mostStreams = 10000
	p := &r.plan
	p.Name, p.Duration = file.Name.text, r.time("duration", file.Duration, 0)
	p.Settle, p.Linger = r.time("settle", file.Settle, 2*time.Second), r.time("linger", file.Linger, 200*time.Millisecond)
	p.Thresholds = Limits{
		file.MaxLoss.text, file.MaxDuplicates.text, file.MaxGap.text, file.MaxLatency.text, file.MaxJitter.text, file.MaxJoinDelay.text, file.MaxLeaveDelay.text,
	}.read(&r.flags)
	r.require("duration", p.Duration > 0, `say how long the streams run, as in duration = "10s"`)
	r.require("stream", len(file.Stream) > 0 && len(file.Stream) <= mostStreams, "a plan has from 1 to %s", unit.Count(mostStreams))
	r.require("receiver", len(file.Receiver) > 0 || !p.Thresholds.Any(), "thresholds need a [[receiver]] to judge")
	for _, t := range file.Port {
		r.readPort(t)
	}
	for n, t := range file.Stream {
		r.readStream(n, t)
	}
	for _, t := range file.Receiver {
		r.readReceiver(t)
	}
	for _, port := range p.Ports {
		r.enter("port", port.Name)
		r.require("name", r.names[[2]string{"used", port.Name}], "no stream or receiver has this port; remove it")
	}
}

func (r *planReader) enter(kind, name string) { r.table = fmt.Sprintf("%s: %s %q", r.path, kind, name) }

// declare enters a table whose name must be its own.
func (r *planReader) declare(kind, name string) string {
	r.enter(kind, name)
	r.require("name", name != "" && !strings.ContainsFunc(name, func(c rune) bool { return !unicode.IsPrint(c) }), "give it one, of printable characters")
	r.require("name", !r.names[[2]string{kind, name}], "another %s has it; name each", kind)
	r.names[[2]string{kind, name}] = true
	return name
}

func (r *planReader) readPort(t portTable) {
	p := &plan.Port{Name: r.declare("port", cmp.Or(t.Name.text, t.Interface.text)), Interface: cmp.Or(t.Interface.text, t.Name.text), Hello: t.Hello}
	r.require("interface", !slices.ContainsFunc(r.plan.Ports, func(other *plan.Port) bool { return other.Interface == p.Interface }), "another port has it")
	p.Addresses, p.Routers, p.XDP = r.byFamily("address", t.Address), r.byFamily("router", t.Router), parse(&r.flags, "xdp", t.XDP.text, xdp.ParseChoice)
	bits, inBits := strings.CutSuffix(t.Speed.text, "bps")
	r.require("speed", inBits || bits == "", `write it like "10Gbps"`)
	p.Speed = float64(parse(&r.flags, "speed", bits, unit.ParseCount))
	cpu := func(n *uint16) int {
		if n == nil {
			return gen.AnyCPU
		}
		return int(*n)
	}
	p.CPU, p.ReceiveCPU = cpu(t.CPU), cpu(t.ReceiveCPU)
	r.plan.Ports = append(r.plan.Ports, p)
}

func (r *planReader) byFamily(key string, t term) (all [inet.Families]netip.Addr) {
	for _, item := range t.items() {
		f := packet.Set{parse(&r.flags, key, item, packet.ParseRange)}.Family()
		r.require(key, !all[f].IsValid(), "give one address in each family")
		all[f] = r.address(key, item, f)
	}
	return all
}

// port returns that of a name. One without a table is the interface of that name.
func (r *planReader) port(name string) *plan.Port {
	r.require("port", name != "", "name the port")
	r.names[[2]string{"used", name}] = true
	if at := slices.IndexFunc(r.plan.Ports, func(p *plan.Port) bool { return p.Name == name }); at >= 0 {
		return r.plan.Ports[at]
	}
	table := r.table
	r.readPort(portTable{Name: term{name}})
	r.table = table
	return r.plan.Ports[len(r.plan.Ports)-1]
}

func (r *planReader) groups(t term) packet.Set {
	r.require("group", t.text != "", "name the groups")
	return parse(&r.flags, "group", t.text, packet.ParseGroups)
}

func (r *planReader) readStream(n int, t streamTable) {
	s := &plan.Stream{Name: r.declare("stream", cmp.Or(t.Name.text, fmt.Sprint("stream ", n+1))), On: r.port(t.Port.text)}
	s.Destinations = r.groups(t.Group)
	f := s.Destinations.Family()
	s.Sources, s.RP, s.Sizes = r.sources("source", t.Source.text, f), r.address("register", t.Register.text, f), r.sizes("size", cmp.Or(t.Size.text, "min"), f)
	s.Port, s.SourcePort, s.DSCP, s.TTL = cmp.Or(t.UDPPort, packet.DefaultPort), t.SourcePort, t.DSCP, *cmp.Or(t.TTL, new(uint8(packet.DefaultTTL)))
	s.Rate = r.load("rate", cmp.Or(t.Rate.text, "1000"))
	s.Burst, s.Count = parse(&r.flags, "burst", t.Burst.text, unit.ParseCount), parse(&r.flags, "count", t.Count.text, unit.ParseCount)
	s.Start, s.Stop = r.time("start", t.Start, 0), r.time("stop", t.Stop, r.plan.Duration)
	r.flows += s.Destinations.Count() * max(s.Sources.Count(), 1)
	r.require("group", r.flows <= sink.MaxFlows, "a plan has up to %s flows", unit.Count(sink.MaxFlows))
	r.require("dscp", s.DSCP < 64, "%d is above 63", s.DSCP)
	r.require("ttl", s.TTL > 0, "it starts at 1")
	r.require("stop", s.Start < s.Stop && s.Stop <= r.plan.Duration, "a stream stops after its start, and within the duration")
	r.plan.Streams = append(r.plan.Streams, s)
}

func (r *planReader) readReceiver(t receiverTable) {
	v := &plan.Receiver{Name: r.declare("receiver", cmp.Or(t.Name.text, t.Port.text)), On: r.port(t.Port.text), Groups: r.groups(t.Group)}
	v.Host = joining{t.Source.text, t.Join.text, t.JoinRate.text, t.RP.text, t.Upstream.text, r.time("refresh", t.Refresh, 0)}.read(&r.flags, v.Groups)
	fed := func(s *plan.Stream) bool { return s.On != v.On && s.Destinations.Overlaps(v.Groups) }
	r.require("group", slices.ContainsFunc(r.plan.Streams, fed), "no stream from another port is sent to these")
	for _, other := range r.plan.Receivers {
		if other.On == v.On {
			r.require("group", !other.Groups.Overlaps(v.Groups), "a port gets one copy, and %q has some of these there", other.Name)
			r.require("join", v.Host.Protocol != host.PIM || other.Host.Protocol != host.PIM || other.Host.Family != v.Host.Family,
				"a port is one PIM router in each family, and %q is that", other.Name)
		}
	}
	if r.err == nil {
		v.Steps = r.steps(t, v.Groups)
	}
	r.plan.Receivers = append(r.plan.Receivers, v)
}

// steps returns a receiver's schedule. One that zaps has one group at a time, in turn.
func (r *planReader) steps(t receiverTable, groups packet.Set) (steps []plan.Step) {
	const shortest, mostSteps = 5 * plan.Flight / 2, 1 << 20
	joins, leaves, zap := term{cmp.Or(t.JoinAt.text, "0")}.items(), t.LeaveAt.items(), r.time("zap", t.Zap, 0)
	r.require("zap", t.Zap.text == "" || zap >= shortest && groups.Count() > 1 && r.plan.Duration/zap < mostSteps,
		"give two or more groups, and a time of at least %v that makes fewer than %s changes", shortest, unit.Count(mostSteps))
	r.require("leave-at", len(joins) > 0 && (len(leaves) == len(joins) || len(leaves) == len(joins)-1), "give one after each join, or after each but the last")
	add := func(key string, at time.Duration, wanted packet.Set) {
		r.require(key, at < r.plan.Duration && (steps == nil || at >= steps[len(steps)-1].At+shortest),
			"joins and leaves take turns, at least %v apart and within the duration", shortest)
		steps = append(steps, plan.Step{At: at, Groups: wanted})
	}
	channel := 0
	for i := 0; i < len(joins) && r.err == nil; i++ {
		from, until := r.time("join-at", term{joins[i]}, 0), r.plan.Duration
		if i < len(leaves) {
			until = r.time("leave-at", term{leaves[i]}, 0)
		}
		if zap == 0 {
			add("join-at", from, groups)
		}
		for at := from; zap > 0 && (at == from || at+zap <= until); at, channel = at+zap, channel+1 {
			add("join-at", at, packet.One(groups.At(channel%groups.Count())))
		}
		if i < len(leaves) {
			add("leave-at", until, nil)
		}
	}
	return steps
}
