package e2e

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/gopacket/pcapgo"
	"github.com/vishvananda/netlink"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
	"ramify/pim/status"
	"ramify/pim/wire"
)

// rpExample returns the block of the manual's chapter that starts with a comment.
func rpExample(t *testing.T, comment string) string {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(testenv.Module(), "docs", "rp.md"))
	check(t, err)
	_, rest, found := strings.Cut(string(page), "```toml\n# "+comment)
	if !found {
		t.Fatalf("the manual has no example for %q", comment)
	}
	block, _, _ := strings.Cut(rest, "```")
	return "#" + block
}

// wantShown checks that a view has lines like the patterns.
func wantShown(t *testing.T, r *lab.Router, view string, patterns ...string) {
	t.Helper()
	table := ramify(t, append(strings.Fields("show "+view), "--socket", r.Socket)...)
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(table) {
			t.Errorf("show %s has no line like %s:\n%s", view, pattern, table)
		}
	}
}

func awaitRP(t *testing.T, group, rp netip.Addr, routers ...*lab.Router) {
	t.Helper()
	for _, r := range routers {
		labtest.AwaitRow(t, r, api.Choice(group), "the RP "+rp.String(), func(c status.Choice) bool { return c.RP == rp })
	}
}

func awaitBSR(t *testing.T, bsr netip.Addr, routers ...*lab.Router) {
	t.Helper()
	for _, r := range routers {
		labtest.AwaitRow(t, r, api.Zones, "the BSR "+bsr.String(), func(z status.Zone) bool { return z.BSR != nil && z.BSR.Address == bsr })
	}
}

// The network and the candidates are those of the manual, with short timers.
func TestRoutersLearnABidirRangeAndSurviveTheBSRAndTheRP(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l := routed(t, lab.Wire("a", "h1", "west"), lab.Wire("nw", "west", "north"), lab.Wire("sw", "west", "south"), lab.LAN("ns", "north", "south"),
			lab.Wire("ne", "north", "east"), lab.Wire("se", "south", "east"), lab.Wire("b", "east", "h2"))
		capture, group := labtest.Capture(t, l.Link("ns")), labtest.Group(f, 1)
		atNorth, atSouth := l.Node("north").Loopback(f), l.Node("south").Loopback(f)
		fit := strings.NewReplacer("10.255.0.3", atNorth.String(), "10.255.0.4", atSouth.String(), "239.0.0.0/8", []string{"239.0.0.0/8", "ff05::/16"}[f])
		start := func(name, rest string) *lab.Router {
			return labtest.Start(t, l.Node(name), l.Node(name).Interfaces()+"[bsr]\ninterval = 1\n"+fit.Replace(rest))
		}
		west, east, north, south := start("west", ""), start("east", ""), start("north", rpExample(t, "north")), start("south", rpExample(t, "south"))
		down, up := labtest.Sender(t, l.Node("h1"), group), labtest.Sender(t, l.Node("h2"), group)
		atH1, atH2 := labtest.Join(t, l.Node("h1"), group), labtest.Join(t, l.Node("h2"), group)
		settles := func(bsr, rp netip.Addr, routers ...*lab.Router) {
			t.Helper()
			awaitBSR(t, bsr, routers...)
			for _, r := range routers { // each has heard of every candidate from that BSR
				labtest.Await(t, "the RP-Set in "+r.Node.Name, func() bool {
					c, _ := lab.Find(r, api.Choice(group), func(status.Choice) bool { return true })
					return c.RP == rp && c.Ranges[0].From == bsr && len(c.Ranges) == len(routers)-2
				})
			}
			labtest.ExactlyOnce(t, down, atH2)
			labtest.ExactlyOnce(t, up, atH1)
		}
		settles(atNorth, atSouth, west, east, north, south)
		if f == inet.IPv4 {
			wantShown(t, east, "rp", `^239\.0\.0\.0/8 +bidir +10\.255\.0\.4 +bsr +10 +00:00:0\d +- +se `, ` +bsr +20 +00:00:0\d +worse-priority +ne `,
				`^232\.0\.0\.0/8 +ssm +- +default `, `\A(.*\n){4}ff3x::/32 +ssm .*\nff70::/12 +sparse +- +embedded .*\n\z`)
			wantShown(t, east, "rp 239.1.0.1", `^239\.1\.0\.1 is bidir with the RP 10\.255\.0\.4: the lowest priority wins$`)
			wantShown(t, east, "rp ff7e:140:2001:db8::9", `is sparse with the RP 2001:db8::1: `, `^2001:db8::1 is unreachable: no route$`)
			wantShown(t, east, "rp 238.1.1.1", `is not routed: no range covers it$`)
			wantShown(t, south, "bsr", `^ipv4 +candidate +10\.255\.0\.3 +100 +30 .* ns `, `^ipv6 +accept-any `, `loses to a higher priority$`, ` bidir +10 +advertised `)
			wantShown(t, north, "bsr", `^ipv4 +elected `, `^ipv4 +10\.255\.0\.4 +239\.0\.0\.0/8 +bidir +10 +received `)
		}

		first, stop := down.Sent(), down.Stream(10*tick)
		north.Kill()
		settles(atSouth, atSouth, west, east, south)
		stop()
		check(t, atH2.Probe(down))
		if got := atH2.FinalTally(down, first, down.Sent()-1); got.Lost+got.Doubled > 0 {
			t.Errorf("while the BSR was replaced: %v", got)
		}

		check(t, north.Restart())
		settles(atNorth, atSouth, west, east, north, south)
		south.Kill()
		settles(atNorth, atNorth, west, east, north)

		check(t, south.Restart())
		settles(atNorth, atSouth, west, east, north, south)
		check(t, south.Stop())
		settles(atNorth, atNorth, west, east, north)

		frames := labtest.SentBy(capture, l.Link("ns").Ports...)
		labtest.Faultless(t, frames)
		seen := labtest.Tshark(t, frames, "-Y", "pim.type == 8", "-T", "fields", "-e", "pim.priority", "-e", "pim.holdtime", "-e", "pim.group_addr.flags.b")
		if !slices.Contains(seen, "10\t3\t1") || !slices.Contains(seen, "10\t0\t1") {
			t.Errorf("tshark should see south's advertisement and goodbye, and saw %q", slices.Compact(seen))
		}
	})
}

