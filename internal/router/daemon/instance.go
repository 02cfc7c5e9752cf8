package daemon

import (
	"errors"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"time"

	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/router/bfd"
	"ramify/internal/router/config"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/status"
)

// An instance routes multicast by one unicast table, on the interfaces of one VRF.
type instance struct {
	watchdog watchdog
	*forwarder
	vrf vrf
	log *slog.Logger

	router  *pim.Router
	table   *fencedTable
	unicast *unicastReader
	bfd     [inet.Families]*bfd.Service
	routed  *port                          // stands for pim.Routed
	traces  map[uint32]chan<- []status.Hop // the mtraces that await a response
	stopped bool
}

// A vrf is a device of that kind. The zero value stands for the default VRF.
type vrf struct {
	name  string
	index int
}

// addInstance starts an instance without interfaces, on a table that the workers read.
func (f *forwarder) addInstance(v vrf, table *mfib.Table) (err error) {
	in := &instance{forwarder: f, vrf: v, log: f.log, table: &fencedTable{Table: table, plane: f.plane}}
	if in.unicast, err = readUnicast(v.index, func(ifindex int, p pim.Packet) { f.inbox.unicast(in, ifindex, p) }); err != nil {
		return err
	}
	in.routed = f.newPort(pim.Routed, "*")
	if v.index != 0 {
		in.log, in.routed = f.log.With("vrf", v.name), f.newPort(pim.Routed, v.name)
	}
	in.routed.link.Index, in.routed.instance = v.index, in
	in.traces = map[uint32]chan<- []status.Hop{}
	in.startBFD()
	in.followDebuggers()
	in.router = pim.New(time.Now(), pim.Env{
		Transmit: in.send, Lease: in.lease, Forward: in.forward, Routes: in.nextHops, Table: in.table, Log: in.log, Seed: rand.Uint64(),
		Peers: in.newSessions(), Traced: in.traced,
		Watch: in.watch, Now: time.Now, Iface: func(name string) mfib.Iface { return f.numbers[name] },
	})
	f.instances = append(f.instances, in)
	return nil
}

// stop says goodbye.
func (in *instance) stop() error {
	in.stopped = true
	in.router.Shutdown(time.Now())
	return errors.Join(in.bfd[inet.IPv4].Close(), in.bfd[inet.IPv6].Close(), in.unicast.close())
}

// close frees a VRF's table, which no worker may use any more.
func (in *instance) close() error {
	if in.planeTable() == nil {
		return nil
	}
	in.plane.RemoveTable(in.planeTable())
	return in.planeTable().Close()
}

// planeTable is the instance's table as a dataplane.Link names it.
func (in *instance) planeTable() *mfib.Table {
	if in.vrf.index == 0 {
		return nil
	}
	return in.table.Table
}

func (in *instance) nextHops(to netip.Addr) (routes []pim.Route) {
	for _, r := range in.mrib.Routes(to, in.vrf.index) {
		route := pim.Route{Interface: r.Interface, Gateway: r.Gateway, Local: r.Local, Dormant: r.Dormant, PrefixLen: r.PrefixLen}
		if served, stacked := in.standsFor[r.Interface]; stacked {
			route.Interface = served
		}
		if !r.Local {
			route.Preference, route.Metric = in.config.Preference(config.RouteProtocol(r.Protocol)), r.Metric
		}
		routes = append(routes, route)
	}
	return routes
}

func (in *instance) send(p pim.Packet) error {
	in.table.settle()
	port := in.routed
	if p.Iface != pim.Routed {
		port = in.ports[p.Iface]
	}
	in.debugMessage(api.Out, port, &p)
	err := in.sender.send(port.link.Index, p)
	if err != nil {
		port.sendFailed(err)
	}
	return err
}

func (in *instance) lease(on mfib.Iface, until time.Time) {
	p := in.ports[on]
	if p.lease = until; p.attached != nil {
		p.attached.Lease(until)
	}
}

func (in *instance) forward(out mfib.Set, packet []byte) {
	if err := in.plane.Forward(out, packet); err != nil {
		in.routed.sendFailed(err)
	}
}
