package daemon

import (
	"errors"
	"slices"
	"time"

	"ramify/internal/packet/inet"
	"ramify/internal/router/config"
	"ramify/mfib"
)

// configure gives the engines a configuration, and makes a port for each of its
// interfaces. They are attached afterwards.
func (f *forwarder) configure(c *config.Config) error {
	next, err := f.openMemifs(c)
	if err != nil {
		return err
	}
	if err := f.configurePorts(c); err != nil {
		return errors.Join(err, next.closeExcept(f.memifs))
	}
	f.useMemifs(next)
	return nil
}

func (f *forwarder) configurePorts(c *config.Config) error {
	links, err := f.links(c)
	if err != nil {
		return err
	}
	for _, w := range c.Warnings {
		f.log.Warn(w.String())
	}
	for _, name := range c.VRFs() {
		if links[name].Kind != "vrf" {
			f.log.Warn("the configuration names a VRF that does not exist", "vrf", name)
		}
	}
	// The port of a removed interface stays until the engines have said goodbye through it.
	before := f.numbers
	f.numbers = f.renumber(c.PIM.Names())
	if err := f.distribute(c, f.placesOf(links)); err != nil {
		f.numbers = before
		return err
	}
	for name, iface := range before {
		if _, stays := f.numbers[name]; !stays {
			f.ports[iface] = nil
			f.inbox.forget(iface)
		}
	}
	for name, iface := range f.numbers {
		if f.ports[iface] == nil {
			f.ports[iface] = f.newPort(iface, name)
		}
		p := f.ports[iface]
		p.instance, p.settings, p.problem = f.instanceOf(f.placed[name]), nil, nil // so that it is tried again
	}
	for i, settings := range c.PIM.Interfaces {
		f.ports[f.numbers[settings.Name]].settings = &c.PIM.Interfaces[i]
	}
	return nil
}

// renumber keeps the numbers of the interfaces that stay. New ones take the free numbers in
// turn, and those of the interfaces that go last, since routes may name them for a while.
func (f *forwarder) renumber(names []string) map[string]mfib.Iface {
	var free, freed []mfib.Iface
	for i := range mfib.Iface(mfib.MaxIfaces) {
		if iface := (f.nextNumber + i) % mfib.MaxIfaces; f.ports[iface] == nil {
			free = append(free, iface)
		} else if !slices.Contains(names, f.ports[iface].name) {
			freed = append(freed, iface)
		}
	}
	free = append(free, freed...)
	numbers := make(map[string]mfib.Iface, len(names))
	for _, name := range names {
		iface, known := f.numbers[name]
		if !known {
			iface, free, f.nextNumber = free[0], free[1:], free[0]+1
		}
		numbers[name] = iface
	}
	return numbers
}

// followConfiguration ends a reload. It returns why some ports are not attached.
func (f *forwarder) followConfiguration() (problems []error) {
	f.followLinks()
	for _, in := range f.instances {
		for family := range inet.Family(inet.Families) {
			in.router.RoutesChanged(time.Now(), family.Everywhere()) // their preferences may have
		}
	}
	for _, p := range f.ports {
		if p != nil && p.problem != nil {
			problems = append(problems, p.problem)
		}
	}
	return problems
}
