package targets

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/linux/memif"
	"ramify/internal/linux/pinned"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
	"ramify/perf/internal/packet"
)

const testerStreams = 100

// A memifEnd is a server on the second CPU that does as little as it can, for a client on the first.
type memifEnd struct {
	tb     testing.TB
	node   *lab.Node
	server *memif.Server
}

func newMemifEnd(tb testing.TB) *memifEnd {
	e := &memifEnd{tb: tb, node: labtest.Build(tb, lab.Wire("a", "h1", "h2")).Node("h1")}
	var tap *memif.Tap
	check(tb, e.node.Do(func() (err error) {
		if tap, err = memif.OpenTap("shared"); err == nil {
			e.server, err = memif.Listen(filepath.Join(tb.TempDir(), "s"), tap)
		}
		return err
	}))
	e.server.Serve(func(string, error) {})
	tb.Cleanup(func() { _, _ = e.server.Close(), tap.Close() })
	return e
}

// rate starts a client, and returns how many frames a second some work moves, with what the client said.
func (e *memifEnd) rate(work func(*memif.Conn) int, command ...string) (mpps float64, said string) {
	const warmUp, trial = 300 * time.Millisecond, time.Second
	cmd := exec.Command("taskset", append([]string{"-c", "0"}, command...)...)
	cmd.Env = append(os.Environ(), "RUNTIME_DIRECTORY="+filepath.Dir(e.server.Path))
	client, err := e.node.Start(cmd)
	check(e.tb, err)
	var conn *memif.Conn
	labtest.Await(e.tb, "the client", func() bool { conn = e.server.Client(); return conn != nil })
	defer conn.Release()
	done := make(chan error)
	go func() {
		thread, err := pinned.Pin(1)
		spin := func(d time.Duration) (frames int) {
			for start := time.Now(); time.Since(start) < d; thread.Spin(256) {
				for range 16 {
					frames += work(conn)
				}
			}
			return frames
		}
		for tries := 0; tries < 10 && spin(warmUp) <= 1; tries++ { // one frame comes ahead of the traffic
			continue
		}
		spin(warmUp)
		mpps = float64(spin(trial)) / trial.Seconds() / 1e6
		done <- err
	}()
	check(e.tb, <-done)
	_ = client.Stop() // a plan that is interrupted fails
	labtest.Await(e.tb, "the client to leave", func() bool { _, connected, _ := e.server.Status(); return !connected })
	if mpps == 0 {
		e.tb.Fatalf("no frame moved:\n%s", client.Log())
	}
	return mpps, client.Log()
}

func drain(c *memif.Conn) int { return c.Readers[0].Read(256, func([]byte) {}) }

func (e *memifEnd) sends(streams int) float64 {
	plan := fmt.Sprintf("duration = 60\nsettle = 0\nlinger = 0\nport = [{name = 'p', interface = 'memif:%s', address = '192.0.2.1', cpu = 0}]\n", e.server.Path)
	for n := range streams {
		plan += fmt.Sprintf("[[stream]]\nport = 'p'\ngroup = '%v'\nrate = 'max'\n", labtest.Group(inet.IPv4, n))
	}
	check(e.tb, os.WriteFile(e.server.Path+".toml", []byte(plan), 0o644))
	mpps, _ := e.rate(drain, labtest.Binary, "test", e.server.Path+".toml")
	return mpps
}

func (e *memifEnd) testpmdSends() float64 {
	flags := fmt.Sprintf("--no-huge -m 512 --no-pci --no-shconf --no-telemetry --lcores 0@0,1@0 --vdev net_memif0,role=client,socket=%s,socket-abstract=no "+
		"-- --total-num-mbufs=16384 --forward-mode=txonly --txpkts=60 --burst=64 --stats-period=3600", e.server.Path)
	mpps, _ := e.rate(drain, append([]string{testenv.Tool(e.tb, "dpdk-testpmd")}, strings.Fields(flags)...)...)
	return mpps
}

// judges gives a sink the streams' packets in turn, as fast as it takes them.
func (e *memifEnd) judges() float64 {
	var writers []*packet.Writer
	for n := range testerStreams {
		s := packet.Stream{Sources: packet.One(netip.MustParseAddr("192.0.2.1")), Destinations: packet.One(labtest.Group(inet.IPv4, n)), Sizes: packet.Sizes{64}, Run: packet.NewRun()}
		writers = append(writers, s.Writer(0, 1))
	}
	frames := make([][]byte, len(writers))
	for i, w := range writers {
		frames[i] = make([]byte, w.Len())
	}
	var waiting [][]byte
	mpps, said := e.rate(func(c *memif.Conn) int {
		if len(waiting) == 0 {
			now := time.Now().UnixNano()
			for i, w := range writers {
				w.Write(frames[i], now)
			}
			waiting = frames
		}
		n := c.Writers[0].Write(waiting, 0)
		waiting = waiting[n:]
		return n
	}, labtest.Binary, "sink", "-i", "memif:"+e.server.Path, "-g", fmt.Sprint(labtest.Group(inet.IPv4, 0), "+", testerStreams), "--join", "none", "--cpu", "0", "--interval", "0")
	if !strings.Contains(said, fmt.Sprint(testerStreams, " flows: 0 ")) || !strings.Contains(said, "Latency") {
		e.tb.Fatalf("the sink says:\n%s", said)
	}
	return mpps
}

// BenchmarkTester is what one core sends and judges over memif, in frames of 64 bytes.
func BenchmarkTester(b *testing.B) {
	e, f := newMemifEnd(b), figures{}
	for b.Loop() {
		one, many, testpmd, judged := e.sends(1), e.sends(testerStreams), e.testpmdSends(), e.judges()
		f.add("sent-Mpps", many)
		f.add("judged-Mpps", judged)
		f.add("of-one-stream", many/one)
		f.add("of-testpmd", many/testpmd)
		f.add("judged/sent", judged/many)
		f.add("judged/testpmd", judged/testpmd)
	}
	f.report(b)
}
