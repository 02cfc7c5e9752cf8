// Package rig is the test bed of the benchmarks: a tester whose ports face a
// device, and the labs that put Ramify or one of its peers in that place.
//
// One goroutine at a time uses a Tester.
package rig

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"ramify/internal/linux/xdp"
	"ramify/internal/packet/inet"
	"ramify/perf/internal/host"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/port"
)

// A Plug names a port of the tester.
type Plug struct {
	Name    string
	Address netip.Addr // by default the interface's
	Router  netip.Addr // the device's on that link; unicast needs it
}

// ParsePlug reads NAME[=ADDRESS][@ROUTER].
func ParsePlug(text string, f inet.Family) (Plug, error) {
	rest, router, hasRouter := strings.Cut(text, "@")
	name, address, hasAddress := strings.Cut(rest, "=")
	p := Plug{Name: name}
	read := func(to *netip.Addr, text string) bool {
		r, err := packet.ParseSources(text, f)
		*to = r.First()
		return err == nil && r.Count() == 1
	}
	if name == "" || hasAddress && !read(&p.Address, address) || hasRouter && !read(&p.Router, router) {
		return p, fmt.Errorf("%q is not a port; write NAME[=ADDRESS][@ROUTER], with %v addresses", text, f)
	}
	return p, nil
}

// A Setup says what a Tester is made of.
type Setup struct {
	In             Plug
	Out, Burden    []Plug
	CPUs           []int         // of the generator, one for each queue of In
	Flows          int           // the most that a trial has
	Host           host.Config   // of the Out ports
	SourceSpecific bool          // they name the generator as their source
	XDP            xdp.Choice    // of every port
	Quiet          time.Duration // after which no more packets are expected
}

// An End is a port of the tester.
type End struct {
	*port.Port
	Host  *host.Host
	Meter port.Meter // nil on the ingress

	router  netip.Addr
	senders []*port.Output
}

// A Tester sends into a device on one port, and measures what comes out on others.
type Tester struct {
	In          *End
	Out, Burden []*End

	setup Setup
	bed   *bed // nil if the device is outside
}

// Open takes the ports, in the calling thread's network namespace.
func Open(s Setup) (*Tester, error) {
	t := &Tester{setup: s}
	if err := t.open(); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

func (t *Tester) open() (err error) {
	s := t.setup
	silent := host.Config{Family: s.Host.Family}
	if t.In, err = openEnd(s.In, s.XDP, silent, 0, len(s.CPUs)); err != nil {
		return err
	}
	if !t.In.Host.Address.IsValid() {
		return fmt.Errorf("%s has no %v address to send from; give it one, or write %[1]s=ADDRESS", s.In.Name, s.Host.Family)
	}
	if s.SourceSpecific {
		s.Host.Sources = packet.One(t.In.Host.Address)
	}
	for _, plug := range s.Out {
		e, err := openEnd(plug, s.XDP, s.Host, s.Flows, 0)
		if t.Out = append(t.Out, e); err != nil {
			return err
		}
	}
	for _, plug := range s.Burden {
		e, err := openEnd(plug, s.XDP, silent, len(s.Burden), 1)
		if t.Burden = append(t.Burden, e); err != nil {
			return err
		}
	}
	return nil
}

// openEnd returns what it has opened even with an error.
func openEnd(plug Plug, mode xdp.Choice, c host.Config, flows, senders int) (e *End, err error) {
	e = &End{router: plug.Router}
	e.Port, err = port.Open(plug.Name, mode)
	if err == nil && flows > 0 {
		e.Meter, err = e.Port.Meter(flows)
	}
	if err == nil {
		e.senders, err = e.Outputs(senders)
	}
	if c.Address, c.Upstream = plug.Address, plug.Router; err == nil {
		if c.Family == inet.IPv6 && !plug.Router.IsLinkLocalUnicast() {
			c.Upstream = netip.Addr{} // PIM names neighbours by their link-local addresses
		}
		e.Host, err = host.Open(e.Port, c)
	}
	return e, err
}

// Subscribe makes the groups those that some ports want.
func Subscribe(groups packet.Set, ends ...*End) error {
	for _, e := range ends {
		if err := e.Host.Subscribe(groups); err != nil {
			return err
		}
	}
	return nil
}

// Stream returns traffic from the ingress to some groups.
func (t *Tester) Stream(groups packet.Set, sizes packet.Sizes) packet.Stream {
	return t.In.stream(groups, sizes)
}

func (e *End) stream(to packet.Set, sizes packet.Sizes) packet.Stream {
	return packet.Stream{
		Sources: packet.One(e.Host.Address), Destinations: to, Sizes: sizes,
		From: e.MAC, Port: packet.DefaultPort, TTL: packet.DefaultTTL,
	}
}

// Unicast returns a stream to each of some other ports, through the device.
func (e *End) Unicast(ctx context.Context, sizes packet.Sizes, to []*End) (streams []packet.Stream, err error) {
	if !e.router.IsValid() {
		return nil, fmt.Errorf("unicast from %s needs the device's address there; write %[1]s@ROUTER", e.Name)
	}
	nextHop, err := e.Host.Resolve(ctx, e.router)
	for _, other := range to {
		if !other.Host.Address.IsValid() || !e.Host.Address.IsValid() {
			return nil, fmt.Errorf("unicast from %s to %s needs an address on both; write NAME=ADDRESS", e.Name, other.Name)
		}
		if s := e.stream(packet.One(other.Host.Address), sizes); other != e {
			s.NextHop = nextHop
			streams = append(streams, s)
		}
	}
	return streams, err
}

// Close leaves all groups and gives the ports back, or takes the lab down.
func (t *Tester) Close() error {
	ends := slices.Concat([]*End{t.In}, t.Out, t.Burden)
	errs := make([]error, len(ends), len(ends)+1)
	var wg sync.WaitGroup
	for i, e := range ends {
		wg.Go(func() { errs[i] = cmp.Or(e, new(End)).close(t.bed == nil) })
	}
	wg.Wait()
	if t.bed != nil {
		errs = append(errs, t.bed.close())
	}
	return errors.Join(errs...)
}

func (e *End) close(politely bool) (err error) {
	switch {
	case e.Port == nil:
		return nil
	case e.Host == nil:
	case politely:
		err = e.Host.Close()
	default:
		err = e.Host.Abandon()
	}
	return errors.Join(err, e.Close())
}
