package rig

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"

	"ramify/internal/lab"
	"ramify/internal/linux/xdp"
	"ramify/internal/packet/inet"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/port"
)

// A Layout is a lab of two namespaces, the tester's and the device's, with veth
// pairs between them. Or it has only the device's, and memif.
type Layout struct {
	Setup           // Build fills in the ports
	Copies, Burdens int
	MaxSize         int // of a frame
	CPU             int // the device's
	Memif           bool
	Groups          packet.Set // for a device that cannot be joined
}

// A bed is the device's side of a lab.
type bed struct {
	Layout
	lab     *lab.Lab
	node    *lab.Node
	in      *lab.Port
	out     []*lab.Port
	ports   []*port.Port // those that the device holds in this process
	process *lab.Process // the device, if it is one
	router  *lab.Router  // the process, if it is Ramify
	spins   bool         // the process must be stopped between its turns
	ceiling []*port.Output
	config  string
}

// Build makes a lab and starts a device in it.
func Build(l Layout, d Device) (*Tester, error) {
	// The ingress has a name that no other process uses: see bed.threadNAPI.
	names := []string{fmt.Sprint("in", os.Getpid())}
	for n := range l.Copies {
		names = append(names, fmt.Sprint("out", n+1))
	}
	for n := range l.Burdens {
		names = append(names, fmt.Sprint("burden", n+1))
	}
	if !d.InKernel {
		names[0] = "in"
	}
	var plans []lab.Plan
	for _, name := range names {
		mtu := max(l.MaxSize-packet.EtherLen-packet.FCSLen, 1500)
		plan := lab.Plan{Name: name, Nodes: []string{"tester", "device"}, MTU: mtu, Queues: len(l.CPUs), Memif: l.Memif}
		if l.Memif {
			plan.Nodes = plan.Nodes[1:]
		}
		plans = append(plans, plan)
	}
	built, err := lab.Build(plans...)
	if err != nil {
		return nil, err
	}
	b := &bed{Layout: l, lab: built, node: built.Node("device")}
	b.in, b.out = b.node.Ports[0], b.node.Ports[1:1+l.Copies]

	t := &Tester{setup: b.setup(), bed: b}
	if l.Memif {
		err = t.connect(d)
	} else if err = built.Node("tester").Do(t.open); err == nil {
		err = d.start(b)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("starting %s: %w", d.Name, err), t.Close())
	}
	return t, nil
}

// connect starts a device that is a memif server, and waits until it has taken the tester's ports.
func (t *Tester) connect(d Device) error {
	if err := d.start(t.bed); err != nil {
		return err
	}
	listens := func(p *lab.Port) bool {
		_, err := os.Stat(p.Memif())
		return err == nil
	}
	err := lab.Await("its sockets", func() bool {
		return t.alive() != nil || !slices.ContainsFunc(t.bed.node.Ports, func(p *lab.Port) bool { return !listens(p) })
	})
	if err = errors.Join(err, t.alive()); err == nil {
		err = t.open()
	}
	if err != nil || t.bed.router == nil {
		return err
	}
	return t.bed.router.AwaitLinks()
}

func (b *bed) family() inet.Family { return b.Host.Family }

func (b *bed) setup() Setup {
	var plugs []Plug
	for _, p := range b.node.Ports {
		plug := Plug{Name: p.Link.Name, Router: p.Primary(b.family())}
		if b.Memif {
			plug.Name, plug.Address = port.MemifPrefix+p.Memif(), p.Link.Phantom(b.family())
		}
		plugs = append(plugs, plug)
	}
	s := b.Setup
	s.In, s.Out, s.Burden = plugs[0], plugs[1:1+b.Copies], plugs[1+b.Copies:]
	s.Host.RP = b.node.Loopback(b.family())
	return s
}

// open gives the device one of its ports, inside its namespace.
func (b *bed) open(p *lab.Port) (*port.Port, error) {
	opened, err := port.Open(p.Link.Name, xdp.Auto)
	if err == nil {
		b.ports = append(b.ports, opened)
	}
	return opened, err
}

func (b *bed) close() (err error) {
	for _, p := range b.ports {
		err = errors.Join(err, p.Close())
	}
	return errors.Join(err, b.lab.Close())
}

// Config returns the configuration of the router in a lab.
func (t *Tester) Config() string {
	if t.bed == nil {
		return ""
	}
	return t.bed.config
}

// Rest keeps a device that would spin off its CPU, until it is told otherwise.
func (t *Tester) Rest(resting bool) error {
	switch {
	case t.bed == nil || !t.bed.spins:
		return nil
	case resting:
		return t.bed.process.Signal(syscall.SIGSTOP)
	}
	return t.bed.process.Signal(syscall.SIGCONT)
}

// alive fails if the device is a process that has ended.
func (t *Tester) alive() error {
	if t.bed == nil || t.bed.process == nil || t.bed.process.Running() {
		return nil
	}
	lines := strings.Split(strings.TrimSpace(t.bed.process.Log()), "\n")
	const most = 4
	return fmt.Errorf("the forwarder ended: %s", strings.Join(lines[max(len(lines)-most, 0):], "; "))
}
