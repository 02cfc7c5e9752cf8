package dataplane

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"ramify/internal/linux/xdp"
	"ramify/ring"
)

// An xdpKind serves a kernel device through AF_XDP.
type xdpKind struct {
	*nic
	steering   *xdp.Steering
	attachment *xdp.Attachment
	layout     xdp.Layout // that the sockets are for; zero if they are to be made again
	down       bool       // no port was up at the last follow
	collected  kernelDrops
	unserved   uint64 // as of the last look by stale
	unsent     unsent
	punters    sync.WaitGroup
}

func (n *nic) attachXDP(choice XDP) (kind, error) {
	load := xdp.LoadSteering
	if o := n.plane.offloader; o != nil {
		load = o.maps.LoadSteering
	}
	steering, err := load()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", n.device.Name, err)
	}
	attachment, err := xdp.Attach(xdp.Options{
		Name: n.device.Name, Index: n.device.Index, Program: steering.Program(), Choice: choice,
		KeepTags: true, Careful: true, Waiting: n.plane.options.Waiting,
	})
	if err != nil {
		return nil, errors.Join(err, steering.Close())
	}
	return &xdpKind{nic: n, steering: steering, attachment: attachment}, nil
}

func (k *xdpKind) chosen() XDP { return k.attachment.Choice() }

func (k *xdpKind) carries(ifindex int) bool { return k.device.Index == ifindex }

func (k *xdpKind) mode() (mode, why string) { return string(k.attachment.Mode), k.attachment.Why }

func (k *xdpKind) open(port *Port) error {
	if err := k.follow(port.link.carrier()); err != nil {
		return err
	}
	if err := port.openHost(nil); err != nil {
		return err
	}
	port.role.Served = true
	defer k.collectUnsent(port)
	return k.steer(port)
}

func (k *xdpKind) shut(port *Port) error { return port.shutHost() }

// steer also has a port's PIM come the way that its role and the mode need.
func (k *xdpKind) steer(port *Port) (err error) {
	role := &port.role
	role.NoPriority = role.Served && (k.attachment.Mode == xdp.Generic || role.Shared || len(role.HostMACs) > 0)
	role.Offload, role.Input, role.Virtual = role.Served && k.plane.offloader != nil, xdp.Input(port.iface), port.link.Virtual
	if role.NoPriority && port.pim == nil {
		if err = port.hearPIM(); err != nil {
			return fmt.Errorf("%s: %w", port.link.Name, err)
		}
	}
	if err = k.steering.Steer(port.link.VLAN, *role); role.Served && !role.NoPriority {
		err, port.pim = errors.Join(err, port.pim.close()), nil
	}
	if port.link.VLAN == 0 {
		err = errors.Join(err, k.steering.SetMAC(port.link.MAC))
	}
	if err != nil {
		return fmt.Errorf("%s: %w", port.link.Name, err)
	}
	return nil
}

func (k *xdpKind) follow(device Trunk) error {
	var layout xdp.Layout
	if err := k.plane.slowly(func() (err error) {
		layout, err = k.attachment.Layout()
		return err
	}); err != nil {
		return err
	}
	down := !slices.ContainsFunc(k.ports, func(p *Port) bool { return p.link.Up })
	fell := down && !k.down
	k.device, k.down = device, down
	// The kernel takes no queue from under a socket, and a NIC's driver refuses more
	// than that. So a link that is set down is one that the operator can change.
	switch {
	case device.Disabled && k.attachment.Physical():
		layout.RX = 0
	case device.Disabled:
		layout.RX = 1
	}
	if layout == k.layout && !fell {
		return nil
	}
	return k.rebind(layout, nil)
}

func (k *xdpKind) choose(choice XDP) error {
	before, layout := k.attachment.Choice(), k.layout
	if choice == before {
		return nil
	}
	if choice == xdp.Off || choice == xdp.Auto && !k.attachment.Physical() {
		return errOtherKind
	}
	if err := k.attachment.Driver.Check(choice); err != nil {
		return fmt.Errorf("%s: %w", k.device.Name, err)
	}
	err := k.rebind(layout, &choice)
	if err != nil {
		return errors.Join(err, k.rebind(layout, &before))
	}
	return nil
}

