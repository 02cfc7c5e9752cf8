package dataplane

import (
	"golang.org/x/sys/unix"

	"ramify/internal/linux/xdp"
	"ramify/mfib"
	"ramify/ring"
)

// replan gives each worker a plan for the ports as they are now, and waits
// until none uses its old one.
func (p *Plane) replan() {
	p.offloader.followPorts()
	for n, w := range p.workers {
		next := p.planFor(n)
		w.nextPlan.Store(next)
		w.wake()
		<-next.adopted
	}
}

func (p *Plane) planFor(worker int) *plan {
	next := &plan{
		pending: make([]*output, 0, mfib.MaxIfaces),
		polls:   []unix.PollFd{{Fd: int32(p.workers[worker].doorbell), Events: unix.POLLIN}},
		adopted: make(chan struct{}),
	}
	if t := p.trace.Load(); t != nil {
		next.tracer = &tracer{Trace: t}
	}
	for _, n := range p.nics {
		if len(n.sockets) > 0 && len(n.ports) > 0 {
			n.planInputs(next, worker)
			n.planOutputs(next, worker)
		}
	}
	return next
}

func (n *nic) planInputs(p *plan, worker int) {
	for queue, s := range n.sockets {
		if n.owner(queue) != worker {
			continue
		}
		fd := s.FD()
		if n.shared != nil {
			if p.shared = append(p.shared, n.shared[queue]); n.shared[queue].in != nil {
				fd = n.shared[queue].in.Bell()
			}
		}
		p.polls = append(p.polls, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
		p.blind = p.blind || fd < 0 && n.feed == nil && n.shared == nil
		if len(n.ports) == 1 && n.ports[0].link.VLAN == 0 {
			p.inputs = append(p.inputs, n.ports[0].input(worker, &s.Receiver))
			continue
		}
		t := trunk{rx: &s.Receiver, inputs: new([xdp.VLANs]*input), first: new(n.ports[0].input(worker, nil))}
		for _, port := range n.ports {
			t.inputs[port.link.VLAN] = new(port.input(worker, &s.Receiver))
		}
		p.trunks = append(p.trunks, t)
	}
	for _, port := range n.ports {
		if d := port.hostInput; d != nil && n.owner(0) == worker {
			in := port.input(worker, &d.socket.Receiver)
			in.finishChecksums, in.offers = true, false // a program of this machine may have sent it
			p.inputs = append(p.inputs, in)
		}
	}
}

func (port *Port) input(worker int, rx *ring.Receiver) input {
	return input{
		rx: rx, table: port.plane.readers[port.link.Table][worker], iface: port.iface, mac: port.link.MAC, finishChecksums: port.link.Virtual,
		boundary: port.boundary, tally: &port.tallies[worker], offers: port.plane.offloader != nil && port.plane.offloader.sides[port.iface].in == "",
	}
}

func (n *nic) planOutputs(p *plan, worker int) {
	shared := output{tracer: p.tracer, worker: n.plane.workers[worker]}
	if queue := n.firstQueue(worker); queue < n.txQueues {
		if shared.tx = &n.sockets[queue].Sender; n.shared != nil {
			shared.direct = n.shared[queue]
		}
	}
	for _, r := range n.relays {
		if r.worker == worker {
			shared.tx, shared.relayer = &r.socket.Sender, n.plane.workers[n.owner(0)]
		}
	}
	var relayed *output // flushes the frames of relays, so it should be up
	for _, port := range n.ports {
		o := shared
		o.mac, o.vlan, o.up, o.mtu = port.link.MAC, port.link.VLAN, port.link.Up, port.MTU()
		o.iface, o.boundary, o.host, o.tally = port.iface, port.boundary, port.hostGroups(), &port.tallies[worker]
		if o.up && o.boundary == nil && o.vlan == 0 && o.tracer == nil {
			o.verbatim = min(etherLen+o.mtu, n.rings.FrameSize)
		}
		if p.outputs[port.iface] = &o; relayed == nil || o.up && !relayed.up {
			relayed = &o
		}
	}
	if worker == n.owner(0) {
		for _, r := range n.relays {
			p.relays = append(p.relays, relay{r.device, relayed})
		}
	}
}
