// Package port is a test tool's hold on a network device: AF_XDP sockets to send
// and receive with, and XDP programs that count and time what arrives. A port
// may also be a memif client, which does all that in this process.
//
// Open, and the methods that make sockets or attach programs, work in the calling
// thread's network namespace. What they return works from any.
package port

//go:generate go tool bpf2go -target bpfel meter meter.c

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"strings"

	"github.com/safchain/ethtool"

	"ramify/internal/linux/xdp"
	"ramify/internal/packet/inet"
	"ramify/perf/internal/packet"
	"ramify/ring"
)

// A Port is an Ethernet device, or shared memory.
type Port struct {
	Name     string
	Index    int
	MAC      inet.MAC
	MTU      int
	Speed    float64        // in bits a second; zero if it is not known
	Prefixes []netip.Prefix // the kernel's addresses on it

	choice     xdp.Choice
	attachment *xdp.Attachment // nil until there is a program or a socket
	hooked     bool            // it has a program of the caller's
	feeding    bool            // its sockets are those of a Feed
	bpf        *meterObjects
	shared     *sharedPort // nil for a kernel device
}

// Open finds a device, which must be up. A memif connects at its first use.
func Open(name string, mode xdp.Choice) (*Port, error) {
	if path, shared := strings.CutPrefix(name, MemifPrefix); shared {
		return openMemif(name, path), nil
	}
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
	p := &Port{Name: name, Index: device.Index, MAC: inet.MAC(device.HardwareAddr), MTU: device.MTU, choice: mode}
	p.Speed = speedOf(name)
	addresses, err := device.Addrs()
	for _, a := range addresses {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			p.Prefixes = append(p.Prefixes, prefix)
		}
	}
	return p, err
}

func speedOf(name string) float64 {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return 0
	}
	defer tool.Close()
	megabits, err := tool.CmdGet(new(ethtool.EthtoolCmd), name)
	if err != nil || megabits == math.MaxUint32 || megabits == math.MaxUint16 {
		return 0
	}
	return float64(megabits) * 1e6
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

// Attach runs a program on the port until Close.
func (p *Port) Attach(program xdp.Program) (err error) {
	p.attachment, err = xdp.Attach(xdp.Options{Name: p.Name, Index: p.Index, Program: program, Choice: p.choice})
	p.hooked = program.Code != nil
	return err
}

// bind gives a socket to each of the first n queues, or with zero to all.
func (p *Port) bind(n int, size func(frames ring.Config, queues int) ring.Config) ([]*ring.Socket, error) {
	if p.attachment == nil {
		if err := p.Attach(xdp.Program{}); err != nil {
			return nil, err
		}
	}
	layout, err := p.attachment.Layout()
	if err != nil {
		return nil, err
	}
	if n > 0 {
		layout.RX = min(n, layout.RX, layout.TX)
	}
	err = p.attachment.Bind(layout, func(frames ring.Config) ring.Config { return size(frames, layout.RX) })
	sockets := p.attachment.Sockets
	if err == nil && len(sockets) < n {
		err = fmt.Errorf("%s has no queue %d; name fewer CPUs, or add queues with `ethtool -L`", p.Name, len(sockets))
	}
	return sockets, err
}

// Outputs binds a socket to each of the first n queues.
func (p *Port) Outputs(n int) (outputs []*Output, err error) {
	if n == 0 {
		return nil, nil
	}
	if p.shared != nil {
		return p.shared.outputs(n)
	}
	if p.feeding { // so none may be renewed
		for _, s := range p.attachment.Sockets[:min(n, p.attachment.TXQueues)] {
			outputs = append(outputs, &Output{Sender: &s.Sender})
		}
		return outputs, nil
	}
	sockets, err := p.bind(n, func(c ring.Config, _ int) ring.Config {
		c.RX, c.TX = 512, 1024
		return c
	})
	for queue, s := range sockets {
		o := &Output{Sender: &s.Sender, queue: queue}
		if p.attachment.Mode == xdp.ZeroCopy {
			o.device = p.attachment
		}
		outputs = append(outputs, o)
	}
	return outputs, err
}

// Overruns returns how many packets the port's sockets have lost, for want of room.
func (p *Port) Overruns() (uint64, error) {
	if p.shared != nil {
		return 0, nil // only the server knows what it had no room for
	}
	drops, err := p.attachment.Drops()
	return drops.RingFull + drops.NoFrame, err
}

// Describe names the port and how it is driven.
func (p *Port) Describe() string {
	if p.shared != nil {
		return fmt.Sprintf("%s (shared with %s)", p.Name, p.shared.client.Peer)
	}
	a := p.attachment
	var how []string
	if len(a.Sockets) > 0 && a.Mode != xdp.ZeroCopy {
		how = append(how, "copy mode")
	}
	if a.Mode == xdp.ZeroCopy {
		how = append(how, "zero-copy")
	} else if p.hooked {
		how = append(how, string(a.Mode)+" XDP")
	}
	text := strings.Join(how, ", ")
	if a.Physical() && a.Why != "" {
		text += ", because " + a.Why
	}
	return fmt.Sprintf("%s (%s)", p.Name, text)
}

// Close leaves the device as it was. Nothing may use its sockets any more.
func (p *Port) Close() (err error) {
	if p.shared != nil {
		p.shared.close()
		return nil
	}
	if p.attachment != nil {
		err = p.attachment.Close()
	}
	if p.bpf != nil {
		err = errors.Join(err, p.bpf.Close())
	}
	p.attachment, p.bpf = nil, nil
	return err
}
