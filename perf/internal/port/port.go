// Package port is a test tool's hold on a network device: AF_XDP sockets to send
// and receive with, and XDP programs that count and time what arrives.
//
// Open, and the methods that make sockets or attach programs, work in the calling
// thread's network namespace. What they return works from any.
package port

//go:generate go tool bpf2go -target bpfel meter meter.c

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/safchain/ethtool"
	"golang.org/x/sys/unix"

	"ramify/internal/linux/xdp"
	"ramify/internal/packet/inet"
	"ramify/perf/internal/packet"
	"ramify/ring"
)

// A Port is an Ethernet device.
type Port struct {
	Name     string
	Index    int
	MAC      inet.MAC
	MTU      int
	Prefixes []netip.Prefix // the kernel's addresses on it
	Mode     xdp.Mode

	sockets []*ring.Socket
	link    link.Link
	bpf     *meterObjects
}

// Open finds a device, which must be up.
func Open(name string) (*Port, error) {
	device, err := net.InterfaceByName(name)
	switch {
	case err != nil:
		return nil, fmt.Errorf("there is no interface %q; `ip link` lists them", name)
	case len(device.HardwareAddr) != len(inet.MAC{}):
		return nil, fmt.Errorf("%s is not an Ethernet interface", name)
	case device.Flags&net.FlagUp == 0:
		return nil, fmt.Errorf("%s is down; bring it up with `ip link set %[1]s up`", name)
	case device.Flags&net.FlagRunning == 0:
		return nil, fmt.Errorf("%s has no carrier; check its cable or its peer", name)
	}
	p := &Port{Name: name, Index: device.Index, MAC: inet.MAC(device.HardwareAddr), MTU: device.MTU, Mode: xdp.Native}
	addresses, err := device.Addrs()
	for _, a := range addresses {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			p.Prefixes = append(p.Prefixes, prefix)
		}
	}
	return p, err
}

// Addr returns the kernel's first routable address of a family on the port, if any.
func (p *Port) Addr(f inet.Family) netip.Addr {
	for _, prefix := range p.Prefixes {
		if a := prefix.Addr(); inet.FamilyOf(a) == f && a.IsGlobalUnicast() {
			return a
		}
	}
	return netip.Addr{}
}

// MaxSize returns the size of the largest frame that the port can send.
func (p *Port) MaxSize() int { return min(packet.EtherLen+p.MTU+packet.FCSLen, packet.MaxSize) }

// Senders binds a socket to each of the first n queues.
func (p *Port) Senders(n int) ([]*ring.Sender, error) {
	var senders []*ring.Sender
	for queue := range n {
		s, err := p.bind(queue, ring.Config{RX: 512, TX: 1024})
		if errors.Is(err, unix.EINVAL) && queue > 0 {
			err = fmt.Errorf("%s has no queue %d; name fewer CPUs, or add queues with `ethtool -L`", p.Name, queue)
		}
		if err != nil {
			return nil, err
		}
		senders = append(senders, &s.Sender)
	}
	if p.Mode != xdp.ZeroCopy || p.link != nil {
		return senders, nil
	}
	// Most drivers transmit in zero-copy mode only while they run some program.
	pass, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, xdpPass), asm.Return()}})
	if err != nil {
		return nil, p.refused(err)
	}
	defer pass.Close()
	return senders, p.Attach(pass)
}

const xdpPass = 2

// bind opens a socket, in zero-copy mode if the first queue takes that.
func (p *Port) bind(queue int, rings ring.Config) (s *ring.Socket, err error) {
	rings.FrameSize = 2048
	if ring.Headroom+p.MaxSize() > rings.FrameSize {
		rings.FrameSize = 4096
	}
	open := func(zeroCopy bool) {
		// The kernel frees a queue a moment after its last socket has closed.
		for start := time.Now(); ; time.Sleep(10 * time.Millisecond) {
			if s, err = ring.Open(p.Index, queue, zeroCopy, rings); !errors.Is(err, ring.ErrBusy) || time.Since(start) > 2*time.Second {
				return
			}
		}
	}
	if queue == 0 && p.Mode == xdp.Native {
		if open(true); err == nil {
			p.Mode = xdp.ZeroCopy
		}
	}
	if s == nil && !errors.Is(err, ring.ErrBusy) {
		open(p.Mode == xdp.ZeroCopy)
	}
	if errors.Is(err, ring.ErrBusy) {
		err = fmt.Errorf("%w; stop the program that holds it, or use another interface", err)
	}
	if err != nil {
		return nil, fmt.Errorf("%s queue %d: %w", p.Name, queue, err)
	}
	p.sockets = append(p.sockets, s)
	return s, nil
}

// queues returns the number of receive queues in use, or 0 if the driver does not say.
func (p *Port) queues() int {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return 0
	}
	defer tool.Close()
	channels, _ := tool.GetChannels(p.Name)
	return int(channels.RxCount + channels.CombinedCount)
}

// Attach runs a program on the port until Close: in the driver if it can.
func (p *Port) Attach(program *ebpf.Program) (err error) {
	options := link.XDPOptions{Program: program, Interface: p.Index, Flags: link.XDPDriverMode}
	taken := func() bool { return errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EEXIST) }
	if p.link, err = link.AttachXDP(options); err != nil && !taken() {
		p.Mode, options.Flags = xdp.Generic, link.XDPGenericMode
		p.link, err = link.AttachXDP(options)
	}
	if taken() {
		return fmt.Errorf("%s already has an XDP program; stop its owner, or use another interface", p.Name)
	}
	return p.refused(err)
}

func (p *Port) refused(err error) error {
	switch {
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("%s: not permitted to use XDP; run as root or grant CAP_BPF, CAP_NET_ADMIN and CAP_NET_RAW", p.Name)
	case err != nil:
		return fmt.Errorf("%s: starting XDP: %w", p.Name, err)
	}
	return nil
}

// Describe names the port and how it is driven.
func (p *Port) Describe() string {
	how := []string{"copy mode"}
	switch {
	case len(p.sockets) == 0:
		how = nil
	case p.Mode == xdp.ZeroCopy:
		how = []string{"zero-copy"}
	}
	if p.link != nil && p.Mode != xdp.ZeroCopy {
		how = append(how, string(p.Mode)+" XDP")
	}
	return fmt.Sprintf("%s (%s)", p.Name, strings.Join(how, ", "))
}

// Close leaves the device as it was. Nothing may use its sockets any more.
func (p *Port) Close() error {
	errs := make([]error, len(p.sockets))
	var wg sync.WaitGroup
	for i, s := range p.sockets {
		wg.Go(func() { errs[i] = s.Close() }) // each waits for the kernel's readers
	}
	wg.Wait()
	if p.link != nil {
		errs = append(errs, p.link.Close())
	}
	if p.bpf != nil {
		errs = append(errs, p.bpf.Close())
	}
	p.sockets, p.link, p.bpf = nil, nil, nil
	return errors.Join(errs...)
}
