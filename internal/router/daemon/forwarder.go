package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"ramify/dataplane"
	"ramify/internal/linux/mrib"
	"ramify/internal/router/bfd"
	"ramify/internal/router/config"
	"ramify/mfib"
	"ramify/pim"
)

// A forwarder is what the routing instances share: the workers, the ports, and the
// ways to and from the kernel. An interface has one number in all of them.
type forwarder struct {
	*control
	log    *slog.Logger
	config *config.Config

	instances []*instance // that of the default VRF first
	plane     *dataplane.Plane
	mrib      *mrib.MRIB
	sender    *sender
	tooBig    *tooBigSender
	inbox     *inbox
	bfdOwners bfd.Owners
	memifs    memifs
	debuggers debuggers

	ports      [mfib.MaxIfaces]*port
	numbers    map[string]mfib.Iface
	nextNumber mfib.Iface
	devices    map[string]mrib.Link // as the ports last followed them
	placed     map[string]vrf       // where the instances have each interface
	standsFor  map[string]string    // the served interface that each macvlan without a port is on

	alarm       *time.Timer
	lossChecked time.Time
	routing     bool // the engines have started, and not yet stopped

	closers closers
}

func newForwarder(c *control, log *slog.Logger) *forwarder {
	f := &forwarder{control: c, inbox: newInbox(), alarm: time.NewTimer(0)}
	f.log = slog.New(debugLog{Handler: log.Handler(), to: &f.debuggers})
	return f
}

// start opens each part after those that it depends on. Call close even if it fails.
func (f *forwarder) start(c *config.Config) (err error) {
	if f.mrib, err = mrib.Open(); err != nil {
		return err
	}
	f.closers = append(f.closers, f.mrib.Close)
	if err := f.followPolicies(); err != nil {
		return fmt.Errorf("reading the IPsec policies: %w", err)
	}
	if f.sender, err = openSender(); err != nil {
		return err
	}
	f.closers = append(f.closers, f.sender.close)
	if f.tooBig, err = openTooBigSender(); err != nil {
		return err
	}
	f.closers = append(f.closers, f.tooBig.close)
	table, err := mfib.New(routeLimit(c))
	if err != nil {
		return err
	}
	f.closers = append(f.closers, table.Close, f.closeInstances, func() error { return f.memifs.closeExcept(nil) })
	f.plane, err = dataplane.New(table, dataplane.Options{
		CPUs: c.Dataplane.CPUs, BusyPoll: c.Dataplane.BusyPoll, RingSize: c.Dataplane.RingSize,
		Offload: c.Dataplane.Offload, OffloadFlows: c.Dataplane.MostOffloaded(),
		Punt: f.inbox.punt, Event: f.inbox.event, TooBig: f.inbox.tooBig, Reported: f.reported, Meanwhile: f.meanwhile,
	})
	if err != nil {
		return err
	}
	f.closers = append(f.closers, f.plane.Close, f.stopInstances)
	if err := f.addInstance(vrf{}, table); err != nil {
		return err
	}
	f.routing = true
	if err := f.configure(c); err != nil {
		return err
	}
	if err := f.attachPorts(func(problem error) error { return problem }); err != nil {
		return err
	}
	f.announcePorts()
	return nil
}

// close says goodbye, and gives the interfaces back.
func (f *forwarder) close() error { return f.closers.close() }

func (f *forwarder) stopInstances() (err error) {
	f.routing = false
	for _, in := range f.instances {
		err = errors.Join(err, in.stop())
	}
	return err
}

func (f *forwarder) closeInstances() (err error) {
	for _, in := range f.instances {
		err = errors.Join(err, in.close())
	}
	return err
}

func routeLimit(c *config.Config) int { return cmp.Or(c.PIM.Limits.Routes, pim.DefaultLimits().Routes) }

func (f *forwarder) followKernel() {
	changes := f.mrib.Changes()
	if changes.Policies {
		if err := f.followPolicies(); err != nil {
			f.log.Error("reading the IPsec policies", "error", err)
		}
	}
	if changes.Links {
		f.followLinks()
	}
	for _, within := range changes.Routes {
		for _, in := range f.instances {
			in.router.RoutesChanged(time.Now(), within)
			f.takeInbox()
		}
	}
}

// links reads the kernel's devices, which may have to wait for others' changes to them.
func (f *forwarder) links(c *config.Config) (links map[string]mrib.Link, err error) {
	f.meanwhile(func() { links, err = f.mrib.Links() })
	untrunk(links, c)
	return links, err
}
