package dataplane

import (
	"errors"
	"fmt"
	"slices"

	"ramify/internal/linux/xdp"
	"ramify/ring"
)

// A socketKind serves a device through packet sockets. It is slower than XDP, but works
// without an Ethernet header, and sees and sends frames as the kernel's own routing does:
// with their VLANs known, through a bridge's snooping, and beside every other listener.
type socketKind struct {
	*nic
	choice XDP
	why    string
	socket *ring.Socket // nil until a port has opened
	out    *packetSender
}

func (k *socketKind) carries(ifindex int) bool { return k.device.Index == ifindex }
func (k *socketKind) mode() (mode, why string) { return "socket", k.why }
func (k *socketKind) chosen() XDP              { return k.choice }
func (*socketKind) steer(*Port) error          { return nil }
func (*socketKind) stale() bool                { return false }

func (k *socketKind) choose(choice XDP) error {
	if choice != k.choice {
		return errOtherKind
	}
	return nil
}

func (k *socketKind) open(port *Port) error {
	var err error
	if k.socket == nil {
		err = k.openSockets(port.link.Headerless)
	}
	if err == nil {
		err = errors.Join(k.feed.setFilter(k.filter()), port.hearPIM())
	}
	if err != nil {
		return fmt.Errorf("%s: %w", port.link.Name, err)
	}
	return port.openHost(outgoingOnly)
}

func (k *socketKind) openSockets(headerless bool) error {
	k.rings = k.plane.ringsFor(xdp.FramesFor(k.device.MTU, xdp.Native), 1)
	socket, device, err := ring.NewMemory(k.rings)
	if err != nil {
		return err
	}
	k.socket = socket
	if k.out, err = openPacketSender(device, k.device.Index, headerless); err != nil {
		return err
	}
	in := &feed{to: device, longest: k.rings.Longest(), worker: k.plane.workers[k.owner(0)], skip: func(t tag, frame []byte) bool {
		port := (*k.puntTo.Load())[t.vlan()]
		return port == nil || port.wantsAutoRP(frame)
	}}
	in.mtu.Store(int32(k.device.MTU))
	if in.packetSocket, err = (tap{ifindex: k.device.Index, headerless: headerless, filter: k.filter(), data: true}).open(in.take); err != nil {
		return err
	}
	k.feed = in
	return k.start([]*ring.Socket{socket}, 1)
}

func (k *socketKind) filter() filter {
	var vlans []VLAN
	for _, port := range k.ports {
		vlans = append(vlans, port.link.VLAN)
	}
	return slices.Concat(onVLANs(vlans...), routableFilter)
}

func (k *socketKind) shut(port *Port) error {
	if k.feed == nil {
		return port.shutHost()
	}
	return errors.Join(k.feed.setFilter(k.filter()), port.shutHost())
}

func (k *socketKind) follow(device Trunk) error {
	if k.feed == nil || xdp.FramesFor(device.MTU, xdp.Native) != xdp.FramesFor(k.device.MTU, xdp.Native) {
		return errors.New("it needs other frames")
	}
	k.device = device
	k.feed.mtu.Store(int32(device.MTU))
	return nil
}

func (k *socketKind) collect(port *Port) error {
	return errors.Join(k.feed.collect(&k.ports[0].collected), port.collectHost())
}

func (k *socketKind) close() error {
	err := errors.Join(k.stop(), k.feed.close(), k.out.close())
	if k.socket != nil {
		err = errors.Join(err, k.socket.Close())
	}
	k.socket, k.out, k.feed = nil, nil, nil
	return err
}
