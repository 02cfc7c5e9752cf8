package xdp

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
)

// A Driver is what can be known of a device's driver without attaching to it.
type Driver struct {
	Name     string
	Features Features
	Unlisted bool // the kernel is too old to list Features
	Module   bool // it is not built into the kernel
	Bond     bool
	Virtual  bool // it is no NIC, real or emulated
	Merges   bool // a program may hand it packets that are yet to be split
}

// ReadDriver asks about a device of the calling thread's network namespace.
func ReadDriver(link netlink.Link, tool *ethtool.Ethtool) (d Driver, err error) {
	name, _ := tool.DriverName(link.Attrs().Name) // some virtual devices will not say
	d.Name, d.Bond = cmp.Or(name, link.Type()), link.Type() == "bond"
	d.Virtual = link.Type() != "device"
	if tap, ok := link.(*netlink.Tuntap); ok {
		d.Merges = tap.Flags&netlink.TUNTAP_VNET_HDR != 0
	}
	_, absent := os.Stat("/sys/module/" + d.Name)
	_, builtIn := os.Stat("/sys/module/" + d.Name + "/initstate")
	d.Module = absent != nil || builtIn == nil
	d.Features, err = readFeatures(link.Attrs().Index)
	if d.Unlisted = errors.Is(err, errNoNetdevFamily); err != nil && !d.Unlisted {
		return d, fmt.Errorf("asking for its XDP features: %w", err)
	}
	return d, nil
}

// Lacks says why a mode cannot work, even where attaching would succeed. It is
// empty if the mode is worth a try.
func (d Driver) Lacks(m Mode) string {
	switch {
	case m == Generic:
	case d.Bond: // it runs the program on its members, whose frames cannot go to its sockets
		return "the driver has no native XDP"
	case d.Features&(HasXDP|HasRedirect) == HasXDP, d.Unlisted && d.Name == "ixgbevf":
		return "the driver's native XDP cannot redirect to a socket"
	case m == ZeroCopy && d.Features&HasZeroCopy == 0 && (!d.Unlisted || d.Name == "virtio_net"): // which got it after the list
		return "the driver has no zero-copy"
	}
	return ""
}

// Risk says how a mode may lose or spoil frames uncounted, on some machines or
// kernels that cannot be told from the others. It is empty if none is known.
func (d Driver) Risk(m Mode) string {
	switch {
	case d.Merges:
		return "this tap takes merged packets, which XDP cannot split"
	case m == Generic && d.Virtual:
		return "on a virtual device, generic XDP cannot see VLAN tags, split merged packets or follow snooping"
	case m == Generic:
	case d.Name == "hv_netvsc":
		return "hv_netvsc hands a native program to its SR-IOV function, whose frames no socket takes"
	case d.Name == "nfp" && d.Unlisted:
		return "nfp may drop what a native program redirects on this kernel"
	case m == ZeroCopy && d.Name == "virtio_net" && d.Module:
		return "as a module, virtio_net may send zero-copy frames that the host drops"
	}
	return ""
}

// Objection says why a choice rules a mode out. It is empty if the mode is to be tried.
func (d Driver) Objection(m Mode, c Choice) string {
	switch {
	case c == Auto:
		return cmp.Or(d.Lacks(m), d.Risk(m))
	case m != c.Mode():
		return "that mode is configured"
	}
	return d.Lacks(m)
}

// Check fails if a choice is known not to be had.
func (d Driver) Check(c Choice) error {
	if why := d.Lacks(c.Mode()); c != Auto && why != "" {
		return c.refused(why)
	}
	return nil
}
