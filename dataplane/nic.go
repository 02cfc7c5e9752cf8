package dataplane

import (
	"errors"
	"slices"
	"sync/atomic"

	"ramify/ring"
)

// A nic is a device with its rings. The ports of its VLANs share it with the
// port of its untagged frames, if there is one.
type nic struct {
	plane  *Plane
	kind   kind
	device Trunk   // as the rings were made for
	ports  []*Port // the first counts the drops that belong to none
	first  int     // the worker of queue 0, modulo their number

	rings    ring.Config
	sockets  []*ring.Socket // by queue
	txQueues int
	feed     *feed         // fills the one socket of a socketKind
	shared   []*memifQueue // by queue, behind the sockets of a memifKind
	relays   []nicRelay
	puntTo   atomic.Pointer[map[VLAN]*Port]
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
	n.plane.replan()
	return nil
}

// stop undoes start. The sockets stay open.
func (n *nic) stop() error {
	relays, served := n.relays, n.sockets != nil
	n.sockets, n.txQueues, n.relays = nil, 0, nil
	if served && !n.plane.closing {
		n.plane.replan()
	}
	var errs []error
	for _, r := range relays {
		n.countUnsent(r.socket)
		errs = append(errs, r.socket.Close())
	}
	return errors.Join(errs...)
}

// countUnsent counts the copies in a socket that no worker uses, and is about to close.
func (n *nic) countUnsent(s *ring.Socket) {
	if len(n.ports) > 0 {
		n.ports[0].collected[dropDevice] += uint64(s.InFlight())
	}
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
