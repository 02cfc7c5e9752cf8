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

// serve starts to answer on the control socket.
func (d *daemon) serve() {
	handle(d, api.Interfaces, whole(d, d.interfaces))
	handle(d, api.Counters, whole(d, d.counters))
	handle(d, api.Neighbors, whole(d, d.router.Neighbors))
	handle(d, api.Elections, whole(d, d.router.Elections))
	handle(d, api.Ranges, whole(d, d.router.Ranges))
	handle(d, api.Zones, whole(d, d.router.Zones))
	handle(d, api.Groups, d.groups)
	handle(d, api.Routes, d.routes)
	handle(d, api.Rates, d.rates)
	handle(d, api.Top, d.activity)
	api.Why.Handle(d.server, d.diagnose)
	api.Trace.Handle(d.server, d.trace)
	api.HandleChoice(d.server, func(ctx context.Context, group netip.Addr) iter.Seq[status.Choice] {
		return whole(d, func() []status.Choice { return []status.Choice{d.router.Choice(group)} })(ctx, api.Query{})
	})
	go d.server.Serve()
}

// A lister yields a view's rows. It runs on the goroutine of the request, and
// ends early if that does.
type lister[T any] func(context.Context, api.Query) iter.Seq[T]

// handle serves a view. A misspelt interface is an error, lest it pass for an idle one.
func handle[T any](d *daemon, view api.View[T], rows lister[T]) {
	view.Handle(d.server, func(ctx context.Context, q api.Query) (iter.Seq[T], error) {
		known := q.Interface == ""
		if !known && d.call(ctx, func() { _, known = d.router.Iface(q.Interface) }) && !known {
			return nil, noSuchInterface(q.Interface)
		}
		return rows(ctx, q), nil
	})
}

func noSuchInterface(name string) error {
	return fmt.Errorf("no interface %q is configured; `ramify show interfaces` lists them", name)
}

// whole serves a short list from one visit to the control goroutine.
func whole[T any](d *daemon, list func() []T) lister[T] {
	return func(ctx context.Context, _ api.Query) iter.Seq[T] {
		var rows []T
		d.call(ctx, func() { rows = list() })
		return slices.Values(rows)
	}
}

func (d *daemon) interfaces() []api.Interface { return eachPort(d, d.describe) }

func eachPort[T any](d *daemon, row func(*port) T) (rows []T) {
	for _, p := range d.ports {
		if p != nil {
			rows = append(rows, row(p))
		}
	}
	return rows
}

func (d *daemon) describe(p *port) api.Interface {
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
	for _, l := range d.router.Links(p.iface) {
		if l.Address.Is4() {
			i.IPv4 = &l
		} else {
			i.IPv6 = &l
		}
	}
	return i
}

// counters has a row "*" for routed unicast PIM, once there has been any.
func (d *daemon) counters() []api.InterfaceCounters {
	rows := eachPort(d, d.count)
	if c := d.count(d.routed); len(c.Control.Received)+len(c.Control.Sent)+len(c.Control.Refused) > 0 {
		rows = append(rows, c)
	}
	return rows
}

func (d *daemon) count(p *port) api.InterfaceCounters {
	data, err := p.counters()
	if err != nil {
		p.log.Warn("reading the kernel's counters", "error", err)
	}
	c := api.InterfaceCounters{
		Interface: p.name, Checksums: data.Checksums, Drops: map[string]uint64{}, Control: d.router.Messages(p.iface),
		RXPackets: data.RXPackets, RXBytes: data.RXBytes, TXPackets: data.TXPackets, TXBytes: data.TXBytes,
	}
	for why, n := range data.Drops {
		c.Drops[dataplane.Drop(why).String()] = n
	}
	d.inbox.addRefused(p.iface, c.Control.Refused)
	c.SendErrors = p.sendErrors
	return c
}
