package rig

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"ramify/internal/linux/xdp"
	"ramify/perf/internal/gen"
)

// A Device is something that a lab can put between the tester's ports.
type Device struct {
	Name  string
	Title string
	Skips string // the work of a router that it does not do
	Cores string // where its work is done

	Routes bool // its receivers must join
	Alone  bool // it sends without being fed
	Groups int  // how many it is sent, if not the usual number

	InKernel bool // it forwards in a NAPI thread

	unfit func(Layout) string
	start func(*bed) error
}

// Unfit says why the device cannot run in a lab, if it cannot.
func (d Device) Unfit(l Layout) string {
	if d.unfit == nil {
		return ""
	}
	return d.unfit(l)
}

const (
	socketCores = "The generator's core runs its XDP program and copies each packet into its socket. Its own core does the rest."
	memifCores  = "Its own core does everything. The generator's core also counts what comes out."
	kernelCores = "Its own core does everything, in a NAPI thread."
	routing     = "Header checks, route lookup, RPF check, TTL and source MAC."
)

// Peers are what Ramify is compared with.
var Peers = []Device{
	{
		Name: "ceiling", Title: "Transmit alone", start: startCeiling, Alone: true,
		Skips: "Receiving, and writing frames: it sends ready ones over AF_XDP. No AF_XDP forwarder can be faster.",
		Cores: "The forwarder's core sends. The generator is idle.",
	},
	{
		Name: "bridge", Title: "Linux bridge", start: startBridge, InKernel: true, Cores: kernelCores,
		Skips: routing + " It floods, and its copies share one buffer.",
	},
	{
		Name: "tc", Title: "tc mirred", start: startMirred, InKernel: true, Cores: kernelCores,
		Skips: routing + " It reads no header, and its copies share one buffer.",
	},
	{
		Name: "devmap", Title: "XDP devmap broadcast", start: startDevmap, InKernel: true, Cores: kernelCores,
		Skips: routing + " It reads no header, and makes no socket buffer for a copy.",
	},
	{
		Name: "testpmd", Title: "DPDK testpmd", start: startTestpmd, unfit: unfitTestpmd, Cores: socketCores,
		Skips: routing + " It reads no header, and cannot replicate.",
	},
}

// MemifPeers are those of a lab with memif.
var MemifPeers = []Device{
	{
		Name: "testpmd-memif", Title: "DPDK testpmd on memif", start: startTestpmd, unfit: unfitTestpmd, Cores: memifCores,
		Skips: routing + " It reads no header, and cannot replicate.",
	},
	{
		Name: "ipv4_multicast", Title: "DPDK ipv4_multicast", start: startExample, unfit: unfitExample, Cores: memifCores,
		Skips: "Header checks, RPF check, TTL and counters. It looks the group up, and its copies share one buffer.",
	},
}

// A Router says how to run Ramify in a lab.
type Router struct {
	Binary    string
	Mode      string
	Groups    netip.Prefix
	Dataplane []string // more lines for that table
	Interface []string // and for each of those
}

// Device returns the router as a device.
func (r Router) Device(name, title string) Device {
	return Device{Name: name, Title: title, Skips: "Nothing.", Cores: socketCores, Routes: true, start: r.start}
}

// Offloading is Device with that setting.
func (r Router) Offloading(name, title string) Device {
	r.Dataplane = append(slices.DeleteFunc(slices.Clone(r.Dataplane), func(line string) bool { return strings.HasPrefix(line, "offload ") }), "offload = true")
	d := r.Device(name, title)
	d.Cores, d.InKernel = kernelCores, true
	d.start = func(b *bed) error {
		if err := r.start(b); err != nil {
			return err
		}
		return b.threadNAPI()
	}
	return d
}

// OnMemif is Device for a lab with memif.
func (r Router) OnMemif(name, title string) Device {
	d := r.Device(name, title)
	d.Cores = memifCores
	return d
}

