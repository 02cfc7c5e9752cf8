package config

import (
	"fmt"
	"math"
	"strconv"

	"golang.org/x/sys/unix"
)

// A RouteProtocol says who installed a unicast route: the kernel's rtm_protocol.
type RouteProtocol uint8

// routeProtocols have names, and their usual administrative distances.
var routeProtocols = []struct {
	name       string
	number     RouteProtocol
	preference uint32
}{
	{"kernel", unix.RTPROT_KERNEL, 0},
	{"boot", unix.RTPROT_BOOT, 1},
	{"static", unix.RTPROT_STATIC, 1},
	{"zstatic", 196, 1}, // FRR's static routes
	{"bgp", unix.RTPROT_BGP, 20},
	{"eigrp", unix.RTPROT_EIGRP, 90},
	{"babel", unix.RTPROT_BABEL, 100},
	{"ospf", unix.RTPROT_OSPF, 110},
	{"bird", unix.RTPROT_BIRD, 110},
	{"isis", unix.RTPROT_ISIS, 115},
	{"rip", unix.RTPROT_RIP, 120},
	{"ripng", 190, 120}, // FRR's number
	{"zebra", unix.RTPROT_ZEBRA, otherPreference},
	{"dhcp", unix.RTPROT_DHCP, otherPreference},
	{"ra", unix.RTPROT_RA, otherPreference},
}

const (
	// otherPreference is worse than any routing protocol's, yet short of the 255
	// that other routers read as unusable.
	otherPreference = 250
	// maxPreference fits the 31 bits of an Assert, and is not infinite there.
	maxPreference = math.MaxInt32 - 1
)

// Preference returns the metric preference of a protocol's routes. Lower wins.
func (c *Config) Preference(p RouteProtocol) uint32 {
	if preference, ok := c.Preferences[p]; ok {
		return preference
	}
	for _, known := range routeProtocols {
		if known.number == p {
			return known.preference
		}
	}
	return otherPreference
}

// Name returns the protocol's key in [preference].
func (p RouteProtocol) Name() string {
	for _, known := range routeProtocols {
		if known.number == p {
			return known.name
		}
	}
	return strconv.Itoa(int(p))
}

func readPreferences(t *table) map[RouteProtocol]uint32 {
	preferences, lines := map[RouteProtocol]uint32{}, firstUse[RouteProtocol]{}
	read := func(key string, p RouteProtocol) {
		preference := get(t, key, pointerTo(integer[uint32](0, maxPreference)))
		if preference == nil {
			return
		}
		preferences[p] = *preference
		if other, repeated := lines.repeats(p, t.lineOf(key)); repeated {
			t.fail(t.lineOf(key), fmt.Sprintf("protocol %d is also set by name on line %d", p, other), "keep one")
		}
	}
	for _, p := range routeProtocols {
		read(p.name, p.number)
	}
	for n := range math.MaxUint8 + 1 {
		if key := strconv.Itoa(n); t.has(key) {
			read(key, RouteProtocol(n))
		}
	}
	t.advice = "give the protocol's number, from 0 to 255, as `ip -N route` shows it"
	return preferences
}
