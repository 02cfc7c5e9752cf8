package lab

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// A Plan describes a link. Each node's interface on it has the link's name.
type Plan struct {
	Name   string
	Nodes  []string
	Shared bool // a bridge in the middle, which Capture needs; implied unless there are two nodes
	MTU    int  // 1500 by default
	Queues int  // of each interface; 1 by default
	GRO    bool // at each end of each veth, which can then take the frames of offloaded flows
	Memif  bool // it is only a tap in its one node, for a router to take; see Port.Memif
}

// Wire is a veth pair between two nodes.
func Wire(name, a, b string) Plan { return Plan{Name: name, Nodes: []string{a, b}} }

// LAN is a bridge that floods, with a veth pair to each node.
func LAN(name string, nodes ...string) Plan { return Plan{Name: name, Nodes: nodes, Shared: true} }

// A Link is a wire or a LAN. The k-th has the subnets 10.k.0.0/24 and
// fd00:k::/64, in which the n-th node of the lab is host n, and fe80::n.
type Link struct {
	Name   string
	Ports  []*Port
	Switch *Node // holds a LAN's bridge, whose ports are named for the nodes

	plan   Plan
	number int
}

// A Port is a node's interface on a link.
type Port struct {
	Node  *Node
	Link  *Link
	Index int // the kernel's
	MAC   inet.MAC

	mu  sync.Mutex
	raw *os.File // for Inject
}

// Add makes another link, and any node that it is the first to mention.
func (l *Lab) Add(plan Plan) (*Link, error) {
	plan.GRO = plan.GRO || l.Offload
	link := &Link{Name: plan.Name, plan: plan, number: len(l.Links)%(loopbackSubnet-1) + 1}
	for _, name := range plan.Nodes {
		n, err := l.ensureNode(name)
		if err != nil {
			return nil, err
		}
		p := &Port{Node: n, Link: link, MAC: inet.MAC{2, 0, 0, byte(len(l.Links) >> 8), byte(len(l.Links)), byte(n.number)}}
		link.Ports, n.Ports = append(link.Ports, p), append(n.Ports, p)
	}
	l.Links = append(l.Links, link)
	var err error
	if !plan.Memif && (plan.Shared || len(plan.Nodes) != 2) {
		err = link.addSwitch(l)
	}
	if err == nil {
		err = link.Plug()
	}
	if err != nil {
		return nil, fmt.Errorf("making link %s: %w", plan.Name, err)
	}
	return link, nil
}

const bridgeName = "bridge"

func (link *Link) addSwitch(l *Lab) (err error) {
	if link.Switch, err = l.newNode(link.Name+"-switch", 0); err != nil {
		return err
	}
	if err := link.Switch.Sysctl("ipv6/conf/default/disable_ipv6", "1"); err != nil {
		return err
	}
	for _, family := range []string{"ip", "ip6", "arp"} {
		_ = link.Switch.Sysctl("bridge/bridge-nf-call-"+family+"tables", "0") // absent without br_netfilter
	}
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.Flags = bridgeName, net.FlagUp
	return link.Switch.Netlink.LinkAdd(&netlink.Bridge{LinkAttrs: attrs, MulticastSnooping: new(false)})
}

// Plug makes the link's interfaces, with their addresses. Add has done so; call
// it again after Unplug.
func (link *Link) Plug() error {
	if link.plan.Memif {
		return link.Ports[0].addTap()
	}
	if link.Switch == nil {
		a, b := link.Ports[0], link.Ports[1]
		if err := a.addVeth(b.Node, link.Name, b.MAC[:]); err != nil {
			return err
		}
	}
	for _, p := range link.Ports {
		if link.Switch != nil {
			if err := p.joinSwitch(); err != nil {
				return err
			}
		}
		if err := p.configure(); err != nil {
			return fmt.Errorf("%s: %w", p.Node.Name, err)
		}
	}
	return link.awaitCarrier()
}

// Unplug deletes the link's interfaces.
func (link *Link) Unplug() error {
	var errs []error
	for i, p := range link.Ports {
		if i == 0 || link.Switch != nil {
			errs = append(errs, p.Node.Netlink.LinkDel(p.Device()))
		}
	}
	return errors.Join(errs...)
}

