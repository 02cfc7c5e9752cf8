// Package daemon is the running router. It joins the protocol engine to the
// kernel, the dataplane and the control socket.
//
// One goroutine, the control goroutine, owns the engine, the forwarding table
// and the ports. Others reach it in three ways, each bounded: packets through
// the inbox, the kernel's news through the MRIB, and questions through call.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"ramify/dataplane"
	"ramify/internal/linux/mrib"
	"ramify/internal/linux/notify"
	"ramify/internal/router/api"
	"ramify/internal/router/config"
	"ramify/internal/router/metrics"
	"ramify/mfib"
	"ramify/pim"
)

// Options say how to run.
type Options struct {
	ConfigFile string
	Socket     string
	Log        *slog.Logger
	Reload     <-chan os.Signal // each rereads ConfigFile
}

type daemon struct {
	Options
	running   context.Context
	config    *config.Config // replaced only under reloading
	reloading sync.Mutex
	manager   *notify.Manager

	router *pim.Router
	table  *fencedTable
	plane  *dataplane.Plane
	mrib   *mrib.MRIB
	sender *sender
	server *api.Server
	ports  [mfib.MaxIfaces]*port
	routed *port // stands for pim.Routed
	lapses bool  // some port's lease has

	metrics metrics.Server
	inbox   *inbox
	calls   chan func()
	closers []func() error
}

// Run routes until ctx ends, then says goodbye and gives the interfaces back.
func Run(ctx context.Context, options Options) error { return newDaemon(ctx, options).run() }

func newDaemon(ctx context.Context, options Options) *daemon {
	return &daemon{Options: options, running: ctx, manager: notify.FromEnvironment(options.Log), inbox: newInbox(), calls: make(chan func())}
}

// run defers nothing. After a panic no state can be trusted to say goodbye, so
// the process ends at once, and the kernel takes the interfaces back.
func (d *daemon) run() error {
	err := d.start()
	if err == nil {
		d.Log.Info("running", "socket", d.Socket)
		d.manager.Started()
		d.loop()
		d.Log.Info("stopping")
		d.manager.Stopping()
	}
	for _, closer := range slices.Backward(d.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

// start opens each part after those that it depends on.
func (d *daemon) start() (err error) {
	if d.config, err = config.Load(d.ConfigFile); err != nil {
		return err
	}
	if err := checkPrivileges(); err != nil {
		return err
	}
	if d.server, err = api.Listen(d.Socket); err != nil {
		return err
	}
	d.closers = append(d.closers, d.server.Close, d.metrics.Close)
	if err := d.serveMetrics(d.config); err != nil {
		return err
	}
	if d.mrib, err = mrib.Open(); err != nil {
		return err
	}
	d.closers = append(d.closers, d.mrib.Close)
	if d.sender, err = openSender(); err != nil {
		return err
	}
	d.closers = append(d.closers, d.sender.close)
	unicast, err := readUnicast(d.inbox.unicast)
	if err != nil {
		return err
	}
	d.closers = append(d.closers, unicast.close)
	if err := d.startDataplane(); err != nil {
		return err
	}

	d.routed = d.newPort(pim.Routed, "*")
	d.router = pim.New(time.Now(), pim.Env{
		Send: d.send, Forward: d.forward, Route: d.route, Table: d.table, Log: d.Log, Seed: rand.Uint64(),
		Now: time.Now, Unread: d.inbox.unread,
	})
	d.closers = append(d.closers, func() error { d.router.Shutdown(time.Now()); return nil })
	if err := d.configure(d.config); err != nil {
		return err
	}
	if err := d.attachPorts(func(problem error) error { return problem }); err != nil {
		return err
	}
	d.announcePorts()
	d.serveReloads()
	d.serve()
	return nil
}

func (d *daemon) startDataplane() error {
	table, err := mfib.New(routeLimit(d.config))
	if err != nil {
		return err
	}
	d.closers = append(d.closers, table.Close)
	c := d.config.Dataplane
	d.plane, err = dataplane.New(table, dataplane.Options{
		CPUs: c.CPUs, BusyPoll: c.BusyPoll, RingSize: c.RingSize,
		Punt: d.inbox.punt, Event: d.inbox.event, Waiting: func() { d.router.Greet(time.Now()) },
	})
	if err != nil {
		return err
	}
	d.closers = append(d.closers, d.plane.Close)
	d.table = &fencedTable{Table: table, plane: d.plane}
	return nil
}

func routeLimit(c *config.Config) int { return cmp.Or(c.PIM.Limits.Routes, pim.DefaultLimits().Routes) }

func (d *daemon) followKernel() {
	changes := d.mrib.Changes()
	if changes.Links {
		d.followLinks()
	}
	for _, within := range changes.Routes {
		d.router.RoutesChanged(time.Now(), within)
	}
}

func (d *daemon) route(to netip.Addr) pim.Route {
	r := d.mrib.Route(to)
	route := pim.Route{Interface: r.Interface, Gateway: r.Gateway, Local: r.Local, PrefixLen: r.PrefixLen}
	if !r.Local {
		route.Preference, route.Metric = d.config.Preference(config.RouteProtocol(r.Protocol)), r.Metric
	}
	return route
}

func (d *daemon) send(p pim.Packet) {
	d.table.settle()
	port := d.routed
	if p.Iface != pim.Routed {
		port = d.ports[p.Iface]
	}
	var err error
	if p.Protocol == pim.PIM && port != d.routed {
		err = d.sendLeased(port, p)
	} else {
		err = d.sender.send(port.link.Index, p)
	}
	if err != nil {
		port.sendFailed(err)
	}
}

func (d *daemon) forward(out mfib.Set, packet []byte) {
	if err := d.plane.Forward(out, packet); err != nil {
		d.routed.sendFailed(err)
	}
}
