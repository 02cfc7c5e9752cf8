package sim

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim"
)

// An outage is what a stream suffers at one host. A datagram counts as looped if it has
// crossed any segment twice.
type outage struct {
	lost, looped time.Duration
	over         bool // the last datagram came once
}

func (d *Delivery) looped() bool {
	for _, copies := range d.Copies {
		if copies > 1 {
			return true
		}
	}
	return d.Looped
}

func (o outage) String() string {
	return fmt.Sprintf("lost %v, looped %v, over %t", o.lost, o.looped, o.over)
}

func (n *Network) outage(from *Host, group netip.Addr, to *Host, d time.Duration) (o outage) {
	const period = 10 * time.Millisecond
	for range d / period {
		delivery := from.Send(group)
		n.Run(period)
		looped := delivery.looped()
		if o.over = !looped && delivery.Copies[to.Segment] > 0; looped {
			o.looped += period
		} else if !o.over {
			o.lost += period
		}
	}
	return o
}

// The networks of the outages. In each, src sends to h.
const (
	twins   = "router root top core; router r1 core lan; router r2 core lan; host src top; host h lan;"
	diamond = "router root top left right; router r1 left lan; router r2 right lan; host src top; host h lan;"
	inLine  = "router r1 top a; router r2 a b; router r3 b lan; host src top; host h lan;"
	// y has a slow link to r1, and so goes round by x.
	roundabout = "router root top core; router r1 core lan; router x lan side; router y side lan:100 far; host src top; host h far;"

	rooted  = "range A MODE loopback root;"
	fast    = "bfd lan 20ms 5ms;"
	running = "start; join h A1; run 20s; flows 5s 1s 20ms;"
)

