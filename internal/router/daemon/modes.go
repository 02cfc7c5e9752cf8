package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"ramify/dataplane"
	"ramify/internal/linux/mrib"
	"ramify/internal/linux/xdp"
	"ramify/internal/router/config"
)

// modeOf returns the XDP mode of an interface's device. The VLANs of a NIC share
// its rings, so a mode that one of them names holds for all.
func modeOf(name string, c *config.Config, links map[string]mrib.Link) (mode dataplane.XDP, err error) {
	carrier := func(name string) string { return cmp.Or(links[name].Trunk, name) }
	var first string
	for _, i := range c.PIM.Interfaces {
		switch named := c.XDP[i.Name]; {
		case named == "" || named == mode || carrier(i.Name) != carrier(name):
		case mode == "":
			mode, first = named, i.Name
		default:
			return mode, fmt.Errorf("%s has xdp = %q and %s has %q, but both are served by the rings of %s; name one mode", first, mode, i.Name, named, carrier(name))
		}
	}
	return mode, nil
}

// untrunk makes a device of its own of each VLAN of a bond that is to have generic XDP, or
// whose bond is. There that cannot see the tags.
func untrunk(links map[string]mrib.Link, c *config.Config) {
	for name, l := range links {
		if l.Bonded && (c.XDP[name] == xdp.UseGeneric || c.XDP[l.Lower] == xdp.UseGeneric) {
			l.VLAN, l.Trunk = 0, ""
			links[name] = l
		}
	}
}

// switchModes moves the attached ports to the modes of a new configuration: all of
// them, or after an error none.
func (f *forwarder) switchModes(c *config.Config) error {
	links, err := f.links(c)
	if err != nil {
		return err
	}
	move := func(c *config.Config) error {
		names := c.PIM.Names()
		for _, p := range f.ports {
			if p == nil || p.attached == nil || !slices.Contains(names, p.name) || links[p.name].Trunk != p.link.Trunk ||
				c.Memifs[p.name] != f.config.Memifs[p.name] {
				continue
			}
			before, _ := p.attached.Mode()
			mode, err := modeOf(p.name, c, links)
			if err == nil {
				err = p.attached.SetXDP(mode)
			}
			if err != nil {
				return err
			}
			if now, _ := p.attached.Mode(); now != before {
				p.describe("adjusted")
			}
		}
		return nil
	}
	if err := move(c); err != nil {
		return errors.Join(err, move(f.config))
	}
	return nil
}
