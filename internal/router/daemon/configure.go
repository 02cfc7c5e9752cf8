package daemon

import (
	"slices"
	"time"

	"ramify/dataplane"
	"ramify/internal/router/config"
)

// configure gives the engine a configuration, and makes a port for each of its
// interfaces. They are attached afterwards.
func (d *daemon) configure(c *config.Config) error {
	for _, w := range c.Warnings {
		d.Log.Warn(w.String())
	}
	// The engine may give a removed interface's number to a new one, so the
	// workers let go of it first. The port stays to carry the goodbye.
	names := c.PIM.Names()
	var removed []*port
	for _, p := range d.ports {
		if p != nil && !slices.Contains(names, p.name) {
			p.detach()
			removed = append(removed, p)
			d.servePending()
		}
	}
	d.config = c
	if err := d.router.Configure(time.Now(), c.PIM); err != nil {
		return err
	}
	for _, p := range removed {
		d.ports[p.iface] = nil
		d.inbox.forget(p.iface)
	}
	for _, name := range names {
		iface, _ := d.router.Iface(name)
		if d.ports[iface] == nil {
			d.ports[iface] = d.newPort(iface, name)
		}
		d.ports[iface].problem = nil // so that it is tried again
		d.ports[iface].boundary, d.ports[iface].autoRP = dataplane.Boundary{}, autoRPRole{}
	}
	for _, i := range c.PIM.Interfaces {
		iface, _ := d.router.Iface(i.Name)
		d.ports[iface].boundary = dataplane.Boundary{Groups: i.Boundary, Sources: i.SourceBoundary, TTLThreshold: i.TTLThreshold}
		d.ports[iface].autoRP = autoRPRoleOf(&c.PIM, &i)
	}
	return nil
}
