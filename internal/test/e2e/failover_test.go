package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
	"ramify/pim/status"
	"ramify/pim/wire"
)

// tick is the period of the tests' streams.
const tick = time.Millisecond

// A contest is the diamond with traffic on it. r2 and r3 have equal metrics, so
// r3 starts as the LAN's DF, by its address.
type contest struct {
	*lab.Lab
	r2, r3   *lab.Router
	down, up *lab.Sender
	atH2     *lab.Receiver
	atH1     *lab.Receiver
}

func startContest(t *testing.T, l *lab.Lab, f inet.Family) *contest {
	t.Helper()
	routers, group := labtest.StartAll(t, l, bidirAt(l.Node("r1"), f), "r1", "r2", "r3"), labtest.Group(f, 1)
	c := &contest{
		Lab: l, r2: routers["r2"], r3: routers["r3"],
		down: labtest.Sender(t, l.Node("h1"), group), up: labtest.Sender(t, l.Node("h2"), group),
		atH1: labtest.Join(t, l.Node("h1"), group), atH2: labtest.Join(t, l.Node("h2"), group),
	}
	c.awaitDF(t, f, c.r3)
	return c
}

func (c *contest) awaitDF(t *testing.T, f inet.Family, df *lab.Router) {
	t.Helper()
	running := slices.DeleteFunc([]*lab.Router{c.r2, c.r3}, func(r *lab.Router) bool { return !r.Running() })
	labtest.AwaitDF(t, f, df.Node.Port("lan"), running...)
	labtest.ExactlyOnce(t, c.down, c.atH2)
	labtest.ExactlyOnce(t, c.up, c.atH1)
}

func TestTheDFFollowsAMetricChange(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		c := startContest(t, routed(t, diamond()...), f)
		capture, rpa, via := labtest.Capture(t, c.Link("lan")), hostPrefix(c.Node("r1").Loopback(f)), c.Node("r1").Port("left")
		for _, step := range []struct {
			change   func() error
			from, to *lab.Router
		}{
			{func() error { return c.Node("r2").AddRoute(rpa, via, 5) }, c.r3, c.r2},
			{func() error { return c.Node("r2").DeleteRoute(rpa, via, 5) }, c.r2, c.r3},
		} {
			before, changed := len(capture.Frames()), time.Now()
			stopDown, stopUp := c.down.Stream(tick/5), c.up.Stream(tick/5)
			check(t, step.change())
			labtest.AwaitDF(t, f, step.to.Node.Port("lan"), c.r2, c.r3)
			ahead := c.down.Sent() + 500
			labtest.Await(t, "the stream from the new DF", func() bool { return c.atH2.Hears(c.down, ahead) })
			stopDown()
			stopUp()
			t.Logf("the stream paused for %v", c.atH2.LongestGap(c.down, changed))
			checkSilentAfterPass(t, capture.Frames()[before:], step.from.Node.Port("lan"), c.down)
			c.awaitDF(t, f, step.to)
		}
		for _, got := range []lab.Tally{c.atH2.Tally(c.down, 0, c.down.Sent()), c.atH1.Tally(c.up, 0, c.up.Sent())} {
			if got.Doubled > 0 {
				t.Errorf("over both handovers: %v", got)
			}
		}
	})
}

func checkSilentAfterPass(t *testing.T, frames []lab.Frame, old *lab.Port, s *lab.Sender) {
	t.Helper()
	passed, forwarded := false, 0
	for _, f := range frames {
		if !f.SentBy(old) {
			continue
		}
		if e, ok := pimIn(f).(*wire.Election); ok && e.Subtype == wire.Pass {
			passed = true
		}
		if n, ok := labtest.Datagram(f, s); ok {
			if forwarded++; passed {
				t.Fatalf("%s forwarded datagram %d after its Pass", old.Node.Name, n)
			}
		}
	}
	if !passed || forwarded == 0 {
		t.Errorf("%s should forward and then pass; it forwarded %d, and passed: %v", old.Node.Name, forwarded, passed)
	}
}

func TestTrafficReturnsAfterTheDFStops(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		c := startContest(t, routed(t, diamond()...), f)
		capture, stop, signalled := labtest.Capture(t, c.Link("lan")), c.down.Stream(tick), time.Now()
		labtest.Await(t, "the capture to begin", func() bool { return len(capture.Frames()) > 10 })
		check(t, c.r3.Stop())
		after := c.down.Sent()
		labtest.Await(t, "the stream to return", func() bool { return c.atH2.Hears(c.down, after) })
		checkSilentAfterPass(t, capture.Frames(), c.r3.Node.Port("lan"), c.down)
		t.Logf("at the stop the stream paused for %v", c.atH2.LongestGap(c.down, signalled))

		started := time.Now()
		check(t, c.r3.Restart())
		labtest.AwaitDF(t, f, c.r3.Node.Port("lan"), c.r2, c.r3)
		after = c.down.Sent()
		labtest.Await(t, "the stream to move", func() bool { return c.atH2.Hears(c.down, after) })
		stop()
		t.Logf("at the start, for %v", c.atH2.LongestGap(c.down, started))
		c.awaitDF(t, f, c.r3)
	})
}

