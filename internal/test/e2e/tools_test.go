package e2e

import (
	"bytes"
	"net/netip"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/gopacket/layers"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
)

func TestIperfAsSenderAndReceiver(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		iperf, l, group := testenv.Tool(t, "iperf"), chain(t), labtest.Group(f, 1)
		routers := labtest.StartAll(t, l, bidirAt(l.Node("r1"), f), "r1", "r2", "r3")
		common := []string{"-u", "-l", "1200"}
		if f == inet.IPv6 {
			common = append(common, "-V")
		}
		server, err := l.Node("h2").Start(exec.Command(iperf, append(common, "-s", "-w", "2M", "-B", group.String()+"%d")...))
		check(t, err)
		defer func() { t.Logf("iperf's server says:\n%s", server.Log()) }()
		labtest.Await(t, "the tree", func() bool { return sendsTo(routers["r1"], group, "b") && sendsTo(routers["r3"], group, "d") })
		labtest.AwaitDF(t, f, l.Node("r1").Port("a"), routers["r1"])
		_, err = l.Node("h1").Run(iperf, append(common, "-c", group.String()+"%a", "-T", "8", "-b", "10M", "-t", "1")...)
		check(t, err)

		var report []string
		labtest.Await(t, "iperf's report", func() bool {
			report = regexp.MustCompile(`(\d+)/ *(\d+) \(`).FindStringSubmatch(server.Log())
			return report != nil
		})
		if total, _ := strconv.Atoi(report[2]); report[1] != "0" || total < 500 || strings.Contains(server.Log(), "out-of-order") {
			t.Error("datagrams were lost, doubled or reordered")
		}
	})
}

func TestThePGMCaptureComesOutIdentical(t *testing.T) {
	t.Parallel()
	const pgm layers.IPProtocol = 113
	ipOf := func(f lab.Frame) *layers.IPv4 {
		if ip, ok := f.Packet().NetworkLayer().(*layers.IPv4); ok && ip.Protocol == pgm {
			return ip
		}
		return nil
	}
	frames := labtest.ReadCapture(t, "tcpdump/pgm_zmtp1.pcap")
	var want [][]byte
	var group netip.Addr
	expiring := uint64(0)
	for _, f := range frames {
		if ip := ipOf(f); ip.DstIP.IsMulticast() && ip.TTL > 1 {
			want, group = append(want, ip.Payload), netip.AddrFrom4([4]byte(ip.DstIP))
		} else if ip.DstIP.IsMulticast() {
			expiring++
		}
	}
	if expiring != 1 {
		t.Fatalf("the capture has %d multicast packets with a TTL of 1", expiring)
	}

	l := chain(t)
	routers := labtest.StartAll(t, l, bidirAt(l.Node("r2"), inet.IPv4), "r1", "r2", "r3")
	s, r := labtest.Sender(t, l.Node("h1"), group), labtest.Join(t, l.Node("h2"), group)
	check(t, r.Probe(s))
	capture, err := l.Node("h2").Port("d").Capture()
	check(t, err)
	for _, f := range frames {
		check(t, l.Node("h1").Port("a").Inject(f.Bytes))
	}
	behind := s.Sent()
	check(t, s.Send(1))
	labtest.Await(t, "the datagram behind the replay", func() bool {
		return slices.ContainsFunc(capture.Frames(), func(f lab.Frame) bool { n, ok := labtest.Datagram(f, s); return ok && n == behind })
	})

	payloads := func() (got [][]byte) {
		for _, f := range capture.Frames() {
			if ip := ipOf(f); ip != nil {
				got = append(got, ip.Payload)
			}
		}
		return got
	}
	got := payloads()
	if labtest.Offload { // the replay is a new flow, so it starts on the workers and is overtaken
		labtest.Await(t, "the whole replay", func() bool { got = payloads(); return len(got) >= len(want) })
		slices.SortFunc(got, bytes.Compare)
		slices.SortFunc(want, bytes.Compare)
	}
	if t.Logf("%d of %d packets are routable multicast", len(want), len(frames)); !slices.EqualFunc(got, want, bytes.Equal) {
		t.Errorf("%d payloads came out, and they differ from those", len(got))
	}
	if n := labtest.Counters(t, routers["r1"], "a").Drops["ttl_expired"]; n != expiring {
		t.Errorf("ttl_expired is %d", n)
	}
}