// rebind brings the sockets in line with a layout, and with a choice unless that is
// nil. Those that can stay do, and what arrives meanwhile waits in their rings.
func (k *xdpKind) rebind(layout xdp.Layout, choice *XDP) error {
	a := k.attachment
	k.stopPunting()
	err := errors.Join(k.stop(), k.collectKernelDrops())
	for queue, s := range a.Sockets {
		closes := queue >= layout.RX || choice != nil || a.Outgrown(layout)
		if !closes && !k.down || s.InFlight() == 0 {
			continue
		}
		k.ports[0].collected[dropDevice] += uint64(s.Flush())
		if k.countUnsent(s); !closes && s.InFlight() > 0 { // or they would leave when the link returns
			err = errors.Join(err, k.plane.slowly(func() error { return a.Renew(queue) }))
		}
	}
	if err == nil && choice != nil {
		err = k.plane.slowly(func() error { return a.Choose(*choice) })
	}
	if err == nil && layout.RX > 0 {
		size := func(frames ring.Config) ring.Config { return k.plane.ringsFor(frames, max(layout.RX, layout.TX)) }
		err = k.plane.slowly(func() error { return a.Bind(layout, size) })
	}
	if k.layout = layout; err != nil || layout.RX == 0 {
		err = errors.Join(err, k.plane.slowly(a.Release))
	}
	if err != nil {
		k.layout = xdp.Layout{}
	}
	k.collected, _ = k.kernelDrops() // those of closed sockets are no longer in it
	k.rings = a.Rings
	err = errors.Join(err, k.start(slices.Clone(a.Sockets), a.TXQueues))
	k.startPunting()
	for _, port := range k.ports {
		err = errors.Join(err, k.steer(port))
	}
	return err
}

// stale notices a queue that has come unannounced, as those of a tap device do.
func (k *xdpKind) stale() bool {
	before := k.unserved
	if k.unserved, _ = k.steering.Unserved(); k.unserved == before || k.device.Disabled {
		return false
	}
	k.layout.TX = 0 // so that follow binds, even if the device counts as it did
	return true
}

func (k *xdpKind) close() error {
	k.stopPunting()
	return errors.Join(k.stop(), k.steering.Close(), k.attachment.Close())
}

// kernelDrops are the counters of a device that the kernel keeps.
type kernelDrops struct {
	ring.Drops
	unserved uint64
}

func (k *xdpKind) kernelDrops() (kernelDrops, error) {
	drops, err := k.attachment.Drops()
	unserved, failure := k.steering.Unserved()
	return kernelDrops{drops, unserved}, errors.Join(err, failure)
}

func (k *xdpKind) collect(port *Port) error {
	k.collectUnsent(port)
	return errors.Join(k.collectKernelDrops(), port.collectHost())
}

// unsent is a reading of the frames that a device has dropped.
type unsent struct {
	unknown   int64  // those that the workers have not counted
	offloaded uint64 // the copies that XDP had sent it
}

// collectUnsent counts the offloaded copies that the device has dropped. XDP does not hear of
// them, so they are taken to be those that nobody has counted, at times when there were any.
func (k *xdpKind) collectUnsent(port *Port) {
	if k.plane.offloader == nil || port.link.VLAN != 0 {
		return
	}
	dropped, err := k.attachment.Unsent()
	if err != nil {
		return // the device has gone, and its count with it
	}
	was, now := k.unsent, unsent{int64(dropped), port.offloaded.TXPackets}
	for _, p := range k.ports {
		for i := range p.tallies {
			now.unknown -= int64(p.tallies[i].drops[dropDevice].load())
		}
	}
	port.collected[dropDevice] += min(uint64(max(now.unknown-was.unknown, 0)), now.offloaded-min(was.offloaded, now.offloaded))
	k.unsent = now
}

// collectKernelDrops adds those since the last call to the first port's.
func (k *xdpKind) collectKernelDrops() error {
	now, err := k.kernelDrops()
	if err != nil {
		return err
	}
	was, drops := k.collected, &k.ports[0].collected
	drops[dropNoSocket] += now.unserved - was.unserved
	drops[dropRXFull] += now.RingFull - was.RingFull
	drops[dropPIMFull] += now.PriorityFull - was.PriorityFull
	drops[dropNoFrame] += now.NoFrame - was.NoFrame
	k.collected = now
	return nil
}