func TestAKilledDFIsReplacedWhenItsHoldtimeEnds(t *testing.T) {
	l, f := routed(t, diamond()...), inet.IPv4
	routers := map[string]*lab.Router{}
	for _, name := range []string{"r1", "r2", "r3"} {
		routers[name] = labtest.Start(t, l.Node(name), l.Node(name).Interfaces(`hello_interval = "500ms"`)+bidirAt(l.Node("r1"), f))
	}
	labtest.AwaitDF(t, f, l.Node("r3").Port("lan"), routers["r2"], routers["r3"])
	s, r := labtest.Sender(t, l.Node("h1"), labtest.Group(f, 1)), labtest.Join(t, l.Node("h2"), labtest.Group(f, 1))
	labtest.ExactlyOnce(t, s, r)
	first, stop, killed := s.Sent(), s.Stream(tick), time.Now()
	routers["r3"].Kill()
	after := s.Sent()
	labtest.Await(t, "the stream to return", func() bool { return r.Hears(s, after) })
	stop()
	labtest.AwaitDF(t, f, l.Node("r2").Port("lan"), routers["r2"])
	labtest.ExactlyOnce(t, s, r)
	const holdtime = 2 * time.Second
	gap, got := r.LongestGap(s, killed), r.Tally(s, first, s.Sent())
	if t.Logf("the stream paused for %v: %v", gap, got); gap > 2*holdtime || got.Doubled > 0 {
		t.Error("it should return before a second holdtime ends, and nothing come twice")
	}
}

func TestRoutesFromOSPFAndACutLink(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l := labtest.Build(t, diamond()...)
		for _, name := range []string{"r1", "r2", "r3"} {
			startBIRD(t, l.Node(name), f)
		}
		c := startContest(t, l, f)
		byOSPF := func(rpf string) func(status.Range) bool {
			return func(r status.Range) bool {
				return r.Path.Interface == rpf && r.Path.Metric != nil && r.Path.Metric.Preference == 110
			}
		}
		labtest.AwaitRow(t, c.r3, api.Ranges, "BIRD's route", byOSPF("right"))

		stop, cut := c.down.Stream(tick), time.Now()
		check(t, l.Node("r1").Port("right").SetUp(false))
		labtest.AwaitRow(t, c.r3, api.Ranges, "BIRD's detour", byOSPF("lan"))
		after := c.down.Sent()
		labtest.Await(t, "the stream to return", func() bool { return c.atH2.Hears(c.down, after) })
		stop()
		t.Logf("the stream paused for %v", c.atH2.LongestGap(c.down, cut))
		c.awaitDF(t, f, c.r2)

		check(t, l.Node("r1").Port("right").SetUp(true))
		labtest.AwaitRow(t, c.r3, api.Ranges, "BIRD's route again", byOSPF("right"))
		c.awaitDF(t, f, c.r3)
	})
}

// startBIRD runs OSPF in a node, which puts its costs in the kernel's metric.
func startBIRD(t *testing.T, n *lab.Node, f inet.Family) {
	t.Helper()
	check(t, n.Forward())
	config := fmt.Sprintf(`
		log stderr all;
		router id %v;
		protocol device { scan time 1; }
		protocol kernel {
			metric 0;
			%[2]s { export filter { krt_metric = ospf_metric1; accept; }; };
		}
		protocol ospf %[3]s {
			%[2]s { import all; };
			area 0 {
				stubnet %[4]v;
				interface -"lo", "*" { hello 1; dead 4; wait 2; retransmit 2; };
			};
		}`, n.Loopback(inet.IPv4), []string{"ipv4", "ipv6"}[f], []string{"v2", "v3"}[f], hostPrefix(n.Loopback(f)))
	runBIRD(t, n, config)
}

func runBIRD(t *testing.T, n *lab.Node, config string) *lab.Process {
	t.Helper()
	dir := t.TempDir()
	file := filepath.Join(dir, "bird.conf")
	check(t, os.WriteFile(file, []byte(config), 0o644))
	bird := exec.Command(testenv.Tool(t, "bird"), "-f", "-c", file, "-s", "bird.ctl")
	bird.Dir = dir
	p, err := n.Start(bird)
	check(t, err)
	t.Cleanup(func() {
		if p.Kill(); t.Failed() {
			t.Logf("BIRD in %s:\n%s", n.Name, p.Log())
		}
	})
	return p
}