func (p *Port) addVeth(peer *Node, peerName string, peerMAC net.HardwareAddr) error {
	plan := p.Link.plan
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.HardwareAddr, attrs.MTU = plan.Name, p.MAC[:], cmp.Or(plan.MTU, 1500)
	attrs.NumRxQueues, attrs.NumTxQueues = max(plan.Queues, 1), max(plan.Queues, 1)
	veth := netlink.NewVeth(attrs)
	veth.PeerName, veth.PeerHardwareAddr, veth.PeerNamespace = peerName, peerMAC, netlink.NsFd(peer.ns)
	if err := p.Node.Netlink.LinkAdd(veth); err != nil || !plan.GRO {
		return err
	}
	return errors.Join(p.Node.SetGRO(plan.Name, true), peer.SetGRO(peerName, true))
}

// SetGRO turns that feature of one of the node's devices on or off.
func (n *Node) SetGRO(device string, on bool) error {
	return n.Do(func() error {
		tool, err := ethtool.NewEthtool()
		if err != nil {
			return err
		}
		defer tool.Close()
		return tool.Change(device, map[string]bool{"rx-gro": on})
	})
}

func (p *Port) joinSwitch() error {
	if err := p.addVeth(p.Link.Switch, p.Node.Name, nil); err != nil {
		return err
	}
	h := p.Link.Switch.Netlink
	return errors.Join(h.LinkSetMaster(named(p.Node.Name), named(bridgeName)), h.LinkSetUp(named(p.Node.Name)))
}

func named(name string) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}}
}

func (p *Port) configure() error {
	device, err := p.Node.Netlink.LinkByName(p.Link.Name)
	if err != nil {
		return err
	}
	p.Index, p.raw = device.Attrs().Index, nil
	return p.SetUp(true)
}

// awaitCarrier waits until the kernel has started the link's queues, which it
// does a moment after the interfaces come up.
func (link *Link) awaitCarrier() error {
	running := func(n *Node, name string) bool {
		device, err := n.Netlink.LinkByName(name)
		return err == nil && device.Attrs().OperState == netlink.OperUp
	}
	return Await("carrier on "+link.Name, func() bool {
		for _, p := range link.Ports {
			if !running(p.Node, link.Name) || link.Switch != nil && !running(link.Switch, p.Node.Name) {
				return false
			}
		}
		return true
	})
}

// Subnet returns the link's subnet.
func (link *Link) Subnet(f inet.Family) netip.Prefix {
	return netip.PrefixFrom(address(f, link.number, 0), [inet.Families]int{24, 64}[f])
}

// Phantom returns an address on the link that no node has.
func (link *Link) Phantom(f inet.Family) netip.Addr { return address(f, link.number, 254) }

// Device returns the port as the node's Netlink takes it.
func (p *Port) Device() netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: p.Link.Name, Index: p.Index}}
}

// Addr returns the port's address in the link's subnet.
func (p *Port) Addr(f inet.Family) netip.Addr { return address(f, p.Link.number, p.Node.number) }

// Primary returns the address that the port speaks PIM from: link-local in IPv6.
func (p *Port) Primary(f inet.Family) netip.Addr {
	if f == inet.IPv6 {
		return netip.AddrFrom16([16]byte{0xfe, 0x80, 15: byte(p.Node.number)})
	}
	return p.Addr(f)
}

// SetUp brings the interface up with its addresses, or takes it down.
func (p *Port) SetUp(up bool) error {
	h := p.Node.Netlink
	if !up {
		return h.LinkSetDown(p.Device())
	}
	errs := []error{h.LinkSetUp(p.Device())}
	for _, a := range []netip.Addr{p.Addr(inet.IPv4), p.Addr(inet.IPv6), p.Primary(inet.IPv6)} {
		prefix := netip.PrefixFrom(a, p.Link.Subnet(inet.FamilyOf(a)).Bits())
		errs = append(errs, h.AddrReplace(p.Device(), &netlink.Addr{IPNet: ipNet(prefix), Flags: unix.IFA_F_NODAD}))
	}
	return errors.Join(errs...)
}
