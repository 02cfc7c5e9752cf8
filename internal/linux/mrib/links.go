package mrib

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// A Link is a network device.
type Link struct {
	Name     string
	Index    int
	Kind     string // as `ip link add` names it; "device" for a NIC or the loopback
	Ethernet bool
	Unfit    string // why multicast cannot be routed on it, and what to do
	MAC      inet.MAC
	MTU      int
	Up       bool // and has carrier
	Disabled bool // is administratively down
	Virtual  bool // its frames may come from this machine without crossing a NIC
	// Addresses has those that are ready for use, the best to speak from first.
	Addresses []netip.Prefix
	Groups    []netip.Addr // the routable ones that this machine's programs have joined

	VRF      string // that it is in, or is
	Master   string // the bridge or bond that it is a port of
	Active   int    // of a bond or its VLAN, the index of the member in use
	Lower    string // the device that it stands on
	SameWire bool   // it has the frames of Lower, as a macvlan does
	Bonded   bool   // it is a VLAN of a bond

	// What the devices that stand on it listen to.
	UpperMACs     []inet.MAC
	UppersWantAll bool

	// These are set for an 802.1Q subinterface of a NIC or a bond. Any other parent, such as
	// a bridge or a veth, may carry the tag beside the frame, where XDP is blind. So
	// does a NIC that cannot stop stripping tags, as under Hyper-V.
	VLAN  uint16
	Trunk string
}

// Loopback reports whether the link is one that holds a router's own addresses.
func (l Link) Loopback() bool {
	return l.Index == loopbackIndex || l.Kind == "vrf" || l.Kind == "dummy"
}

// Links reads every device, and returns them by name.
func (m *MRIB) Links() (map[string]Link, error) {
	devices, err := dump(m.kernel.LinkList)
	if err != nil {
		return nil, fmt.Errorf("listing interfaces: %w", err)
	}
	addresses, err := m.addresses()
	if err != nil {
		return nil, fmt.Errorf("listing addresses: %w", err)
	}
	groups, err := m.groups.read()
	macs, macErr := readList(m.groups.macs)
	if err = errors.Join(err, macErr); err != nil {
		return nil, fmt.Errorf("listing the host's groups: %w", err)
	}
	all, links, before := map[int]netlink.Link{}, map[int]*Link{}, *m.links.Load()
	for _, device := range devices {
		all[device.Attrs().Index] = device
	}
	for index, device := range all {
		const working = unix.IFF_UP | unix.IFF_RUNNING | unix.IFF_LOWER_UP
		a := device.Attrs()
		l := &Link{
			Name: a.Name, Index: index, Kind: device.Type(), MTU: a.MTU, Addresses: addresses[index], Unfit: unfit(device),
			Groups:   slices.DeleteFunc(slices.Clone(groups[index]), func(g netip.Addr) bool { return !OfPrograms(g) }),
			Ethernet: a.EncapType == "ether", Up: a.RawFlags&working == working, Disabled: a.RawFlags&unix.IFF_UP == 0,
		}
		if l.stack(device, all); l.Ethernet {
			copy(l.MAC[:], a.HardwareAddr)
		}
		if known, ok := before[index]; ok {
			l.Virtual = known.Virtual
		} else {
			l.Virtual = virtual(device)
		}
		links[index] = l
	}
	findUppers(links, all, groups, parseListeners(macs))
	byIndex, byName := make(map[int]Link, len(links)), make(map[string]Link, len(links))
	for index, l := range links {
		byIndex[index], byName[l.Name] = *l, *l
	}
	m.links.Store(&byIndex)
	m.noteSnapshot(before, byIndex)
	return byName, nil
}

// bareLinks are the kinds of link layer that carry IP packets as they are. The last
// two are GRE over IPv6 and raw IP.
var bareLinks = []string{"none", "ppp", "gre", "ipip", "tunnel6", "sit", "unknown823", "unknown519"}

func unfit(device netlink.Link) string {
	var remote net.IP
	switch d := device.(type) {
	case *netlink.Gretun:
		remote = d.Remote
	case *netlink.Iptun:
		remote = d.Remote
	case *netlink.Sittun:
		remote = d.Remote
	case *netlink.Ip6tnl:
		remote = d.Remote
	case *netlink.Vrf:
		return "it is a VRF; name the interfaces in it"
	default:
		switch encapsulation := device.Attrs().EncapType; {
		case encapsulation == "loopback":
			return "it is the loopback; remove it, or put its address on a dummy interface"
		case encapsulation != "ether" && !slices.Contains(bareLinks, encapsulation):
			return "it is neither Ethernet nor an IP tunnel; remove it from the configuration"
		}
		return ""
	}
	if len(remote) == 0 || remote.IsUnspecified() || remote.IsMulticast() {
		return "the tunnel has no one far end; give it a unicast `remote`"
	}
	return ""
}

func virtual(device netlink.Link) bool {
	if device.Type() != "device" {
		return true
	}
	driver, _ := ethtool.DriverName(device.Attrs().Name) // one that will not say is taken for hardware
	return slices.Contains([]string{"virtio_net", "vif", "hv_netvsc", "vmxnet3"}, driver)
}

func alwaysStripsTags(name string) bool {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return false
	}
	defer tool.Close()
	features, _ := tool.FeaturesWithState(name) // without features it does not strip
	stripping := features["rx-vlan-hw-parse"]
	return stripping.Active && !stripping.Available
}

// addresses returns each device's usable addresses. The kernel lists a device's
// IPv6 addresses newest first, so they are reversed: a new one must not displace
// the primary.
func (m *MRIB) addresses() (map[int][]netip.Prefix, error) {
	byIndex := map[int][]netip.Prefix{}
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		list, err := dump(func() ([]netlink.Addr, error) { return m.kernel.AddrList(nil, family) })
		if err != nil {
			return nil, err
		}
		if family == netlink.FAMILY_V6 {
			slices.Reverse(list)
		}
		slices.SortStableFunc(list, func(a, b netlink.Addr) int { return cmp.Compare(drawback(a), drawback(b)) })
		for _, a := range list {
			if a.IPNet != nil && a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == 0 && !a.IP.IsMulticast() {
				bits, _ := a.Mask.Size()
				byIndex[a.LinkIndex] = append(byIndex[a.LinkIndex], netip.PrefixFrom(addrOf(a.IP), bits))
			}
		}
	}
	return byIndex, nil
}

// drawback ranks an address by how unlikely others are to answer it for long.
func drawback(a netlink.Addr) int {
	if a.IPNet == nil {
		return 0
	}
	switch ones, bits := a.Mask.Size(); {
	case a.IP.To4() != nil && a.IP.IsLinkLocalUnicast():
		return 3
	case a.IP.To4() == nil && a.Flags&(unix.IFA_F_DEPRECATED|unix.IFA_F_TEMPORARY) != 0:
		return 2
	case ones == bits: // as a VRRP address often is
		return 1
	}
	return 0
}
