package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
	"ramify/pim/wire"
	"ramify/ring"
)

func staticRoute(group netip.Addr, from string, to ...string) string {
	return fmt.Sprintf("[[route]]\ngroup = %q\nfrom = %q\nto = [\"%s\"]\n", group, from, strings.Join(to, `", "`))
}

func hasXDP(t *testing.T, p *lab.Port) bool {
	t.Helper()
	device, err := p.Node.Netlink.LinkByIndex(p.Index)
	check(t, err)
	return device.Attrs().Xdp != nil && device.Attrs().Xdp.Attached
}

func TestAStaticRouteAndTheTTLCounter(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, group := single(t), labtest.Group(f, 1)
		r := labtest.Start(t, l.Node("r1"), staticRoute(group, "a", "b"))
		s, at := labtest.Sender(t, l.Node("h1"), group), labtest.Join(t, l.Node("h2"), group)
		labtest.ExactlyOnce(t, s, at)

		check(t, s.SetTTL(1))
		check(t, s.Send(7))
		check(t, labtest.Sender(t, l.Node("h1"), labtest.Group(f, 2)).Send(5))
		check(t, labtest.Sender(t, l.Node("h2"), group).Send(3))
		labtest.Await(t, "each drop under its name", func() bool {
			a, b := labtest.Counters(t, r, "a").Drops, labtest.Counters(t, r, "b").Drops
			return a["ttl_expired"] == 7 && a["no_route"] == 5 && b["wrong_interface"] == 3
		})
	})
}

func TestNoProgramStaysBehindAndARestartWorks(t *testing.T) {
	t.Parallel()
	l, group := single(t), labtest.Group(inet.IPv4, 1)
	r := labtest.Start(t, l.Node("r1"), staticRoute(group, "a", "b"))
	s, at, port := labtest.Sender(t, l.Node("h1"), group), labtest.Join(t, l.Node("h2"), group), l.Node("r1").Port("a")
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM, syscall.SIGINT, syscall.SIGKILL} {
		labtest.ExactlyOnce(t, s, at)
		if !hasXDP(t, port) {
			t.Fatal("a running router has no XDP program")
		}
		check(t, r.Signal(signal))
		if err := r.Wait(lab.Patience); (err == nil) == (signal == syscall.SIGKILL) {
			t.Errorf("after %v it ended with %v", signal, err)
		}
		if hasXDP(t, port) {
			t.Errorf("the program stayed after %v", signal)
		}
		check(t, r.Restart())
	}
	labtest.ExactlyOnce(t, s, at)
}

// failsWith requires that a command ends with an error and one line.
func failsWith(t *testing.T, n *lab.Node, cmd *exec.Cmd, line string) {
	t.Helper()
	p, err := n.Start(cmd)
	check(t, err)
	if err := p.Wait(lab.Patience); !p.Crashed() || p.Log() != line+"\n" {
		t.Errorf("it ended with %v and said %q, not %q", err, p.Log(), line)
	}
}

func TestWhatPreventsAStartGetsOneLine(t *testing.T) {
	t.Parallel()
	l := single(t)
	n := l.Node("r1")
	r := labtest.Start(t, n, n.Interfaces())
	failsWith(t, n, r.Command(), "ramify: control socket "+r.Socket+": another router is listening there; choose another --socket")
	second := r.Command()
	second.Args[len(second.Args)-1] += "2"
	failsWith(t, n, second, "ramify: a: already has an XDP program; stop its owner, perhaps another ramify")
	if len(lab.Show(r, api.Interfaces)) != 2 || !hasXDP(t, n.Port("a")) {
		t.Error("the attempts harmed the running router")
	}
	check(t, r.Stop())

	check(t, os.Chmod(l.Dir, 0o755))
	nobody := r.Command()
	nobody.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	failsWith(t, n, nobody, "ramify: not permitted to attach to interfaces; run as root or grant CAP_NET_ADMIN, CAP_NET_RAW, CAP_BPF")

	var squatter *ring.Socket
	check(t, lab.Await("the queue", func() bool {
		return n.Do(func() (err error) {
			squatter, err = ring.Open(n.Port("a").Index, 0, false, ring.Config{FrameSize: 2048, RX: 64, TX: 64})
			return err
		}) == nil
	}))
	defer squatter.Close()
	failsWith(t, n, r.Command(), "ramify: a queue 0: already bound by another AF_XDP socket; stop the program that holds it")
}

func TestAnInterfaceMayComeLateAndBeRecreated(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, group := single(t), labtest.Group(f, 1)
		check(t, l.Link("b").Unplug())
		r := labtest.StartAll(t, l, bidirAt(l.Node("r1"), f), "r1")["r1"]
		s := labtest.Sender(t, l.Node("h1"), group)
		for range 2 {
			labtest.AwaitRow(t, r, api.Interfaces, "b absent", func(i api.Interface) bool { return i.Name == "b" && i.State == api.Absent })
			check(t, l.Link("b").Plug())
			labtest.AwaitDF(t, f, l.Node("r1").Port("b"), r)
			at := labtest.Join(t, l.Node("h2"), group)
			labtest.ExactlyOnce(t, s, at)
			at.Leave()
			check(t, l.Link("b").Unplug())
		}
		if sent := labtest.Counters(t, r, "b").TXPackets; sent < 200 {
			t.Errorf("the counters lost a device's share: %d packets", sent)
		}
	})
}

