package mrib

import (
	"fmt"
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
	Ethernet bool
	MAC      inet.MAC
	MTU      int
	Up       bool // and has carrier
	Disabled bool // is administratively down
	Virtual  bool // its frames may come from this machine without crossing a NIC
	// Addresses has those that are ready for use, the primary ones first.
	Addresses []netip.Prefix
	Groups    []netip.Addr // the routable ones that this machine's programs have joined

	// These are set for an 802.1Q subinterface of a NIC. Any other parent, such as
	// a bridge or a veth, may carry the tag beside the frame, where XDP is blind. So
	// does a NIC that cannot stop stripping tags, as under Hyper-V.
	VLAN  uint16
	Trunk string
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
	if err != nil {
		return nil, fmt.Errorf("listing the host's groups: %w", err)
	}
	nics := map[int]string{}
	for _, device := range devices {
		if device.Type() == "device" {
			nics[device.Attrs().Index] = device.Attrs().Name
		}
	}
	before := *m.links.Load()
	byIndex, byName := make(map[int]Link, len(devices)), make(map[string]Link, len(devices))
	for _, device := range devices {
		const working = unix.IFF_UP | unix.IFF_RUNNING | unix.IFF_LOWER_UP
		a := device.Attrs()
		l := Link{
			Name: a.Name, Index: a.Index, MTU: a.MTU, Addresses: addresses[a.Index], Groups: groups[a.Index],
			Ethernet: a.EncapType == "ether", Up: a.RawFlags&working == working, Disabled: a.RawFlags&unix.IFF_UP == 0,
		}
		if vlan, ok := device.(*netlink.Vlan); ok && vlan.VlanProtocol == netlink.VLAN_PROTOCOL_8021Q && vlan.VlanId != 0 && a.NetNsID < 0 &&
			nics[a.ParentIndex] != "" && !alwaysStripsTags(nics[a.ParentIndex]) {
			l.VLAN, l.Trunk = uint16(vlan.VlanId), nics[a.ParentIndex]
		}
		copy(l.MAC[:], a.HardwareAddr)
		if known, ok := before[a.Index]; ok {
			l.Virtual = known.Virtual
		} else {
			l.Virtual = virtual(device)
		}
		byIndex[l.Index], byName[l.Name] = l, l
	}
	m.links.Store(&byIndex)
	m.noteSnapshot(before, byIndex)
	return byName, nil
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
		for _, a := range list {
			if a.IPNet != nil && a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == 0 && !a.IP.IsMulticast() {
				bits, _ := a.Mask.Size()
				byIndex[a.LinkIndex] = append(byIndex[a.LinkIndex], netip.PrefixFrom(addrOf(a.IP), bits))
			}
		}
	}
	return byIndex, nil
}
