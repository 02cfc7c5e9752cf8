package mrib

import (
	"bytes"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// This file finds how devices stand on each other.

// stack fills in what a link has from other devices.
func (l *Link) stack(device netlink.Link, all map[int]netlink.Link) {
	a := device.Attrs()
	if master := all[a.MasterIndex]; master != nil && master.Type() == "vrf" {
		l.VRF = master.Attrs().Name
	} else if master != nil {
		l.Master = master.Attrs().Name
	} else if device.Type() == "vrf" {
		l.VRF = a.Name
	}
	lower := lowerOf(device, all)
	for _, d := range []netlink.Link{device, lower} {
		if bond, ok := d.(*netlink.Bond); ok {
			l.Active = bond.ActiveSlave
		}
	}
	if lower == nil {
		return
	}
	l.Lower = lower.Attrs().Name
	vlan, isVLAN := device.(*netlink.Vlan)
	l.SameWire, l.Bonded = !isVLAN, isVLAN && lower.Type() == "bond"
	if isVLAN && vlan.VlanProtocol == netlink.VLAN_PROTOCOL_8021Q && vlan.VlanId != 0 && (l.Bonded || lower.Type() == "device" && !alwaysStripsTags(l.Lower)) {
		l.VLAN, l.Trunk = uint16(vlan.VlanId), l.Lower
	}
}

// lowerOf returns the device that another stands on, if that is in this namespace.
func lowerOf(device netlink.Link, all map[int]netlink.Link) netlink.Link {
	if a := device.Attrs(); a.NetNsID < 0 && slices.Contains([]string{"vlan", "macvlan", "macvtap", "ipvlan", "ipvtap"}, device.Type()) {
		return all[a.ParentIndex]
	}
	return nil
}

// routerMACs are those of 224.0.0.13, 224.0.0.22, ff02::d and ff02::16. Who listens to
// them is a multicast router, and wants every group.
var routerMACs = []inet.MAC{{1, 0, 0x5e, 0, 0, 13}, {1, 0, 0x5e, 0, 0, 22}, {0x33, 0x33, 0, 0, 0, 0xd}, {0x33, 0x33, 0, 0, 0, 0x16}}

// findUppers fills in what stacked devices want of each link. One in another namespace
// shows only as a listener that the link's own groups and VLANs do not account for.
func findUppers(links map[int]*Link, all map[int]netlink.Link, groups map[int][]netip.Addr, heard listeners) {
	explained := listeners{}
	for index := range links {
		explained[index] = map[inet.MAC]int{}
		for _, group := range groups[index] {
			if !group.IsInterfaceLocalMulticast() {
				explained[index][inet.GroupMAC(group)]++
			}
		}
	}
	for index, device := range all {
		switch lower := lowerOf(device, all); {
		case lower == nil:
		case !links[index].SameWire:
			for mac := range heard[index] {
				explained[lower.Attrs().Index][mac]++
			}
		case device.Attrs().RawFlags&(unix.IFF_ALLMULTI|unix.IFF_PROMISC) != 0 || links[index].Master != "":
			links[lower.Attrs().Index].UppersWantAll = true
		}
	}
	for index, l := range links {
		passedOn := passedOn(heard[index], explained[index])
		for mac, references := range heard[index] {
			ofGroup := bytes.HasPrefix(mac[:], []byte{1, 0, 0x5e}) || bytes.HasPrefix(mac[:], []byte{0x33, 0x33})
			if own := explained[index][mac]; ofGroup && (own == 0 || references > own+passedOn) {
				l.UpperMACs = append(l.UpperMACs, mac)
				l.UppersWantAll = l.UppersWantAll || slices.Contains(routerMACs, mac)
			}
		}
		slices.SortFunc(l.UpperMACs, func(a, b inet.MAC) int { return bytes.Compare(a[:], b[:]) })
	}
}

// passedOn returns how many references each of a device's addresses has for having been passed
// on, to its driver or to the devices below. An address with one listener shows that: best a
// marker, since any other may be new, and yet to be passed on.
func passedOn(references, explained map[inet.MAC]int) int {
	least := map[bool]int{}
	for mac, n := range references {
		n -= max(explained[mac], 1)
		if before, known := least[mac.IsMarker()]; !known || n < before {
			least[mac.IsMarker()] = n
		}
	}
	if n, marked := least[true]; marked {
		return max(n, 0)
	}
	return max(least[false], 0)
}