func TestMoreThan32Interfaces(t *testing.T) {
	const hosts = 40
	var plans []lab.Plan
	for i := range hosts {
		plans = append(plans, lab.Wire(fmt.Sprint("l", i), "r1", fmt.Sprint("h", i)))
	}
	l, group := labtest.Build(t, plans...), labtest.Group(inet.IPv4, 1)
	check(t, l.Node("r1").Forward())
	labtest.StartAll(t, l, bidirAt(l.Node("r1"), inet.IPv4), "r1")
	var receivers []*lab.Receiver
	for _, host := range l.Nodes[2:] {
		receivers = append(receivers, labtest.Join(t, host, group))
	}
	labtest.ExactlyOnce(t, labtest.Sender(t, l.Node("h0"), group), receivers...)
}

// controlFrame wraps an IPv4 payload as a link's routers would get it from a port.
func controlFrame(t *testing.T, from *lab.Port, protocol inet.Protocol, to netip.Addr, payload []byte) []byte {
	t.Helper()
	mac, frame := inet.GroupMAC(to), gopacket.NewSerializeBuffer()
	check(t, gopacket.SerializeLayers(frame, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		&layers.Ethernet{SrcMAC: from.MAC[:], DstMAC: mac[:], EthernetType: layers.EthernetTypeIPv4},
		&layers.IPv4{Version: 4, TTL: 1, Protocol: layers.IPProtocol(protocol), SrcIP: from.Addr(inet.IPv4).AsSlice(), DstIP: to.AsSlice()},
		gopacket.Payload(payload)))
	return frame.Bytes()
}

func TestMalformedPacketsAreCountedAndChangeNothing(t *testing.T) {
	t.Parallel()
	l, group := single(t), labtest.Group(inet.IPv4, 1)
	r := labtest.StartAll(t, l, bidirAt(l.Node("r1"), inet.IPv4), "r1")["r1"]
	s, at, host := labtest.Sender(t, l.Node("h1"), group), labtest.Join(t, l.Node("h2"), group), l.Node("h2").Port("b")
	labtest.ExactlyOnce(t, s, at)

	from := host.Addr(inet.IPv4)
	all := wire.AllRouters(from)
	hello := wire.Marshal(&wire.Hello{DRPriority: new(uint32(9))}, from, all)
	corrupt := func(b []byte, at int) []byte { b = slices.Clone(b); b[at] ^= 1; return b }
	good := controlFrame(t, host, inet.PIM, all, hello)
	const each = 50
	for range each {
		check(t, host.Inject(
			controlFrame(t, host, inet.PIM, all, corrupt(hello, 8)),
			corrupt(good, 14+10), // the IP checksum
			controlFrame(t, host, inet.PIM, all, hello[:3]),
			good[:14+20+2],
			controlFrame(t, host, inet.IGMP, group, []byte{0x17, 0, 0}),
			corrupt(good, 5))) // the MAC
	}
	want := map[string]uint64{"bad_checksum": 2 * each, "malformed": 3 * each, "bad_mac": each}
	err := lab.Await("the counters", func() bool { return cmp.Equal(labtest.Counters(t, r, "b").Control.Refused, want) })
	if err != nil {
		t.Errorf("refused %v, not %v", labtest.Counters(t, r, "b").Control.Refused, want)
	}
	if neighbors := lab.Show(r, api.Neighbors); len(neighbors) > 0 {
		t.Errorf("they made neighbors: %+v", neighbors)
	}
	if lines := strings.Count(r.Log(), "refused a message"); lines == 0 || lines > len(want) {
		t.Errorf("%d lines were logged", lines)
	}
	labtest.ExactlyOnce(t, s, at)

	check(t, host.Inject(good))
	labtest.AwaitRow(t, r, api.Neighbors, "the sender of the one good Hello", func(n status.Neighbor) bool { return n.Address == from })
}

func TestAReloadAppliesAGoodFileAndRefusesABadOne(t *testing.T) {
	t.Parallel()
	l := single(t)
	old, added := labtest.Group(inet.IPv4, 1), labtest.Group(inet.IPv6, 1)
	config := l.Node("r1").Interfaces() + bidirAt(l.Node("r1"), inet.IPv4)
	r := labtest.Start(t, l.Node("r1"), config)
	s, at := labtest.Sender(t, l.Node("h1"), old), labtest.Join(t, l.Node("h2"), old)
	check(t, at.Probe(s))
	first, stop := s.Sent(), s.Stream(tick)

	check(t, r.Reload("[[range]]\ngroups = 1\n"))
	labtest.Await(t, "the refusal", func() bool { return strings.Contains(r.Log(), "reload refused") })
	check(t, r.Reload(config+bidirAt(l.Node("r1"), inet.IPv6)))
	labtest.ExactlyOnce(t, labtest.Sender(t, l.Node("h1"), added), labtest.Join(t, l.Node("h2"), added))

	stop()
	check(t, at.Probe(s))
	if got := at.FinalTally(s, first, s.Sent()-1); got.Lost+got.Doubled > 0 {
		t.Errorf("the flow that was not touched: %v", got)
	}
}
