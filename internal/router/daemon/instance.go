package daemon

import (
	"cmp"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"time"

	"ramify/dataplane"
	"ramify/internal/linux/mrib"
	"ramify/internal/router/config"
	"ramify/mfib"
	"ramify/pim"
)

// An instance routes multicast by one unicast table, on a set of interfaces.
type instance struct {
	*control
	log    *slog.Logger
	config *config.Config

	router *pim.Router
	table  *fencedTable
	plane  *dataplane.Plane
	mrib   *mrib.MRIB
	sender *sender
	inbox  *inbox
	ports  [mfib.MaxIfaces]*port
	routed *port // stands for pim.Routed
	lapses bool  // some port's lease has

	closers closers
}

func newInstance(c *control, log *slog.Logger) *instance {
	return &instance{control: c, log: log, inbox: newInbox()}
}

// start opens each part after those that it depends on. Call close even if it fails.
func (in *instance) start(c *config.Config) (err error) {
	if in.mrib, err = mrib.Open(); err != nil {
		return err
	}
	in.closers = append(in.closers, in.mrib.Close)
	if in.sender, err = openSender(); err != nil {
		return err
	}
	in.closers = append(in.closers, in.sender.close)
	unicast, err := readUnicast(in.inbox.unicast)
	if err != nil {
		return err
	}
	in.closers = append(in.closers, unicast.close)
	if err := in.startDataplane(c); err != nil {
		return err
	}

	in.routed = in.newPort(pim.Routed, "*")
	in.router = pim.New(time.Now(), pim.Env{
		Send: in.send, Forward: in.forward, Route: in.route, Table: in.table, Log: in.log, Seed: rand.Uint64(),
		Now: time.Now, Unread: in.inbox.unread,
	})
	in.closers = append(in.closers, func() error { in.router.Shutdown(time.Now()); return nil })
	if err := in.configure(c); err != nil {
		return err
	}
	if err := in.attachPorts(func(problem error) error { return problem }); err != nil {
		return err
	}
	in.announcePorts()
	return nil
}

// close says goodbye, and gives the interfaces back.
func (in *instance) close() error { return in.closers.close() }

func (in *instance) startDataplane(c *config.Config) error {
	table, err := mfib.New(routeLimit(c))
	if err != nil {
		return err
	}
	in.closers = append(in.closers, table.Close)
	in.plane, err = dataplane.New(table, dataplane.Options{
		CPUs: c.Dataplane.CPUs, BusyPoll: c.Dataplane.BusyPoll, RingSize: c.Dataplane.RingSize,
		Punt: in.inbox.punt, Event: in.inbox.event, Waiting: func() { in.router.Greet(time.Now()) },
	})
	if err != nil {
		return err
	}
	in.closers = append(in.closers, in.plane.Close)
	in.table = &fencedTable{Table: table, plane: in.plane}
	return nil
}

func routeLimit(c *config.Config) int { return cmp.Or(c.PIM.Limits.Routes, pim.DefaultLimits().Routes) }

func (in *instance) followKernel() {
	changes := in.mrib.Changes()
	if changes.Links {
		in.followLinks()
	}
	for _, within := range changes.Routes {
		in.router.RoutesChanged(time.Now(), within)
	}
}

func (in *instance) route(to netip.Addr) pim.Route {
	r := in.mrib.Route(to)
	route := pim.Route{Interface: r.Interface, Gateway: r.Gateway, Local: r.Local, PrefixLen: r.PrefixLen}
	if !r.Local {
		route.Preference, route.Metric = in.config.Preference(config.RouteProtocol(r.Protocol)), r.Metric
	}
	return route
}

func (in *instance) send(p pim.Packet) {
	in.table.settle()
	port := in.routed
	if p.Iface != pim.Routed {
		port = in.ports[p.Iface]
	}
	var err error
	if p.Protocol == pim.PIM && port != in.routed {
		err = in.sendLeased(port, p)
	} else {
		err = in.sender.send(port.link.Index, p)
	}
	if err != nil {
		port.sendFailed(err)
	}
}

func (in *instance) forward(out mfib.Set, packet []byte) {
	if err := in.plane.Forward(out, packet); err != nil {
		in.routed.sendFailed(err)
	}
}
