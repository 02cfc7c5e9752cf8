package daemon

import (
	"context"
	"iter"

	"ramify/dataplane"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/mfib"
)

// trace follows packets until it has the query's count of them, or the request ends.
func (in *instance) trace(ctx context.Context, q api.Query) (iter.Seq[api.Traced], error) {
	var (
		trace *dataplane.Trace
		names [mfib.MaxIfaces]string
		err   error
	)
	if !in.call(ctx, func() {
		filter := dataplane.TraceFilter{Sources: q.Source, Groups: q.Group}
		for p := range in.portsOf(nil) {
			if names[p.iface] = p.name; p.name == q.Interface || q.Interface == "" && q.VRF != "" && p.instance == in {
				filter.Ifaces = filter.Ifaces.With(p.iface)
			}
		}
		trace, err = in.plane.Trace(filter, q.Count)
	}) {
		return nil, ctx.Err()
	}
	if err != nil {
		return nil, err
	}
	return func(yield func(api.Traced) bool) {
		defer in.control.call(in.running, trace.Close)
		for p := trace.Next(ctx); p != nil && yield(describeTraced(p, &names)); {
			p = trace.Next(ctx)
		}
	}, nil
}

func describeTraced(p *dataplane.Traced, names *[mfib.MaxIfaces]string) api.Traced {
	row := api.Traced{
		Time: p.At, Frame: p.Frame, Missed: p.Missed, Copies: []api.TracedCopy{}, Drops: []api.TracedDrop{},
		Origin: [...]api.Origin{dataplane.Data: api.Data, dataplane.Punted: api.Control, dataplane.Injected: api.Released}[p.Origin],
		Signal: [...]api.Signal{mfib.Notice: api.Noticed, mfib.Hold: api.Held, mfib.Punt: api.Punted}[p.Signal],
	}
	if p.Origin != dataplane.Injected {
		row.Interface = names[p.Iface]
	}
	if datagram, ok := inet.Parse(p.Frame[min(etherLen, len(p.Frame)):]); ok {
		row.Source, row.Group = datagram.Source, datagram.Destination
	}
	if p.Route.Groups.IsValid() {
		row.Route = p.Route.String()
	}
	for _, c := range p.Copies {
		row.Copies = append(row.Copies, api.TracedCopy{Interface: names[c.Iface], Frame: c.Frame})
	}
	for _, drop := range p.Drops {
		row.Drops = append(row.Drops, api.TracedDrop{Interface: names[drop.Iface], Reason: drop.Why.String()})
	}
	return row
}