// outages are scripts at default timers. "flows TIME LOSS LOOP" is the expectation of
// that stream.
var outages = []struct{ name, modes, script string }{
	{"the better router's port forwards late", "bidir ssbidir", twins + rooted + "block r2 lan;" + running + "heal; flows 40s 500ms 100ms; expect df A lan r2"},
	{"the worse one's does", "bidir", twins + rooted + "block r1 lan;" + running + "heal; flows 40s 500ms 100ms; expect df A lan r2"},
	{"the ring of a late port has no shared link", "bidir", diamond + rooted + "block r2 lan;" + running + "heal; flows 40s 500ms 100ms; expect df A lan r2"},
	{"a partition heals", "bidir", twins + rooted + running + "block r1 lan; run 130s; heal; flows 70s 500ms 100ms"},
	{"an election's messages are lost", "bidir", twins + rooted + "lose r1 lan offer winner; lose r2 lan offer winner; start; join h A1; run 2s; heal; flows 70s 500ms 100ms"},
	{"the better router is not heard", "bidir", twins + rooted + "deafen r1 lan; start; join h A1; run 2s; flows 200s 1s 100ms; heal; flows 70s 100ms 0s; expect df A lan r2"},
	{"the worse one is not heard", "bidir", twins + rooted + "deafen r2 lan; start; join h A1; run 2s; flows 200s 1s 100ms"},
	{"the DF hangs while a better router offers", "bidir", twins + rooted + running + "hang r2; cost r1 core 1; reroute; flows 10s 0s 0s; resume r2; flows 5s 100ms 0s; expect df A lan r1"},
	{"the RPA changes one router at a time", "bidir", twins + rooted + running +
		"configure r1 A bidir r1; flows 60s 0s 1s; expect rival lan r1 r2; configure r2 A bidir r1; configure root A bidir r1; flows 10s 3s 1s; expect rival lan r1 none"},
	{"the DF's mode changes last", "bidir", twins + rooted + running + "cost r1 core 1; reroute; run 5s; mode r2 A sparse; flows 60s 0s 0s; " +
		"expect rival lan r1 none; mode r1 A sparse; mode root A sparse; flows 10s 1s 20ms"},
	{"a router comes with another mode", "bidir", twins + rooted + running + "stop r2; run 5s; mode r2 A sparse; start r2; flows 60s 1s 1s; " +
		"expect rival lan r1 r2; mode r1 A sparse; mode root A sparse; flows 10s 3s 1s"},
	{"a host route leads off the RPA's link", "bidir", "router r1 core side; router r2 core side; host src side; host h core; " +
		"range A bidir phantom core; misroute r2 A side r1; start; run 2s; flows 300s 0s 0s"},
	{"every route has one metric", "bidir ssbidir", roundabout + rooted + "flat metrics;" + running + "flows 200s 0s 0s"},
	{"the routes still lead to a root that has stopped", "bidir", "router root lan; router x lan side; router y side lan:100; host src side; host h side; host g lan;" + rooted +
		"join g A1;" + running + "stop root; flows 60s 0s 100ms; start root; flows 5s 0s 0s; expect src sends A1 over side lan"},
	{"a port forwards late, with nobody else there", "bidir sparse", inLine + "range A MODE loopback r1; block r3 lan; start; join h A1; run 10s; heal; flows 10s 3s 0s"},
	{"an Assert goes by address", "sparse ssm dense bidir-ump", roundabout + "host g lan;" + rooted + "flat metrics; start; join g A1 only src; join h A1 only src; run 20s; flows 5s 100ms 50ms; flows 400s 100ms 50ms"},
	{"a forwarder's port is late", "sparse ssm dense bidir-ump", twins + rooted + "block r2 lan; start; join h A1 only src; run 20s; flows 5s 1s 20ms; heal; flows 140s 500ms 100ms"},
	{"forwarders were partitioned", "sparse ssm dense bidir-ump", twins + rooted + "start; join h A1 only src; run 20s; flows 5s 1s 20ms; block r1 lan; flows 130s 3s 0s; heal; flows 140s 500ms 100ms"},
	{"an AssertCancel is lost", "dense", diamond + rooted + running + "lose r2 lan assert; down r2 right; run 500ms; heal; flows 10s 1s 20ms"},
	{"a static RP crashes", "sparse", inLine + "range A MODE loopback r3;" + running + "kill r3; run 1s; start r3; flows 20s 2s 0s"},
	{"the first member comes after a Register-Stop", "sparse bidir-ump", inLine + "range A bidir-ump loopback r3; mode r2 A sparse; mode r1 A MODE; start; run 10s; " +
		"expect src sends A1 over top; run 20s; join h A1; flows 5s 100ms 0s"},
	{"the forwarder is stopped and started", "bidir ssbidir sparse bidir-ump", twins + rooted + running + "resign r2; flows 2s 50ms 0s; start r2; flows 10s 50ms 20ms"},
	{"the only router restarts", "bidir sparse", inLine + "range A MODE loopback r1;" + running + "kill r3; start r3; flows 10s 2s 0s"},
	{"a transit router restarts under a BSR", "bidir sparse", inLine + "range A MODE learned r1 r1; start; join h A1; run 200s; flows 5s 0s 0s; stop r2; run 1s; start r2; flows 10s 3s 0s"},
	{"a static RP restarts", "sparse", inLine + "range A MODE loopback r3;" + running + "stop r3; run 1s; start r3; flows 20s 4s 0s"},
	{"the learned RP goes", "sparse", "router r1 top a x; router r2 a y lan; router rp x y; host src top; host h lan; range A MODE learned rp r1; " +
		"start; join h A1; run 200s; flows 5s 20ms 20ms; stop rp; reroute; flows 500s 0s 0s"},
	{"a Join comes before its mapping", "sparse bidir", inLine + "range A MODE loopback r1; unconfigure r2 A; start; join h A1; run 20s; configure r2 A MODE r1; flows 10s 1s 0s"},
	{"a mode changes from the bottom up", "bidir", inLine + "range A MODE loopback r1;" + running + "mode r3 A sparse; run 5s; mode r2 A sparse; run 5s; mode r1 A sparse; flows 10s 1s 0s"},
	{"a neighbour's Joins have a short holdtime", "bidir sparse", "router root top lan; router r1 lan a; router r2 lan b; host src top; host h a; host g b;" + rooted +
		"refresh r2 lan 2s; join g A1;" + running + "kill r2; flows 120s 0s 0s"},
	{"a boundary is lifted from the hosts", "bidir sparse", inLine + "range A MODE loopback r1; bound r3 lan A; start; join h A1; run 40s; bound r3 lan; flows 10s 3s 0s"},
	{"it is lifted from a router below", "bidir sparse", inLine + "range A MODE loopback r1; bound r2 b A; start; join h A1; run 40s; bound r2 b; flows 10s 3s 0s"},
	{"it is lifted from one above", "bidir sparse", inLine + "range A MODE loopback r1; bound r2 a A; start; join h A1; run 40s; bound r2 a; flows 10s 3s 0s"},
	{"the forwarder crashes under BFD", "bidir ssbidir sparse bidir-ump", twins + rooted + fast + running + "kill r2; flows 5s 100ms 0s; start r2; flows 10s 100ms 20ms; kill r2; flows 5s 100ms 0s"},
	{"BFD sees a partition end", "bidir sparse", inLine + "range A MODE loopback r1; bfd b 20ms 5ms;" + running + "block r2 b; run 7s; heal; flows 5s 2s 0s"},
	{"BFD is turned off, and outlasts a hang", "bidir sparse", twins + rooted + fast + running + "hang r2; flows 5s 0s 0s; resume r2; bfd lan 0s 5ms; flows 5s 0s 0s"},
	{"the DR loses its uplink", "sparse bidir-ump", twins + rooted + running + "down r2 core; flows 10s 3s 0s; up r2 core; flows 10s 3s 20ms"},
}

