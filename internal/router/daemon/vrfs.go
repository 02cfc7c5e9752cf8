package daemon

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"ramify/internal/linux/mrib"
	"ramify/internal/router/api"
	"ramify/internal/router/config"
	"ramify/mfib"
	"ramify/pim"
)

// This file keeps an instance for each VRF that has a configured interface.

// placesOf returns the VRF of each interface. One that is absent waits in the default.
func (f *forwarder) placesOf(links map[string]mrib.Link) map[string]vrf {
	places := map[string]vrf{}
	for name := range f.numbers {
		device := links[links[name].VRF]
		places[name] = vrf{device.Name, device.Index}
	}
	return places
}

func (f *forwarder) instanceOf(v vrf) *instance {
	if i := slices.IndexFunc(f.instances, func(in *instance) bool { return in.vrf == v }); i >= 0 {
		return f.instances[i]
	}
	return nil
}

// distribute gives each instance its part of the configuration, and each port its instance.
// After an error the interfaces are where they were.
func (f *forwarder) distribute(c *config.Config, places map[string]vrf) error {
	for _, name := range slices.Sorted(maps.Keys(places)) {
		if err := f.ensureInstance(c, places[name]); err != nil {
			return fmt.Errorf("VRF %s: %w", places[name].name, err)
		}
	}
	for _, p := range f.ports {
		if p == nil {
			continue
		}
		if place, stays := places[p.name]; !stays {
			p.detach()
		} else if to := f.instanceOf(place); to != p.instance {
			p.detach()
			p.announce(pim.Link{})
			p.instance, p.problem = to, nil
			f.inbox.forget(p.iface)
		}
	}
	f.config, f.placed = c, places
	for _, in := range f.instances {
		part := c.For(in.vrf.name, func(iface string) bool { return places[iface] == in.vrf })
		in.table.channels = in.table.channels.listing(c.Metrics.Channels, in.router.Keys)
		if err := in.router.Configure(time.Now(), part); err != nil {
			return err
		}
	}
	f.instances = slices.DeleteFunc(f.instances, func(in *instance) bool {
		idle := in.vrf.index != 0 && !slices.Contains(slices.Collect(maps.Values(places)), in.vrf)
		if !idle {
			return false
		}
		in.log.Info("the VRF has no interface left")
		if err := errors.Join(in.stop(), in.close()); err != nil {
			in.log.Warn("closing the VRF", "error", err)
		}
		return true
	})
	return nil
}

func (f *forwarder) ensureInstance(c *config.Config, v vrf) error {
	if f.instanceOf(v) != nil {
		return nil
	}
	table, err := mfib.New(routeLimit(c))
	if err != nil {
		return err
	}
	if err = f.plane.AddTable(table); err == nil {
		err = f.addInstance(v, table)
	}
	if err != nil {
		f.plane.RemoveTable(table)
		return errors.Join(err, table.Close())
	}
	f.log.Info("routing in a VRF", "vrf", v.name)
	return nil
}

// instanceFor returns the instance that a query is about: that of its VRF, or of its interface,
// or the only one that has interfaces, or the default. A misspelt name is an error, lest it
// pass for something idle.
func (f *forwarder) instanceFor(q api.Query) (*instance, error) {
	iface, known := f.numbers[q.Interface]
	switch {
	case q.Interface != "" && !known:
		return nil, fmt.Errorf("no interface %q is configured; `ramify show interfaces` lists them", q.Interface)
	case q.VRF == config.DefaultVRF:
	case q.VRF != "":
		if i := slices.IndexFunc(f.instances, func(in *instance) bool { return in.vrf.name == q.VRF }); i >= 0 {
			return f.instances[i], nil
		}
		return nil, fmt.Errorf("no configured interface is in a VRF %q; `ramify show interfaces` lists them", q.VRF)
	case known:
		return f.ports[iface].instance, nil
	case len(f.instances) == 2 && !slices.Contains(slices.Collect(maps.Values(f.placed)), vrf{}):
		return f.instances[1], nil
	}
	return f.instances[0], nil
}
