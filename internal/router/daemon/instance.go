package daemon

import (
	"cmp"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"time"

	"ramify/dataplane"
	"ramify/internal/linux/mrib"
	"ramify/internal/packet/inet"
	"ramify/internal/router/bfd"
	"ramify/internal/router/config"
	"ramify/mfib"
	"ramify/pim"
)

// An instance routes multicast by one unicast table, on a set of interfaces.
type instance struct {
	*control
	log    *slog.Logger
	config *config.Config

	router  *pim.Router
	table   *fencedTable
	plane   *dataplane.Plane
	mrib    *mrib.MRIB
	sender  *sender
	unicast *unicastReader
	inbox   *inbox
	bfd     [inet.Families]*bfd.Service
	ports   [mfib.MaxIfaces]*port
	routed  *port // stands for pim.Routed

	alarm   *time.Timer
	routing bool // the engine has started, and not yet stopped

	closers closers
}

func newInstance(c *control, log *slog.Logger) *instance {
	return &instance{control: c, log: log, inbox: newInbox(), alarm: time.NewTimer(0)}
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
	if in.unicast, err = readUnicast(in.inbox.unicast); err != nil {
		return err
	}
	in.closers = append(in.closers, in.unicast.close)
	if err := in.startDataplane(c); err != nil {
		return err
	}

	in.startBFD()
	in.routed = in.newPort(pim.Routed, "*")
	in.router = pim.New(time.Now(), pim.Env{
		Transmit: in.send, Lease: in.lease, Forward: in.forward, Route: in.route, Table: in.table, Log: in.log, Seed: rand.Uint64(),
		Watch: in.watch, Now: time.Now,
	})
	in.routing = true
	in.closers = append(in.closers, func() error {
		in.routing = false
		in.router.Shutdown(time.Now())
		return nil
	})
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
		Punt: in.inbox.punt, Event: in.inbox.event, Meanwhile: in.meanwhile,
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
		in.takeInbox()
	}
}

func (in *instance) route(to netip.Addr) pim.Route {
	r := in.mrib.Route(to)
	route := pim.Route{Interface: r.Interface, Gateway: r.Gateway, Local: r.Local, Dormant: r.Dormant, PrefixLen: r.PrefixLen}
	if !r.Local {
		route.Preference, route.Metric = in.config.Preference(config.RouteProtocol(r.Protocol)), r.Metric
	}
	return route
}

func (in *instance) send(p pim.Packet) error {
	in.table.settle()
	port := in.routed
	if p.Iface != pim.Routed {
		port = in.ports[p.Iface]
	}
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

// links reads the kernel's devices, which may have to wait for others' changes to them.
func (in *instance) links() (links map[string]mrib.Link, err error) {
	in.meanwhile(func() { links, err = in.mrib.Links() })
	return links, err
}

func (in *instance) forward(out mfib.Set, packet []byte) {
	if err := in.plane.Forward(out, packet); err != nil {
		in.routed.sendFailed(err)
	}
}
