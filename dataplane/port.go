package dataplane

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"ramify/internal/linux/xdp"
	"ramify/mfib"
)

// A Port is a link that the workers serve.
type Port struct {
	plane     *Plane
	iface     mfib.Iface
	link      Link
	nic       *nic
	boundary  *boundary
	tallies   []tally             // by worker
	collected [dropReasons]uint64 // from the kernel
	offloaded Counters            // what XDP has forwarded

	// These belong to the kinds that have a kernel device.
	role        xdp.Role
	membership  *packetSocket
	pim         *packetSocket // nil where the priority sockets serve
	puntsAutoRP atomic.Bool   // role.AutoRP, for the sockets' readers
	hostInput   *hostInput
	hostOutput  *hostOutput // nil until the host joins a group here
}

// Attach serves a device of the calling thread's network namespace as iface.
func (p *Plane) Attach(iface mfib.Iface, link Link) (*Port, error) {
	port, err := p.newPort(iface, link)
	if err != nil {
		return nil, err
	}
	if port.nic, err = p.nicFor(port); err != nil {
		return nil, err
	}
	port.enlist()
	if err := port.nic.kind.open(port); err != nil {
		return nil, errors.Join(err, port.Detach())
	}
	return port, nil
}

// nicFor returns the device of a new port, which other ports may be using.
func (p *Plane) nicFor(port *Port) (n *nic, err error) {
	for _, n := range p.nics {
		if !n.kind.carries(port.link.carrier().Index) {
			continue
		}
		if other := n.port(port.link.VLAN); other != nil {
			return nil, fmt.Errorf("%s: its frames are those of %s already", port.link.Name, other.link.Name)
		}
		if port.link.XDP != xdp.Auto {
			return n, n.choose(port.link.XDP)
		}
		return n, nil
	}
	n = &nic{plane: p, first: int(port.iface), device: port.link.carrier()}
	if port.link.Memif != nil {
		n.kind = &memifKind{nic: n, server: port.link.Memif}
		return n, n.kind.choose(port.link.XDP)
	}
	n.kind, err = n.newKind(port.link.XDP, port.link.Headerless)
	return n, err
}

func (port *Port) steer() error {
	if !port.attached() {
		return nil
	}
	return port.nic.kind.steer(port)
}

func (p *Plane) newPort(iface mfib.Iface, link Link) (*Port, error) {
	switch {
	case len(p.workers) == 0:
		return nil, fmt.Errorf("%s: the dataplane is closed", link.Name)
	case iface >= mfib.MaxIfaces || p.ports[iface] != nil:
		return nil, fmt.Errorf("%s: interface number %d is taken or out of range", link.Name, iface)
	case p.readers[link.Table] == nil:
		return nil, fmt.Errorf("%s: its table has not been added", link.Name)
	case link.VLAN >= xdp.VLANs:
		return nil, fmt.Errorf("%s: VLAN %d is out of range", link.Name, link.VLAN)
	}
	p.controlDrops[iface].busy.Store(0)
	p.controlDrops[iface].declined.Store(0)
	return &Port{plane: p, iface: iface, link: link, tallies: make([]tally, len(p.workers))}, nil
}

func (port *Port) enlist() {
	p, n := port.plane, port.nic
	if p.ports[port.iface] = port; len(n.ports) == 0 {
		p.nics = append(p.nics, n)
	}
	n.setPorts(append(n.ports, port))
}

func (port *Port) attached() bool { return port.plane.ports[port.iface] == port }

// Update follows a change of the link's MAC address, MTU, state or queues, from
// a thread in its namespace. It reports false if the port must be attached anew.
func (port *Port) Update(link Link) bool {
	n, device := port.nic, link.carrier()
	if !port.attached() || link.Index != port.link.Index || link.VLAN != port.link.VLAN || device.Index != n.device.Index ||
		link.Memif != port.link.Memif || port.plane.readers[link.Table] == nil {
		return false
	}
	before := port.link
	if port.link = link; n.kind.follow(device) != nil { // Attach will give the reason
		port.link = before
		return false
	}
	if port.hostInput != nil {
		port.hostInput.mtu.Store(int32(link.MTU))
	}
	if link != before {
		port.plane.replan()
	}
	return port.steer() == nil
}

// Stale reports whether the port has found that its device changed without the
// kernel's saying so. Ask now and then, and if so call Update.
func (port *Port) Stale() bool { return port.attached() && port.nic.kind.stale() }

// SetXDP moves the port's device, with all its ports, to a mode. If that is not
// to be had they stay in the one that they have. The thread must be in its namespace.
func (port *Port) SetXDP(mode XDP) error {
	if !port.attached() {
		return nil
	}
	return port.nic.choose(mode)
}

// Detach stops serving the link and leaves it as it was found. It does nothing
// to a port that is detached already.
func (port *Port) Detach() error {
	if !port.attached() {
		return nil
	}
	p, n := port.plane, port.nic
	port.role = xdp.Role{}
	err := port.steer()
	if len(n.ports) > 1 {
		p.Drain(mfib.SetOf(port.iface)) // so that none of its frames is taken for another's
	}
	port.Lease(time.Time{})
	p.ports[port.iface] = nil
	n.setPorts(slices.DeleteFunc(n.ports, func(other *Port) bool { return other == port }))
	if err = errors.Join(err, port.hostOutput.close(), p.slowly(func() error { return n.kind.shut(port) })); len(n.ports) > 0 {
		return err
	}
	p.nics = slices.DeleteFunc(p.nics, func(other *nic) bool { return other == n })
	return errors.Join(err, p.slowly(n.kind.close))
}

// Mode returns "zero-copy", "native", "generic", "socket", "memif" or "memory", and for a slower
// mode the reason why a faster one is not in use.
func (port *Port) Mode() (mode, why string) { return port.nic.kind.mode() }

// Queues returns the number of receive queues.
func (port *Port) Queues() int { return len(port.nic.sockets) }

// MTU returns the largest packet that the port carries: the link's MTU, or
// less if its frames cannot hold that.
func (port *Port) MTU() int { return port.link.mtuWithin(port.nic.rings) }

// Counters returns the port's totals. The kernel does not say on which VLAN it
// dropped a frame, so those drops count for the device's oldest port.
func (port *Port) Counters() (Counters, error) {
	var err error
	if port.plane.offloader.collectAll(); port.attached() {
		err = port.nic.kind.collect(port)
	}
	c := port.offloaded
	c.Offloaded, c.Drops = c.RXPackets, slices.Clone(port.collected[:])
	for i := range port.tallies {
		port.tallies[i].addTo(&c)
	}
	c.Drops[dropControlBusy] += port.plane.controlDrops[port.iface].busy.Load()
	c.Drops[dropDeclined] += port.plane.controlDrops[port.iface].declined.Load()
	return c, err
}
