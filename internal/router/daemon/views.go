package daemon

import (
	"context"
	"fmt"
	"iter"
	"net"
	"net/netip"
	"slices"

	"ramify/dataplane"
	"ramify/internal/router/api"
	"ramify/pim/status"
)

// serve gives the control socket the instance's views.
func (in *instance) serve(s *api.Server) {
	handle(s, in, api.Interfaces, whole(in, in.interfaces))
	handle(s, in, api.Counters, whole(in, in.counters))
	handle(s, in, api.Neighbors, whole(in, in.router.Neighbors))
	handle(s, in, api.BFD, whole(in, in.bfdSessions))
	handle(s, in, api.Elections, whole(in, in.router.Elections))
	handle(s, in, api.Ranges, whole(in, in.router.Ranges))
	handle(s, in, api.Zones, whole(in, in.router.Zones))
	handle(s, in, api.Groups, in.groups)
	handle(s, in, api.Routes, in.routes)
	handle(s, in, api.Rates, in.rates)
	handle(s, in, api.Top, in.activity)
	api.Why.Handle(s, in.diagnose)
	api.Trace.Handle(s, in.trace)
	api.HandleChoice(s, func(ctx context.Context, group netip.Addr) iter.Seq[status.Choice] {
		return whole(in, func() []status.Choice { return []status.Choice{in.router.Choice(group)} })(ctx, api.Query{})
	})
}

// A lister yields a view's rows. It runs on the goroutine of the request, and
// ends early if that does.
type lister[T any] func(context.Context, api.Query) iter.Seq[T]

// handle serves a view. A misspelt interface is an error, lest it pass for an idle one.
func handle[T any](s *api.Server, in *instance, view api.View[T], rows lister[T]) {
	view.Handle(s, func(ctx context.Context, q api.Query) (iter.Seq[T], error) {
		known := q.Interface == ""
		if !known && in.call(ctx, func() { _, known = in.router.Iface(q.Interface) }) && !known {
			return nil, noSuchInterface(q.Interface)
		}
		return rows(ctx, q), nil
	})
}

func noSuchInterface(name string) error {
	return fmt.Errorf("no interface %q is configured; `ramify show interfaces` lists them", name)
}

// whole serves a short list from one visit to the control goroutine.
func whole[T any](in *instance, list func() []T) lister[T] {
	return func(ctx context.Context, _ api.Query) iter.Seq[T] {
		var rows []T
		in.call(ctx, func() { rows = list() })
		return slices.Values(rows)
	}
}

func (in *instance) interfaces() []api.Interface { return eachPort(in, in.describe) }

func eachPort[T any](in *instance, row func(*port) T) (rows []T) {
	for _, p := range in.ports {
		if p != nil {
			rows = append(rows, row(p))
		}
	}
	return rows
}

func (in *instance) describe(p *port) api.Interface {
	i := api.Interface{Name: p.name, State: api.Absent, MTU: p.link.MTU}
	if p.problem != nil {
		i.State, i.Problem = api.Failed, p.problem.Error()
	}
	if p.attached == nil {
		return i
	}
	if i.State = api.Down; p.link.Up {
		i.State = api.Up
	}
	i.XDP, i.XDPWhy = p.attached.Mode()
	i.Queues, i.MAC = p.attached.Queues(), net.HardwareAddr(p.link.MAC[:]).String()
	for _, l := range in.router.Links(p.iface) {
		if l.Address.Is4() {
			i.IPv4 = &l
		} else {
			i.IPv6 = &l
		}
	}
	return i
}

// counters has a row "*" for routed unicast PIM, once there has been any.
func (in *instance) counters() []api.InterfaceCounters {
	rows := eachPort(in, in.count)
	if c := in.count(in.routed); len(c.Control.Received)+len(c.Control.Sent)+len(c.Control.Refused) > 0 {
		rows = append(rows, c)
	}
	return rows
}

func (in *instance) count(p *port) api.InterfaceCounters {
	data, err := p.counters()
	if err != nil {
		p.log.Warn("reading the kernel's counters", "error", err)
	}
	c := api.InterfaceCounters{
		Interface: p.name, Checksums: data.Checksums, Drops: map[string]uint64{}, Control: in.router.Messages(p.iface),
		RXPackets: data.RXPackets, RXBytes: data.RXBytes, TXPackets: data.TXPackets, TXBytes: data.TXBytes,
	}
	for why, n := range data.Drops {
		c.Drops[dataplane.Drop(why).String()] = n
	}
	in.inbox.addRefused(p.iface, c.Control.Refused)
	if p == in.routed && in.unicast.dropped() > 0 { // the kernel does not say where they came in
		c.Control.Refused[string(queueFull)] += in.unicast.dropped()
	}
	c.SendErrors = p.sendErrors
	return c
}
