package dataplane

import (
	"errors"

	"ramify/internal/linux/xdp"
	"ramify/mfib"
	"ramify/ring"
)

// AttachMemory serves a port that has no device, for tests and benchmarks. The
// caller plays the NIC through the returned devices, one for each queue.
func (p *Plane) AttachMemory(iface mfib.Iface, link Link, queues int) (*Port, []*ring.Device, error) {
	port, err := p.newPort(iface, link)
	if err != nil {
		return nil, nil, err
	}
	n := &nic{plane: p, first: int(iface), device: link.carrier()}
	n.kind, n.rings, port.nic = memoryKind{n}, p.ringsFor(xdp.FramesFor(n.device.MTU, xdp.Native), queues), n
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

// A memoryKind has rings in memory, and no kernel behind them.
type memoryKind struct{ *nic }

func (memoryKind) carries(int) bool         { return false }
func (memoryKind) open(*Port) error         { return nil }
func (memoryKind) shut(*Port) error         { return nil }
func (memoryKind) choose(XDP) error         { return nil }
func (memoryKind) steer(*Port) error        { return nil }
func (memoryKind) chosen() XDP              { return xdp.Auto }
func (memoryKind) stale() bool              { return false }
func (memoryKind) mode() (mode, why string) { return "memory", "" }
func (memoryKind) collect(*Port) error      { return nil }

func (k memoryKind) follow(device Trunk) error {
	if xdp.FramesFor(device.MTU, xdp.Native) != xdp.FramesFor(k.device.MTU, xdp.Native) {
		return errors.New("the caller's devices cannot change their frames")
	}
	return nil
}

func (k memoryKind) close() error {
	sockets := k.sockets
	return errors.Join(k.stop(), closeAll(sockets))
}