// pimFrame is a message from a port that runs no router.
func pimFrame(from *lab.Port, source, to netip.Addr, mac inet.MAC, m wire.Message) []byte {
	payload := wire.Marshal(m, source, to)
	header := inet.Datagram{Source: source, Destination: to, Protocol: inet.PIM, TTL: 1}
	etherType := []string{"\x08\x00", "\x86\xdd"}[inet.FamilyOf(to)]
	return slices.Concat(mac[:], from.MAC[:], []byte(etherType), header.Header(len(payload)), payload)
}

func sayHello(t *testing.T, from *lab.Port, source netip.Addr, to *lab.Router) {
	t.Helper()
	all := wire.AllRouters(source)
	labtest.Await(t, "a neighbor", func() bool {
		check(t, from.Inject(pimFrame(from, source, all, inet.GroupMAC(all), &wire.Hello{Bidir: true, Holdtime: new(wire.HoldForever)})))
		_, found := lab.Find(to, api.Neighbors, func(n status.Neighbor) bool { return n.Address == source })
		return found
	})
}

func TestAUnicastBootstrapIsTakenAndPassedToANewNeighbor(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, group := single(t), labtest.Group(f, 1)
		r := labtest.StartAll(t, l, "", "r1")["r1"]
		old, fresh, self := l.Node("h1").Port("a"), l.Node("h2").Port("b"), l.Node("r1").Port("a")
		capture, err := fresh.Capture()
		check(t, err)
		sayHello(t, old, old.Primary(f), r)
		ranges := []wire.Range{{Group: wire.Group{Prefix: hostPrefix(group), Bidir: true}, RPCount: 1, RPs: []wire.RP{{Addr: old.Addr(f), Holdtime: 150}}}}
		check(t, old.Inject(pimFrame(old, old.Primary(f), self.Primary(f), self.MAC, &wire.Bootstrap{BSR: old.Addr(f), Ranges: ranges})))
		awaitRP(t, group, old.Addr(f), r)

		sayHello(t, fresh, fresh.Primary(f), r)
		for _, mac := range []inet.MAC{inet.GroupMAC(wire.AllRouters(group)), fresh.MAC} {
			labtest.Await(t, fmt.Sprintf("a Bootstrap to %x", mac), func() bool {
				return slices.ContainsFunc(capture.Frames(), func(frame lab.Frame) bool {
					m, ok := pimIn(frame).(*wire.Bootstrap)
					return ok && inet.MAC(frame.Bytes) == mac && m.NoForward && m.Ranges[0].RPs[0] == ranges[0].RPs[0]
				})
			})
		}
	})
}

