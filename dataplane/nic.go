package dataplane

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"ramify/internal/linux/xdp"
	"ramify/ring"
)

// A nic is a device with its rings. The ports of its VLANs share it with the
// port of its untagged frames, if there is one.
type nic struct {
	plane  *Plane
	device Trunk   // as the rings were made for
	ports  []*Port // the first counts the drops that belong to none
	first  int     // the worker of queue 0, modulo their number

	rings    ring.Config
	sockets  []*ring.Socket // by queue
	txQueues int
	relays   []nicRelay

	// These are unused in a memory port.
	xdp       *xdp.Attachment
	queues    xdp.Queues // that were last bound
	collected kernelDrops
	punters   sync.WaitGroup
	puntTo    atomic.Pointer[map[VLAN]*Port]
}

// A nicRelay takes the copies of a worker that has no TX queue on the device.
type nicRelay struct {
	worker int
	socket *ring.Socket
	device *ring.Device
}

// owner returns the worker of a queue. Devices start at different workers, so
// that those with one queue spread over all of them.
func (n *nic) owner(queue int) int { return (n.first + queue) % len(n.plane.workers) }

// firstQueue returns the lowest queue that a worker would own.
func (n *nic) firstQueue(worker int) int {
	workers := len(n.plane.workers)
	return (worker + workers - n.owner(0)) % workers
}

// fit brings the sockets in line with the device's MTU and queues. Those that
// can stay do, and what arrives meanwhile waits in their rings.
func (n *nic) fit(device Trunk) error {
	queues, err := n.xdp.Queues()
	if err != nil {
		return err
	}
	rings := n.plane.ringsFor(device.MTU, queues.RX)
	if device.Disabled {
		queues.RX = 1 // the kernel takes no queue from under a socket
	}
	reframe := n.device.Index != 0 && framesFor(device.MTU) != framesFor(n.device.MTU)
	if n.device = device; queues == n.queues && !reframe {
		return nil
	}

	err = errors.Join(n.stop(), n.collect())
	if reframe {
		err = errors.Join(err, n.xdp.Reset())
	}
	if err == nil {
		err = n.xdp.Bind(queues, rings)
	}
	if n.queues = queues; err != nil {
		n.queues = xdp.Queues{} // so that the next call tries again
	}
	n.collected = n.kernelDrops() // those of closed sockets are no longer in it
	n.rings = n.xdp.Rings
	return errors.Join(err, n.start(n.xdp.Sockets, n.xdp.TXQueues))
}

// start makes sockets ready for the workers' next plans.
func (n *nic) start(sockets []*ring.Socket, txQueues int) error {
	if txQueues == 0 {
		return nil
	}
	for worker := range n.plane.workers {
		if n.firstQueue(worker) < txQueues {
			continue
		}
		socket, device, err := ring.NewMemory(ring.Config{FrameSize: n.rings.FrameSize, Span: n.rings.Span, RX: 1, TX: n.rings.TX})
		if err != nil {
			return err
		}
		n.relays = append(n.relays, nicRelay{worker, socket, device})
	}
	n.sockets, n.txQueues = sockets, txQueues
	if n.xdp != nil {
		n.startPunting()
	}
	n.plane.replan()
	return nil
}

// stop undoes start. The sockets stay open.
func (n *nic) stop() error {
	if n.xdp != nil {
		n.stopPunting()
	}
	relays, served := n.relays, n.sockets != nil
	n.sockets, n.txQueues, n.relays = nil, 0, nil
	if served && !n.plane.closing {
		n.plane.replan()
	}
	var errs []error
	for _, r := range relays {
		errs = append(errs, r.socket.Close())
	}
	return errors.Join(errs...)
}

// close leaves the device as it was found.
func (n *nic) close() error {
	sockets := n.sockets
	errs := []error{n.stop()}
	if n.xdp != nil {
		return errors.Join(errs[0], n.xdp.Close())
	}
	for _, s := range sockets {
		errs = append(errs, s.Close())
	}
	return errors.Join(errs...)
}

// port returns the port of a VLAN, or nil.
func (n *nic) port(vlan VLAN) *Port {
	if i := slices.IndexFunc(n.ports, func(p *Port) bool { return p.link.VLAN == vlan }); i >= 0 {
		return n.ports[i]
	}
	return nil
}

// setPorts changes whom the device serves, for the workers and for the punts.
func (n *nic) setPorts(ports []*Port) {
	byVLAN := make(map[VLAN]*Port, len(ports))
	for _, port := range ports {
		byVLAN[port.link.VLAN] = port
	}
	n.ports = ports
	n.puntTo.Store(&byVLAN)
	n.plane.replan()
}

// kernelDrops are the counters of a device that the kernel keeps.
type kernelDrops struct {
	ring.Drops
	unserved uint64
	err      error
}

func (n *nic) kernelDrops() (sum kernelDrops) {
	sum.unserved, sum.err = n.xdp.Unserved()
	for _, s := range n.xdp.Sockets {
		d, err := s.Drops()
		sum.RingFull += d.RingFull
		sum.PriorityFull += d.PriorityFull
		sum.NoFrame += d.NoFrame
		sum.err = errors.Join(sum.err, err)
	}
	return sum
}

// collect adds the kernel's drops since the last call to those of the first port.
func (n *nic) collect() error {
	if n.xdp == nil || len(n.ports) == 0 {
		return nil
	}
	now, was, drops := n.kernelDrops(), n.collected, &n.ports[0].collected
	if now.err != nil {
		return now.err
	}
	drops[dropNoSocket] += now.unserved - was.unserved
	drops[dropRXFull] += now.RingFull - was.RingFull
	drops[dropPIMFull] += now.PriorityFull - was.PriorityFull
	drops[dropNoFrame] += now.NoFrame - was.NoFrame
	n.collected = now
	return nil
}
