package mrib

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"ramify/internal/packet/inet"
)

// The counts are those of /proc/net/dev_mcast. Drivers such as ice, and every VLAN, add one to each.
func TestOnlyStackedDevicesCountAsListeners(t *testing.T) {
	own := []netip.Addr{netip.MustParseAddr("224.0.0.1"), netip.MustParseAddr("224.0.0.13"), netip.MustParseAddr("ff01::1"), netip.MustParseAddr("ff02::1")}
	allHosts, pim, group := inet.GroupMAC(own[0]), inet.GroupMAC(own[1]), inet.MAC{1, 0, 0x5e, 1, 1, 1}
	for name, c := range map[string]struct {
		lines string
		macs  []inet.MAC
		all   bool
	}{
		"alone":                        {"1 01005e000001;1 01005e00000d;1 333300000001;1 036701020304;1 0180c200000e", nil, false},
		"alone, passed on":             {"2 01005e000001;2 01005e00000d;2 333300000001;2 036701020304", nil, false},
		"before the marker":            {"2 01005e000001;2 01005e00000d;2 333300000001", nil, false},
		"one yet to be passed on":      {"2 01005e000001;2 01005e00000d;1 333300000001;2 036701020304", nil, false},
		"a member above":               {"3 01005e000001;2 01005e00000d;2 333300000001;2 036701020304;2 01005e010101", []inet.MAC{allHosts, group}, false},
		"a router like this one above": {"2 01005e000001;2 01005e00000d;1 036701020304;1 036705060708", []inet.MAC{allHosts, pim}, true},
	} {
		var text strings.Builder
		for line := range strings.SplitSeq(c.lines, ";") {
			text.WriteString("7    eth0            " + strings.Replace(line, " ", "     0     ", 1) + "\n")
		}
		l := new(Link)
		findUppers(map[int]*Link{7: l}, map[int]netlink.Link{7: new(netlink.Device)}, map[int][]netip.Addr{7: own}, parseListeners(text.String()))
		if !slices.Equal(l.UpperMACs, c.macs) || l.UppersWantAll != c.all {
			t.Errorf("%s: the uppers want %x and all %t, not %x and %t", name, l.UpperMACs, l.UppersWantAll, c.macs, c.all)
		}
	}
}