func TestTheCapturedBootstrapsGiveTheRPSetThatTsharkShows(t *testing.T) {
	t.Parallel()
	file, err := os.ReadFile(testenv.Capture(t, "tcpdump/PIMv2_bootstrap.pcap"))
	check(t, err)
	reader, err := pcapgo.NewReader(bytes.NewReader(file))
	check(t, err)
	var frames []lab.Frame
	for data, _, err := reader.ReadPacketData(); err == nil; data, _, err = reader.ReadPacketData() {
		frames = append(frames, lab.Frame{Bytes: data})
	}
	frames = slices.DeleteFunc(frames, func(f lab.Frame) bool { return pimIn(f).Type() != wire.TypeBootstrap })
	shown := labtest.Tshark(t, frames, "-T", "fields", "-E", "separator= ", "-e", "ip.src", "-e", "pim.bsr", "-e", "pim.hash_mask_len",
		"-e", "pim.group", "-e", "pim.mask_len", "-e", "pim.rp", "-e", "pim.priority", "-e", "pim.holdtime")
	fields := strings.Fields(shown[len(shown)-1])
	sender, bsr := netip.MustParseAddr(fields[0]), netip.MustParseAddr(fields[1])

	// The sender is put on the link, as the way to the BSR.
	l := single(t)
	node, peer := l.Node("r1"), l.Node("h1").Port("a")
	check(t, node.Netlink.RouteAdd(&netlink.Route{
		Dst: netlink.NewIPNet(bsr.AsSlice()), Gw: sender.AsSlice(), LinkIndex: node.Port("a").Index, Flags: int(netlink.FLAG_ONLINK),
	}))
	r := labtest.StartAll(t, l, "", "r1")["r1"]
	sayHello(t, peer, sender, r)
	for _, frame := range frames {
		check(t, peer.Inject(frame.Bytes))
	}
	labtest.Await(t, "the Bootstraps", func() bool { return labtest.Counters(t, r, "a").Control.Received["bootstrap"] == uint64(len(frames)) })

	var got, want []string
	group, _, _ := strings.Cut(fields[3], ",")
	for i, rp := range strings.Split(fields[5], ",") {
		want = append(want, fmt.Sprintf("%s/%s sparse %s priority %s from %v", group, fields[4], rp, strings.Split(fields[6], ",")[i], bsr))
	}
	for _, m := range lab.Show(r, api.Ranges) {
		if m.Origin == "bsr" {
			got = append(got, fmt.Sprintf("%v %s %v priority %d from %v", m.Groups, m.Mode, m.RP, *m.Priority, m.From))
			if holdtime, _ := strconv.ParseFloat(strings.Split(fields[7], ",")[0], 64); float64(m.Expires) > holdtime || float64(m.Expires) < holdtime-60 {
				t.Errorf("%v expires in %v s, of %v", m.RP, m.Expires, holdtime)
			}
		}
	}
	slices.Sort(got)
	if mask := lab.Show(r, api.Zones)[inet.IPv4].BSR.HashMask; len(want) != 2 || !slices.Equal(got, want) || fmt.Sprint(mask) != fields[2] {
		t.Errorf("it has %q and a hash mask of %d; tshark shows %q and %s", got, mask, want, fields[2])
	}
}
