package daemon

import (
	"cmp"
	"context"
	"iter"
	"net"
	"net/netip"
	"slices"

	"ramify/dataplane"
	"ramify/internal/router/api"
	"ramify/pim/status"
)

// serve gives the control socket its views.
func (f *forwarder) serve(s *api.Server) {
	api.Interfaces.Handle(s, ofAll(f, f.interfaces))
	api.Counters.Handle(s, ofAll(f, f.countersSinceCleared))
	api.Neighbors.Handle(s, whole(f, func(in *instance) []status.Neighbor { return in.router.Neighbors() }))
	api.BFD.Handle(s, whole(f, (*instance).bfdSessions))
	api.Elections.Handle(s, whole(f, func(in *instance) []status.Election { return in.router.Elections() }))
	api.Ranges.Handle(s, whole(f, func(in *instance) []status.Range { return in.router.Ranges() }))
	api.Zones.Handle(s, whole(f, func(in *instance) []status.Zone { return in.router.Zones() }))
	api.Groups.Handle(s, listed(f, (*instance).groups))
	api.Routes.Handle(s, listed(f, (*instance).routes))
	api.Rates.Handle(s, listed(f, (*instance).rates))
	api.Top.Handle(s, listed(f, (*instance).activity))
	api.Peers.Handle(s, whole(f, func(in *instance) []status.Peer { return in.router.MSDPPeers() }))
	api.Sources.Handle(s, listed(f, (*instance).sourcesActive))
	api.Mtrace.Handle(s, asked(f, (*instance).mtrace))
	api.RPF.Handle(s, asked(f, (*instance).way))
	api.Why.Handle(s, asked(f, (*instance).diagnose))
	api.Trace.Handle(s, asked(f, (*instance).trace))
	api.Debug.Handle(s, listed(f, (*instance).debug))
	f.serveClears(s)
	api.HandleChoice(s, func(ctx context.Context, q api.Query, group netip.Addr) (iter.Seq[status.Choice], error) {
		return whole(f, func(in *instance) []status.Choice { return []status.Choice{in.router.Choice(group)} })(ctx, q)
	})
}

// A handler yields a view's rows. It runs on the goroutine of the request, and ends
// early if that does.
type handler[T any] = func(context.Context, api.Query) (iter.Seq[T], error)

// asked hands a request to the instance that it is about.
func asked[T any](f *forwarder, rows func(*instance, context.Context, api.Query) (iter.Seq[T], error)) handler[T] {
	return func(ctx context.Context, q api.Query) (iter.Seq[T], error) {
		var in *instance
		var err error
		if !f.call(ctx, func() { in, err = f.instanceFor(q) }) || err != nil {
			return nil, cmp.Or(err, ctx.Err())
		}
		return rows(in, ctx, q)
	}
}

func listed[T any](f *forwarder, rows func(*instance, context.Context, api.Query) iter.Seq[T]) handler[T] {
	return asked(f, func(in *instance, ctx context.Context, q api.Query) (iter.Seq[T], error) {
		return rows(in, ctx, q), nil
	})
}

// whole serves a short list from one visit to the control goroutine.
func whole[T any](f *forwarder, list func(*instance) []T) handler[T] {
	return listed(f, func(in *instance, ctx context.Context, _ api.Query) iter.Seq[T] {
		var rows []T
		in.call(ctx, func() { rows = list(in) })
		return slices.Values(rows)
	})
}

// ofAll is whole for a list that has the rows of all instances, unless a VRF is named.
func ofAll[T any](f *forwarder, list func(only *instance) []T) handler[T] {
	return func(ctx context.Context, q api.Query) (iter.Seq[T], error) {
		return whole(f, func(in *instance) []T {
			if q.VRF == "" {
				in = nil
			}
			return list(in)
		})(ctx, q)
	}
}

// call is that of the control, while the instance lasts.
func (in *instance) call(ctx context.Context, f func()) (called bool) {
	in.control.call(ctx, func() {
		if called = !in.stopped; called {
			f()
		}
	})
	return called
}

// portsOf yields the ports of an instance, or with nil all.
func (f *forwarder) portsOf(only *instance) iter.Seq[*port] {
	return func(yield func(*port) bool) {
		for _, p := range f.ports {
			if p != nil && (only == nil || p.instance == only) && !yield(p) {
				return
			}
		}
	}
}

func (f *forwarder) interfaces(only *instance) (rows []api.Interface) {
	for p := range f.portsOf(only) {
		rows = append(rows, p.status())
	}
	return rows
}

func (p *port) status() api.Interface {
	i := api.Interface{Name: p.name, VRF: p.instance.vrf.name, State: api.Absent, MTU: p.link.MTU, Memif: memifStatus(p.instance.memifs[p.name])}
	if p.problem != nil {
		i.State, i.Problem = api.Failed, p.problem.Error()
	}
	if p.attached == nil {
		return i
	}
	if i.State = api.Down; p.link.Up {
		i.State = api.Up
	}
	if i.XDP, i.XDPWhy = p.attached.Mode(); i.XDP != "socket" {
		i.Shared = p.shared
	}
	if p.link.Up {
		i.NoOffloadIn, i.NoOffloadOut = p.attached.OffloadObstacles()
	}
	i.IPsec = p.instance.inbox.protection(p.link)
	if i.Queues = p.attached.Queues(); p.link.Ethernet {
		i.MAC = net.HardwareAddr(p.link.MAC[:]).String()
	}
	for _, l := range p.instance.router.Links(p.iface) {
		if l.Address.Is4() {
			i.IPv4 = &l
		} else {
			i.IPv6 = &l
		}
	}
	return i
}

// counted includes the routed unicast PIM of each instance, once there has been any.
func (f *forwarder) counted(only *instance) iter.Seq2[*port, api.InterfaceCounters] {
	return func(yield func(*port, api.InterfaceCounters) bool) {
		for p := range f.portsOf(only) {
			if !yield(p, p.instance.count(p)) {
				return
			}
		}
		for _, in := range f.instances {
			c := in.count(in.routed)
			if (only == nil || in == only) && len(c.Control.Received)+len(c.Control.Sent)+len(c.Control.Refused) > 0 && !yield(in.routed, c) {
				return
			}
		}
	}
}

func (in *instance) count(p *port) api.InterfaceCounters {
	data, err := p.counters()
	if err != nil {
		p.log.Warn("reading the kernel's counters", "error", err)
	}
	c := api.InterfaceCounters{
		Interface: p.name, Checksums: data.Checksums, Offloaded: data.Offloaded, Drops: map[string]uint64{}, Control: in.router.Messages(p.iface),
		RXPackets: data.RXPackets, RXBytes: data.RXBytes, TXPackets: data.TXPackets, TXBytes: data.TXBytes,
	}
	for why, n := range data.Drops {
		c.Drops[dataplane.Drop(why).String()] = n
	}
	if p != in.routed || in.vrf.index == 0 { // those of no interface share a queue
		in.inbox.addRefused(p.iface, c.Control.Refused)
	}
	if p.tooBigSent > 0 {
		c.Control.Sent["packet-too-big"] = p.tooBigSent
	}
	if p == in.routed && in.unicast.dropped() > 0 { // the kernel does not say where they came in
		c.Control.Refused[string(queueFull)] += in.unicast.dropped()
	}
	c.SendErrors = p.sendErrors
	return c
}
