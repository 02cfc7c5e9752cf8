package plan

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"ramify/internal/packet/inet"
	"ramify/perf/internal/gen"
	"ramify/perf/internal/host"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/port"
	"ramify/perf/internal/result"
	"ramify/perf/internal/sink"
	"ramify/perf/internal/unit"
)

// A station is a Port at work.
type station struct {
	*Port
	device    *port.Port
	senders   []*sender
	listeners []*listener
	sink      *sink.Sink // nil without listeners
	hosts     []*host.Host
	speakers  [inet.Families]*host.Host // for the sources
}

// A sender is a Stream at work.
type sender struct {
	Stream
	pps   float64 // 0 for flat out
	queue *gen.Queue
}

func (s *station) address(f inet.Family) netip.Addr { return cmp.Or(s.Addresses[f], s.device.Addr(f)) }

// open takes the port. Call close even if it fails.
func (s *station) open(ctx context.Context, all []*sender, log func(string)) (err error) {
	if s.device, err = port.Open(s.Interface, s.XDP); err != nil {
		return err
	}
	if len(s.listeners) > 0 {
		if err := s.listen(all); err != nil {
			return err
		}
	}
	outputs, err := s.device.Outputs(min(len(s.senders), 1))
	if err != nil {
		return err
	}
	for _, l := range s.listeners {
		c := l.Host
		c.Address, c.Log = s.address(c.Family), func(text string) { log(l.Name + ": " + text) }
		if l.host, err = s.openHost(c); err != nil {
			return err
		}
	}
	for _, one := range s.senders {
		if err := s.prepare(ctx, one, outputs[0]); err != nil {
			return fmt.Errorf("stream %q: %w", one.Name, err)
		}
	}
	return nil
}

func (s *station) openHost(c host.Config) (*host.Host, error) {
	h, err := host.Open(s.device, c)
	if err == nil {
		s.hosts = append(s.hosts, h)
	}
	return h, err
}

// listen takes the groups of every stream, so that those which come unasked are seen too.
func (s *station) listen(all []*sender) error {
	var groups []packet.Set
	options := sink.Options{CPU: s.ReceiveCPU}
	for _, one := range all {
		groups, options.Runs = append(groups, one.Destinations), append(options.Runs, one.Run)
	}
	if _, err := s.device.Steer(packet.Union(groups...)); err != nil {
		return err
	}
	feed, err := s.device.Feed()
	if err == nil {
		s.sink, err = sink.Start(feed, options)
	}
	return err
}

// speaker returns the host that answers for the port's sources in a family.
func (s *station) speaker(f inet.Family) (h *host.Host, err error) {
	if s.speakers[f] != nil {
		return s.speakers[f], nil
	}
	c := host.Config{Family: f, Address: s.address(f)}
	for _, one := range s.senders {
		c.Claims = packet.Union(c.Claims, one.Sources)
	}
	isRouter := func(l *listener) bool { return l.Host.Family == f && l.Host.Protocol == host.PIM }
	if s.Hello && !slices.ContainsFunc(s.listeners, isRouter) {
		c.Protocol = host.PIM
	}
	s.speakers[f], err = s.openHost(c)
	return s.speakers[f], err
}

func (s *station) prepare(ctx context.Context, one *sender, output *port.Output) error {
	f, largest := one.Destinations.Family(), slices.Max(one.Sizes)
	if !s.address(f).IsValid() && (one.Sources == nil || one.RP.IsValid()) {
		return fmt.Errorf("%s has no %v address to send from; give its [[port]] an address", s.Interface, f)
	}
	if one.From = s.device.MAC; one.Sources == nil {
		one.Sources = packet.One(s.address(f))
	}
	h, err := s.speaker(f)
	if err != nil {
		return err
	}
	var source gen.Source = one.Writer(0, 1)
	if one.RP.IsValid() {
		outer := packet.Headers{From: one.From, Source: s.address(f), Destination: one.RP, TTL: packet.DefaultTTL, DSCP: one.DSCP}
		if outer.To, err = h.Resolve(ctx, cmp.Or(s.Routers[f], one.RP)); err != nil {
			return fmt.Errorf("%w, and that the [[port]] names its router", err)
		}
		source, largest = gen.NewRegisters(source, outer), largest+gen.RegisterOverhead(f)
	}
	if largest > s.device.MaxSize() {
		return fmt.Errorf("%d bytes exceed the %d that the MTU of %s allows; raise the MTU", largest, s.device.MaxSize(), s.Interface)
	}
	one.pps, err = unit.ParseRateOn(one.Rate, one.Sizes.Mean(), cmp.Or(s.Speed, s.device.Speed))
	one.queue = &gen.Queue{
		Sender: output, Source: source, Schedule: gen.Rate(one.pps).InBursts(one.Burst), Count: one.Count, From: one.Start, Until: one.Stop, CPU: s.CPU,
	}
	return err
}

// report is for a station whose sink has stopped.
func (s *station) report() (r result.Port, err error) {
	r.Name = s.Name
	for _, one := range s.senders {
		r.Refused += gen.Sum(one.queue).Refused
	}
	for _, h := range s.speakers {
		if h != nil {
			r.RegisterStops += h.RegisterStops()
		}
	}
	if s.sink != nil {
		all, _ := s.sink.Take()
		r.Unwanted = all.Packets
		for _, l := range s.listeners {
			r.Unwanted -= l.packets
		}
		r.Overruns, err = s.device.Overruns()
	}
	return r, errors.Join(err, s.device.Err())
}

func (s *station) close() (err error) {
	for _, h := range s.hosts {
		err = errors.Join(err, h.Close())
	}
	if s.sink != nil {
		s.sink.Stop()
	}
	if s.device != nil {
		err = errors.Join(err, s.device.Close())
	}
	return err
}
