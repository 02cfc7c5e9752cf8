// Package daemon is the running router. The daemon is the process: the configuration
// file, the control socket, the metrics and the service manager. It holds a routing
// instance for each VRF, which joins a protocol engine to the kernel and to the one dataplane.
//
// One goroutine, the control goroutine, owns the engines, the forwarding tables
// and the ports. Others reach it in three ways, each bounded: packets through
// the inbox, the kernel's news through the MRIB, and questions through call.
package daemon

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"ramify/internal/linux/notify"
	"ramify/internal/router/api"
	"ramify/internal/router/config"
	"ramify/internal/router/metrics"
)

// Options say how to run.
type Options struct {
	ConfigFile string
	Socket     string
	Version    string
	Log        *slog.Logger     // which must never wait
	LostLines  func() uint64    // of that log; may be nil
	Reload     <-chan os.Signal // each rereads ConfigFile
}

// A daemon is the process: what it has once, however many instances it runs.
type daemon struct {
	Options
	*control
	config    *config.Config // replaced only under reloading
	reloading sync.Mutex
	manager   *notify.Manager
	server    *api.Server
	metrics   metrics.Server

	started    time.Time
	socketLost bool

	forwarder *forwarder
	closers   closers
}

// closers undo a start, the last first.
type closers []func() error

func (c closers) close() (err error) {
	for _, closer := range slices.Backward(c) {
		err = errors.Join(err, closer())
	}
	return err
}

// Run routes until ctx ends, then says goodbye and gives the interfaces back.
func Run(ctx context.Context, options Options) error { return newDaemon(ctx, options).run() }

func newDaemon(ctx context.Context, options Options) *daemon {
	c := &control{running: ctx, calls: make(chan func()), wholeLists: make(chan struct{}, wholeLists)}
	return &daemon{Options: options, started: time.Now(), control: c, manager: notify.FromEnvironment(options.Log), forwarder: newForwarder(c, options.Log)}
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
		d.forwarder.resign()
	}
	return errors.Join(err, d.closers.close())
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
	d.closers = append(d.closers, d.forwarder.close)
	if err := d.forwarder.start(d.config); err != nil {
		return err
	}
	d.serveReloads()
	api.Status.Handle(d.server, d.status)
	api.Config.Handle(d.server, d.file)
	d.forwarder.serve(d.server)
	d.server.Serve()
	return nil
}
