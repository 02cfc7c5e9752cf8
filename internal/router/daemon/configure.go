package daemon

import (
	"slices"
	"time"

	"ramify/dataplane"
	"ramify/internal/packet/inet"
	"ramify/internal/router/config"
)

// configure gives the engine a configuration, and makes a port for each of its
// interfaces. They are attached afterwards.
func (in *instance) configure(c *config.Config) error {
	for _, w := range c.Warnings {
		in.log.Warn(w.String())
	}
	// The engine may give a removed interface's number to a new one, so the
	// workers let go of it first. The port stays to carry the goodbye.
	names := c.PIM.Names()
	var removed []*port
	for _, p := range in.ports {
		if p != nil && !slices.Contains(names, p.name) {
			p.detach()
			removed = append(removed, p)
		}
	}
	in.config = c
	if err := in.router.Configure(time.Now(), c.PIM); err != nil {
		return err
	}
	for _, p := range removed {
		in.ports[p.iface] = nil
		in.inbox.forget(p.iface)
	}
	for _, name := range names {
		iface, _ := in.router.Iface(name)
		if in.ports[iface] == nil {
			in.ports[iface] = in.newPort(iface, name)
		}
		in.ports[iface].problem = nil // so that it is tried again
		in.ports[iface].boundary, in.ports[iface].autoRP = dataplane.Boundary{}, autoRPRole{}
	}
	for _, i := range c.PIM.Interfaces {
		iface, _ := in.router.Iface(i.Name)
		in.ports[iface].boundary = dataplane.Boundary{Groups: i.Boundary, Sources: i.SourceBoundary, TTLThreshold: i.TTLThreshold}
		in.ports[iface].autoRP = autoRPRoleOf(&c.PIM, &i)
	}
	return nil
}

// followConfiguration ends a reload. It returns why some ports are not attached.
func (in *instance) followConfiguration() (problems []error) {
	in.followLinks()
	for f := range inet.Family(inet.Families) {
		in.router.RoutesChanged(time.Now(), f.Everywhere()) // their preferences may have
	}
	for _, p := range in.ports {
		if p != nil && p.problem != nil {
			problems = append(problems, p.problem)
		}
	}
	return problems
}
