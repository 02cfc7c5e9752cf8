package dataplane

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"ramify/internal/linux/xdp"
	"ramify/internal/packet/inet"
	"ramify/ring"
)

// ShareWithHost names the groups that this machine's own programs have joined on the link.
// XDP leaves their packets to the kernel, timestamps and all, and the workers get them from
// a packet socket. Their copies leave through the kernel, which gives the programs one. The
// thread must be in the link's namespace.
func (port *Port) ShareWithHost(groups []netip.Addr) error {
	groups = slices.SortedFunc(slices.Values(groups), netip.Addr.Compare)
	if !port.attached() || slices.Equal(groups, port.role.HostGroups) {
		return nil
	}
	port.role.HostGroups = groups
	var err error
	if port.hostOutput == nil && port.hostInput != nil {
		if port.hostOutput, err = openHostOutput(port.link.Index); err != nil {
			err = fmt.Errorf("%s: %w", port.link.Name, err)
		}
	}
	port.plane.replan()
	return errors.Join(err, port.steer())
}

// Uppers is what the devices stacked on a link, or the bridge that it is a port of, need of it.
type Uppers struct {
	MACs []inet.MAC // the frames to these
	All  bool
}

// ShareWithUppers is ShareWithHost for what arrives.
func (port *Port) ShareWithUppers(u Uppers) error {
	changed := port.role.Shared != u.All
	if port.role.HostMACs, port.role.Shared = u.MACs, u.All; changed {
		port.plane.offloader.followPorts()
	}
	return port.steer()
}

// A hostInput brings a worker the data that the kernel handles on a port: what this
// machine's programs send, and what XDP has passed.
type hostInput struct {
	feed
	socket *ring.Socket
}

// openHost opens what every port has beside its rings. Its hostInput hears what a filter lets by.
func (port *Port) openHost(first filter) error {
	if err := port.plane.slowly(func() error { return errors.Join(port.hearMembership(), port.openHostInput(first)) }); err != nil {
		return fmt.Errorf("%s: %w", port.link.Name, err)
	}
	port.plane.replan()
	return nil
}

func (port *Port) openHostInput(first filter) error {
	const anyMTU = 1 << 16
	rings := xdp.FramesFor(anyMTU, xdp.Native)
	rings.RX, rings.TX = 1024, rings.Span
	socket, device, err := ring.NewMemory(rings)
	if err != nil {
		return err
	}
	in := &hostInput{socket: socket}
	in.to, in.longest, in.worker = device, rings.Longest(), port.plane.workers[port.nic.owner(0)]
	in.skip = func(_ tag, frame []byte) bool { return port.wantsAutoRP(frame) }
	in.mtu.Store(int32(port.link.MTU))
	in.packetSocket, err = port.hear(tap{filter: slices.Concat(first, routableFilter), outgoing: true, data: true}, func(h heard) {
		h.tag = 0
		in.take(h)
	})
	if err != nil {
		return errors.Join(err, socket.Close())
	}
	port.hostInput = in
	return nil
}

// shutHost closes a port's packet sockets, which no plan may have any more. Each
// close waits for the kernel's readers, so it waits for them together.
func (port *Port) shutHost() error {
	membership, pim, in := port.membership, port.pim, port.hostInput
	port.membership, port.pim, port.hostInput = nil, nil, nil
	closed := make(chan error)
	go func() { closed <- membership.close() }()
	go func() { closed <- pim.close() }()
	var err error
	if in != nil {
		err = errors.Join(in.close(), in.socket.Close())
	}
	return errors.Join(err, <-closed, <-closed)
}

// collectHost adds the drops of a port's packet sockets to its own.
func (port *Port) collectHost() error {
	err := errors.Join(port.pim.collect(&port.collected[dropPIMFull]), port.membership.collect(&port.collected[dropMembershipFull]))
	if port.hostInput != nil {
		err = errors.Join(err, port.hostInput.collect(&port.collected))
	}
	return err
}