func TestOutagesAreBounded(t *testing.T) {
	const seeds = 6
	for _, o := range outages {
		for mode := range strings.FieldsSeq(o.modes) {
			t.Run(o.name+"/"+mode, func(t *testing.T) {
				var text strings.Builder
				for line := range strings.SplitSeq(strings.ReplaceAll(o.script, "MODE", mode), ";") {
					if w := strings.Fields(line); len(w) > 0 && w[0] == "flows" {
						line = fmt.Sprintf("expect src streams A1 to h for %s losing %s looping %s", w[1], w[2], w[3])
					}
					text.WriteString(line + "\n")
				}
				for seed := range uint64(seeds) {
					family := inet.Family(seed % 2)
					if mode == "bidir-ump" {
						family = inet.IPv4
					}
					play(t, New(family, seed), text.String())
				}
			})
		}
	}
}

// A host sends with the address of a source elsewhere, so that every packet is a stray.
func TestForgedDataStopsNoDF(t *testing.T) {
	n := New(inet.IPv4, 1)
	play(t, n, strings.ReplaceAll(twins+"host forger lan; range A bidir loopback root; start; join h A1; run 20s; expect df A lan r2", ";", "\n"))
	src, h, forger, messages := n.Hosts[0], n.Hosts[1], n.Hosts[2], 0
	forger.Addr, n.Observe = src.Addr, func(_ string, _ *Segment, p pim.Packet) {
		if p.Protocol == pim.PIM {
			messages++
		}
	}
	const seconds = 20
	for range 100 * seconds {
		forger.Send(n.Group(0, 1))
		if o := n.outage(src, n.Group(0, 1), h, 10*time.Millisecond); !o.over {
			t.Fatalf("at %v: %+v", n.Now(), o)
		}
	}
	if messages < seconds || messages > 3*3*(seconds+5) { // three a second on each link, after the first burst
		t.Errorf("the routers sent %d messages", messages)
	}
}

func TestRandomNetworksWithFlatMetrics(t *testing.T) {
	forSomeSeeds(t, 0.3, func(t *testing.T, n *Network) (delivered int) {
		t.Helper()
		grow(n, 2+n.Rand.IntN(9))
		group, rpa := n.Group(0, 1), randomRPA(n)
		addRanges(n, pim.Range{Groups: n.Groups(0), Mode: pim.Bidir, RP: rpa})
		n.Skew = flatten
		n.Start()
		shake(n, func() { pick(n, n.Hosts).Listen(group, AnySource()) })
		for _, source := range n.Hosts {
			for _, h := range n.Hosts {
				if !h.Filter(group).Any() || branchless(source.Segment, rpa) || branchless(h.Segment, rpa) {
					continue
				}
				if delivered++; !n.outage(source, group, h, 10*time.Millisecond).over {
					t.Errorf("%s does not reach %s once", source.Name, h.Name)
				}
			}
		}
		return delivered
	})
}

// branchless reports whether no router of a segment has a route to an address.
func branchless(s *Segment, to netip.Addr) bool {
	for _, p := range s.Ports {
		if p.Live() && p.Router.Route(to).Interface != "" {
			return false
		}
	}
	return true
}
