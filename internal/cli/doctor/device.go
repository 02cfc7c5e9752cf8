package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"path"
	"slices"
	"strconv"

	"github.com/cilium/ebpf"
	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"ramify/internal/linux/mrib"
	"ramify/internal/linux/xdp"
)

// A device is what is known of a configured interface. What its driver does not
// tell is left zero.
type device struct {
	name             string
	exists, ethernet bool
	unfit            string // why it cannot be served
	master           string // the bridge or bond that it is a port of
	lower            string // the device whose wire it is on too
	inheritsTTL      bool   // a tunnel's packets have the TTL of those inside
	noLinkLocal      bool   // it has IPv6, but no address for PIM and MLD
	up, carrier      bool
	mtu              int
	driver           xdp.Driver
	physical         bool       // a NIC, real or emulated
	choice           xdp.Choice // the configuration's, for it or one of its VLANs
	trunk            string     // of a VLAN, the device whose queues serve it

	program uint32 // the id of the XDP program on it
	owner   string // that program's name, which only root may read
	hook    string // where it is attached, in the words of `ip link`

	rx, tx   int // queues in use
	ring     int // entries of the NIC's RX ring
	channels ethtool.Channels
	offloads map[string]ethtool.FeatureState

	nearCPUs   cpuList // those of its NUMA node
	interrupts []interrupt
}

type interrupt struct {
	number int
	cpus   cpuList
}

func (d device) usable() bool { return d.exists && d.unfit == "" }

// bySockets says why the router would serve the device without XDP, if it would.
func (d device) bySockets() string {
	switch {
	case d.choice == xdp.Off:
		return "that is configured"
	case !d.ethernet:
		return "it has no Ethernet header"
	case d.choice == xdp.Auto && d.mode() == xdp.Generic && d.driver.Risk(xdp.Generic) != "" && (!d.driver.Unlisted || d.driver.Name != "veth"):
		return cmp.Or(d.driver.Objection(xdp.Native, xdp.Auto), "the driver has no native XDP")
	}
	return ""
}

// mode foretells the mode that the router would get, if the driver keeps its word.
func (d device) mode() xdp.Mode {
	switch {
	case d.choice != xdp.Auto:
		return d.choice.Mode()
	case d.driver.Objection(xdp.Native, xdp.Auto) != "" || !d.driver.Unlisted && d.driver.Features&xdp.HasRedirect == 0:
		return xdp.Generic
	case d.driver.Objection(xdp.ZeroCopy, xdp.Auto) != "" || !d.physical:
		return xdp.Native
	}
	return xdp.ZeroCopy
}

func surveyDevices(root fs.FS, plan Plan) ([]device, error) {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return nil, fmt.Errorf("opening a socket for ethtool: %w", err)
	}
	defer tool.Close()
	kernel, err := mrib.Open()
	if err != nil {
		return nil, err
	}
	defer kernel.Close()
	links, err := kernel.Links()
	if err != nil {
		return nil, err
	}
	devices := withTrunks(plan.Interfaces, links)
	for i := range devices {
		for _, name := range plan.Interfaces {
			if cmp.Or(links[name].Trunk, name) == devices[i].name {
				devices[i].choice = cmp.Or(devices[i].choice, plan.XDP[name])
			}
		}
		devices[i].note(links[devices[i].name])
		if err := devices[i].survey(root, tool); err != nil {
			return nil, fmt.Errorf("%s: %w", devices[i].name, err)
		}
	}
	return devices, nil
}

func (d *device) note(l mrib.Link) {
	if d.unfit, d.master = l.Unfit, l.Master; l.SameWire {
		d.lower = l.Lower
	}
	has := func(kind func(netip.Addr) bool) bool {
		return slices.ContainsFunc(l.Addresses, func(p netip.Prefix) bool { return p.Addr().Is6() && kind(p.Addr()) })
	}
	d.noLinkLocal = l.Up && has(netip.Addr.IsGlobalUnicast) && !has(netip.Addr.IsLinkLocalUnicast)
}

// withTrunks returns the named devices, and then those that only carry their VLANs.
func withTrunks(names []string, links map[string]mrib.Link) (devices []device) {
	var trunks []device
	for _, name := range names {
		trunk := links[name].Trunk
		devices = append(devices, device{name: name, trunk: trunk})
		if trunk != "" && !slices.Contains(names, trunk) && !slices.ContainsFunc(trunks, func(d device) bool { return d.name == trunk }) {
			trunks = append(trunks, device{name: trunk})
		}
	}
	return append(devices, trunks...)
}

func (d *device) survey(root fs.FS, tool *ethtool.Ethtool) error {
	link, err := netlink.LinkByName(d.name)
	if errors.As(err, new(netlink.LinkNotFoundError)) {
		return nil
	}
	if err != nil {
		return err
	}
	a := link.Attrs()
	if a.Name != d.name { // an alternative name, which the router does not go by
		return nil
	}
	d.exists, d.ethernet, d.mtu = true, a.EncapType == "ether", a.MTU
	d.up, d.carrier = a.RawFlags&unix.IFF_UP != 0, a.RawFlags&unix.IFF_LOWER_UP != 0
	switch tunnel := link.(type) {
	case *netlink.Gretun:
		d.inheritsTTL = tunnel.Ttl == 0
	case *netlink.Iptun:
		d.inheritsTTL = tunnel.Ttl == 0
	case *netlink.Sittun:
		d.inheritsTTL = tunnel.Ttl == 0
	}
	if a.Xdp != nil && a.Xdp.Attached {
		d.program, d.owner = a.Xdp.ProgId, programName(a.Xdp.ProgId)
		if d.hook = "xdp"; a.Xdp.AttachMode == nl.XDP_ATTACHED_SKB {
			d.hook = "xdpgeneric"
		}
	}
	if d.driver, err = xdp.ReadDriver(link, tool); err != nil {
		return err
	}
	info, _ := tool.DriverInfo(d.name)
	d.offloads, _ = tool.FeaturesWithState(d.name)
	d.channels, _ = tool.GetChannels(d.name)
	layout := xdp.ReadLayout(a, tool)
	d.rx, d.tx, d.ring, d.physical = layout.RX, layout.TX, layout.Ring, link.Type() == "device"
	d.readPlacement(root, info.BusInfo)
	return nil
}

func programName(id uint32) string {
	program, err := ebpf.NewProgramFromID(ebpf.ProgramID(id))
	if err != nil {
		return ""
	}
	defer program.Close()
	info, err := program.Info()
	if err != nil {
		return ""
	}
	return info.Name
}

// readPlacement goes by the bus address, since /sys/class/net may be that of
// another network namespace.
func (d *device) readPlacement(root fs.FS, bus string) {
	folder := path.Join("sys/bus/pci/devices", bus)
	d.nearCPUs = parseCPUs(read(root, folder+"/local_cpulist"))
	vectors, _ := fs.ReadDir(root, folder+"/msi_irqs")
	for _, vector := range vectors {
		number, err := strconv.Atoi(vector.Name())
		cpus := parseCPUs(read(root, fmt.Sprint("proc/irq/", number, "/effective_affinity_list")))
		if err == nil && len(cpus) > 0 {
			d.interrupts = append(d.interrupts, interrupt{number, cpus})
		}
	}
}
