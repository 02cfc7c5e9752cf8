package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
)

// TestMain lets the test binary stand in for `ramify run --config FILE --socket PATH`,
// as a router whose control goroutine hangs from one SIGUSR1 to the next, and
// panics on SIGUSR2.
func TestMain(m *testing.M) {
	if len(os.Args) < 2 || os.Args[1] != "run" {
		os.Exit(m.Run())
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	d := newDaemon(ctx, Options{ConfigFile: os.Args[3], Socket: os.Args[5], Log: slog.New(slog.NewTextHandler(os.Stderr, nil))})
	faults := make(chan os.Signal, 1)
	signal.Notify(faults, syscall.SIGUSR1, syscall.SIGUSR2)
	go func() {
		for fault := range faults {
			d.call(ctx, func() {
				if fault == syscall.SIGUSR2 {
					panic("a fault of the test's making")
				}
				<-faults
			})
		}
	}()
	if err := d.run(); err != nil {
		panic(err)
	}
}

func startFaulty(t *testing.T, n *lab.Node, config string) *lab.Router {
	t.Helper()
	self, err := os.Executable()
	labtest.Check(t, err)
	r, err := n.StartRouter(self, config)
	labtest.Check(t, err)
	t.Cleanup(r.Kill)
	return r
}

// A contest is a stream to a LAN, through its DF, r3, which r2 stands by to replace.
type contest struct {
	*lab.Lab
	r2, r3 *lab.Router
	s      *lab.Sender
	member *lab.Receiver
}

func startContest(t *testing.T) *contest {
	t.Helper()
	c := &contest{Lab: labtest.Build(t, lab.Wire("top", "h1", "r1"), lab.Wire("left", "r1", "r2"), lab.Wire("right", "r1", "r3"), lab.LAN("lan", "r2", "r3", "h2"))}
	labtest.Check(t, c.RouteAll())
	start := func(name string) *lab.Router {
		// Only the LAN has a short holdtime, so r1 goes on sending to a stuck r3.
		config := strings.Replace(c.Node(name).Interfaces(), `"lan"`, `"lan"`+"\nhello_interval = \"500ms\"", 1)
		return startFaulty(t, c.Node(name), config+labtest.Range(inet.IPv4, "bidir", c.Node("r1").Loopback(inet.IPv4)))
	}
	start("r1")
	c.r2, c.r3 = start("r2"), start("r3")
	c.s, c.member = labtest.Sender(t, c.Node("h1"), labtest.Group(inet.IPv4, 1)), labtest.Join(t, c.Node("h2"), labtest.Group(inet.IPv4, 1))
	c.awaitDF(t, "r3", c.r2, c.r3)
	return c
}

func (c *contest) awaitDF(t *testing.T, df string, witnesses ...*lab.Router) {
	t.Helper()
	labtest.AwaitDF(t, inet.IPv4, c.Node(df).Port("lan"), witnesses...)
	labtest.ExactlyOnce(t, c.s, c.member)
}

func TestAStuckDFNeverForwardsBesideItsSuccessor(t *testing.T) {
	for name, signals := range map[string][2]os.Signal{"hung": {syscall.SIGUSR1, syscall.SIGUSR1}, "stopped": {syscall.SIGSTOP, syscall.SIGCONT}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := startContest(t)
			first, began, stop := c.s.Sent(), time.Now(), c.s.Stream(5*time.Millisecond)
			labtest.Check(t, c.r3.Signal(signals[0]))
			labtest.AwaitDF(t, inet.IPv4, c.Node("r2").Port("lan"), c.r2)
			hears := func(datagrams lab.Sequence) {
				mark := c.s.Sent() + datagrams
				labtest.Await(t, "the stream", func() bool { return c.member.Hears(c.s, mark) })
			}
			hears(100)
			t.Logf("the stream paused for %v", c.member.LongestGap(c.s, began).Round(time.Millisecond))

			labtest.Check(t, c.r3.Signal(signals[1]))
			labtest.AwaitDF(t, inet.IPv4, c.Node("r3").Port("lan"), c.r2, c.r3)
			hears(100)
			stop()
			if got := c.member.Tally(c.s, first, c.s.Sent()); got.Doubled > 0 {
				t.Errorf("the member got %v", got)
			}
			lapsed := labtest.Counters(t, c.r3, "lan").Drops["holdtime_lapsed"]
			if lapsed == 0 && name == "hung" || !strings.Contains(c.r3.Log(), "forwarding lapsed") {
				t.Errorf("%d copies lapsed, and the log is:\n%s", lapsed, c.r3.Log())
			}
			c.awaitDF(t, "r3", c.r2, c.r3)
		})
	}
}

func TestAPanicEndsTheProcess(t *testing.T) {
	t.Parallel()
	c := startContest(t)
	labtest.Check(t, c.r3.Signal(syscall.SIGUSR2))
	labtest.Await(t, "the end", c.r3.Crashed)
	if log := c.r3.Log(); !strings.Contains(log, "panic: a fault of the test's making") || strings.Contains(log, "interface down") {
		t.Errorf("it should not have touched the engine again:\n%s", log)
	}
	for _, p := range c.Node("r3").Ports {
		device, err := p.Node.Netlink.LinkByIndex(p.Index)
		if labtest.Check(t, err); device.Attrs().Xdp.Attached {
			t.Errorf("%s still has its XDP program", p.Link.Name)
		}
	}
	c.awaitDF(t, "r2", c.r2)
}

func TestHealthAndTheWatchdogNeedTheControlGoroutine(t *testing.T) {
	const watchdog, health = 30 * time.Millisecond, "http://127.0.0.1:9760/healthz"
	n := labtest.Build(t, lab.Wire("a", "r1", "h1")).Node("r1")
	path := filepath.Join(t.TempDir(), "notify")
	manager, err := net.ListenPacket("unixgram", path)
	labtest.Check(t, err)
	defer manager.Close()
	var pulses atomic.Int64
	go func() {
		for message := make([]byte, 1); ; pulses.Add(1) {
			if _, _, err := manager.ReadFrom(message); err != nil {
				return
			}
		}
	}()
	t.Setenv("NOTIFY_SOCKET", path)
	t.Setenv("WATCHDOG_USEC", fmt.Sprint(watchdog.Microseconds()))
	r := startFaulty(t, n, n.Interfaces()+"[metrics]\nlisten = \"127.0.0.1:9760\"\n")
	alive := func() {
		t.Helper()
		before := pulses.Load()
		labtest.AwaitFetch(t, n, health, "200 ok")
		labtest.Await(t, "the watchdog to be fed", func() bool { return pulses.Load() > before+2 })
	}

	alive()
	labtest.Check(t, r.Signal(syscall.SIGUSR1))
	labtest.AwaitFetch(t, n, health, "503 the control goroutine has not answered")
	before := pulses.Load()
	if labtest.AwaitFetch(t, n, health, "503"); pulses.Load() > before { // each of these takes many timeouts
		t.Error("a router that is stuck feeds the watchdog")
	}
	labtest.Check(t, r.Signal(syscall.SIGUSR1))
	alive()
}