func (r Router) start(b *bed) error {
	if err := b.node.Forward(); err != nil {
		return err
	}
	b.config = fmt.Sprintf("[dataplane]\ncpus = [%d]\n%s\n%s[[range]]\ngroups = %q\nmode = %q\n",
		b.CPU, strings.Join(append(r.Dataplane, ""), "\n"), b.node.Interfaces(r.Interface...), r.Groups, r.Mode)
	if r.Mode != "ssm" && r.Mode != "dense" {
		b.config += fmt.Sprintf("rp = %q\n", b.node.Loopback(b.family()))
	}
	router, err := b.node.StartRouter(r.Binary, b.config)
	if err != nil {
		return errors.New(strings.ReplaceAll(err.Error(), b.lab.Dir+"/", ""))
	}
	b.router, b.process, b.spins = router, router.Process, strings.Contains(strings.ToLower(b.config), "busy")
	return nil
}

func startCeiling(b *bed) error {
	return b.node.Do(func() error {
		for _, out := range b.out {
			p, err := b.open(out)
			if err != nil {
				return err
			}
			senders, err := p.Outputs(1)
			if err != nil {
				return err
			}
			b.ceiling = append(b.ceiling, senders...)
		}
		return nil
	})
}

// transmitAlone returns queues that stand in for both generator and forwarder.
func (b *bed) transmitAlone(l Load) (queues []*gen.Queue) {
	w := l.Stream.Writer(0, 1)
	frame := make(gen.Repeat, w.Len())
	w.Write(frame, 0)
	for _, sender := range b.ceiling {
		queues = append(queues, &gen.Queue{Sender: sender, Source: frame, Count: l.Count, CPU: b.CPU})
	}
	return queues
}

func startBridge(b *bed) error {
	for _, family := range []string{"ip", "ip6", "arp"} {
		_ = b.node.Sysctl("bridge/bridge-nf-call-"+family+"tables", "0") // absent without br_netfilter
	}
	bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs(), MulticastSnooping: new(false)}
	bridge.Name, bridge.Flags = "bridge", net.FlagUp
	err := b.node.Netlink.LinkAdd(bridge)
	for _, p := range b.node.Ports {
		err = errors.Join(err, b.node.Netlink.LinkSetMaster(p.Device(), bridge))
	}
	return errors.Join(err, b.receiveInNAPI(), b.threadNAPI())
}

func startMirred(b *bed) error {
	filter := &netlink.U32{FilterAttrs: netlink.FilterAttrs{LinkIndex: b.in.Index, Parent: netlink.HANDLE_MIN_INGRESS, Protocol: unix.ETH_P_ALL}}
	for i, out := range b.out {
		action := netlink.NewMirredAction(out.Index) // the last takes the packet itself
		if i < len(b.out)-1 {
			action.MirredAction, action.Action = netlink.TCA_EGRESS_MIRROR, netlink.TC_ACT_PIPE
		}
		filter.Actions = append(filter.Actions, action)
	}
	hook := &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: b.in.Index, Parent: netlink.HANDLE_CLSACT, Handle: netlink.MakeHandle(0xffff, 0)}}
	return errors.Join(b.node.Netlink.QdiscAdd(hook), b.node.Netlink.FilterAdd(filter), b.receiveInNAPI(), b.threadNAPI())
}

func startDevmap(b *bed) error {
	err := b.node.Do(func() error {
		ports, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.DevMap, KeySize: 4, ValueSize: 4, MaxEntries: uint32(len(b.out))})
		if err != nil {
			return err
		}
		defer ports.Close()
		for i, out := range b.out {
			if err := ports.Put(uint32(i), uint32(out.Index)); err != nil {
				return err
			}
		}
		program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: asm.Instructions{
			asm.LoadMapPtr(asm.R1, ports.FD()), asm.Mov.Imm(asm.R2, 0), asm.Mov.Imm(asm.R3, unix.BPF_F_BROADCAST),
			asm.FnRedirectMap.Call(), asm.Return(),
		}})
		if err != nil {
			return err
		}
		defer program.Close()
		in, err := b.open(b.in)
		if err != nil {
			return err
		}
		return in.Attach(xdp.Program{Code: program})
	})
	return errors.Join(err, b.threadNAPI())
}
