package dataplane

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"ramify/internal/linux/xdp"
	"ramify/mfib"
	"ramify/ring"
)

// A Port is a link that the workers serve.
type Port struct {
	plane     *Plane
	iface     mfib.Iface
	link      Link
	nic       *nic
	boundary  *Boundary
	tallies   []tally             // by worker
	collected [dropReasons]uint64 // from the kernel

	// These are unused in a memory port.
	role        xdp.Role
	membership  *packetSocket
	pim         *packetSocket // nil unless the mode is generic
	puntsAutoRP atomic.Bool   // role.AutoRP, for the sockets' readers
	hostInput   *hostInput    // nil until the host joins a group here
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
	if err := port.open(); err != nil {
		return nil, errors.Join(err, port.Detach())
	}
	return port, nil
}

// nicFor returns the device of a new port, which other ports may be using.
func (p *Plane) nicFor(port *Port) (*nic, error) {
	device := port.link.carrier()
	for _, n := range p.nics {
		if n.xdp == nil || n.device.Index != device.Index {
			continue
		}
		if other := n.port(port.link.VLAN); other != nil {
			return nil, fmt.Errorf("%s: its frames are those of %s already", port.link.Name, other.link.Name)
		}
		return n, nil
	}
	attachment, err := xdp.Attach(device.Name, device.Index, p.options.Waiting)
	if err != nil {
		return nil, err
	}
	return &nic{plane: p, first: int(port.iface), xdp: attachment}, nil
}

func (port *Port) open() (err error) {
	if err := port.nic.fit(port.link.carrier()); err != nil {
		return err
	}
	if err = port.hearMembership(); err == nil && port.nic.xdp.Mode == xdp.Generic {
		err = port.hearPIM()
	}
	if err != nil {
		return fmt.Errorf("%s: %w", port.link.Name, err)
	}
	port.role.Served = true
	return port.steer()
}

func (port *Port) steer() error {
	if port.nic.xdp == nil || !port.attached() {
		return nil
	}
	if err := port.nic.xdp.Steer(port.link.VLAN, port.role); err != nil {
		return fmt.Errorf("%s: %w", port.link.Name, err)
	}
	return nil
}

// AttachMemory serves a port that has no device, for tests and benchmarks. The
// caller plays the NIC through the returned devices, one for each queue.
func (p *Plane) AttachMemory(iface mfib.Iface, link Link, queues int) (*Port, []*ring.Device, error) {
	port, err := p.newPort(iface, link)
	if err != nil {
		return nil, nil, err
	}
	n := &nic{plane: p, first: int(iface), device: link.carrier(), rings: p.ringsFor(link.carrier().MTU, queues)}
	port.nic = n
	port.enlist()
	var sockets []*ring.Socket
	var devices []*ring.Device
	for len(sockets) < max(queues, 1) && err == nil {
		socket, device, failure := ring.NewMemory(n.rings)
		if err = failure; err == nil {
			sockets, devices = append(sockets, socket), append(devices, device)
		}
	}
	if err = errors.Join(err, n.start(sockets, len(sockets))); err != nil {
		return nil, nil, errors.Join(err, port.Detach())
	}
	return port, devices, nil
}

func (p *Plane) newPort(iface mfib.Iface, link Link) (*Port, error) {
	switch {
	case len(p.workers) == 0:
		return nil, fmt.Errorf("%s: the dataplane is closed", link.Name)
	case iface >= mfib.MaxIfaces || p.ports[iface] != nil:
		return nil, fmt.Errorf("%s: interface number %d is taken or out of range", link.Name, iface)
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
	switch {
	case !port.attached() || link.Index != port.link.Index || link.VLAN != port.link.VLAN || device.Index != n.device.Index:
		return false
	case n.xdp == nil && framesFor(device.MTU) != framesFor(n.device.MTU):
		return false
	case n.xdp != nil && n.fit(device) != nil: // Attach will give the reason
		return false
	}
	if link != port.link {
		port.link = link
		port.plane.replan()
	}
	return true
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
	if err = errors.Join(err, port.closeSockets()); len(n.ports) > 0 {
		return err
	}
	p.nics = slices.DeleteFunc(p.nics, func(other *nic) bool { return other == n })
	return errors.Join(err, n.close())
}

func (port *Port) closeSockets() error {
	err := errors.Join(port.membership.close(), port.pim.close(), port.hostInput.close())
	port.membership, port.pim, port.hostInput = nil, nil, nil
	return err
}

// Mode returns "zero-copy", "native", "generic" or "memory", and for a slower
// mode the reason why a faster one is not in use.
func (port *Port) Mode() (mode, why string) {
	if port.nic.xdp == nil {
		return "memory", ""
	}
	return string(port.nic.xdp.Mode), port.nic.xdp.Why
}

// Queues returns the number of receive queues.
func (port *Port) Queues() int { return len(port.nic.sockets) }

// MTU returns the largest packet that the port carries: the link's MTU, or
// less if its frames cannot hold that.
func (port *Port) MTU() int { return port.link.mtuWithin(port.nic.rings) }

// Counters returns the port's totals. The kernel does not say on which VLAN it
// dropped a frame, so those drops count for the device's oldest port.
func (port *Port) Counters() (Counters, error) {
	var err error
	if port.attached() {
		err = errors.Join(port.nic.collect(), port.pim.collect(&port.collected[dropPIMFull]),
			port.membership.collect(&port.collected[dropMembershipFull]), port.hostInput.collect(&port.collected[dropRXFull]))
	}
	c := Counters{Drops: slices.Clone(port.collected[:])}
	for i := range port.tallies {
		port.tallies[i].addTo(&c)
	}
	c.Drops[dropControlBusy] += port.plane.controlDrops[port.iface].busy.Load()
	c.Drops[dropDeclined] += port.plane.controlDrops[port.iface].declined.Load()
	return c, err
}
