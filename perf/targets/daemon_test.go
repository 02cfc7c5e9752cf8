package targets

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
	"ramify/pim/status"
	"ramify/pim/wire"
)

func TestMain(m *testing.M) { labtest.Main(m) }

// A daemon is `ramify run` as a BIDIR RP, between a source and a PIM neighbour.
type daemon struct {
	*lab.Router
	tb             testing.TB
	source, joiner *lab.Port
}

func newDaemon(tb testing.TB) *daemon {
	l := labtest.Build(tb, lab.Wire("in", "source", "router"), lab.Wire("out", "router", "joiner"))
	check(tb, l.RouteAll())
	n := l.Node("router")
	d := &daemon{tb: tb, source: l.Node("source").Port("in"), joiner: l.Node("joiner").Port("out")}
	d.Router = labtest.Start(tb, n, n.Interfaces()+labtest.Range(inet.IPv4, "bidir", n.Loopback(inet.IPv4)))
	for _, p := range n.Ports {
		labtest.AwaitDF(tb, inet.IPv4, p, d.Router)
	}
	check(tb, d.joiner.Inject(frameFrom(d.joiner, hello(wire.HoldForever))))
	labtest.AwaitRow(tb, d.Router, api.Neighbors, "the neighbour", func(status.Neighbor) bool { return true })
	return d
}

func frameFrom(port *lab.Port, m wire.Message) []byte {
	p := xdptest.Control(inet.PIM, "224.0.0.13")
	p.From, p.Source = port.MAC, port.Addr(inet.IPv4)
	p.Payload = wire.Marshal(m, p.Source, p.Group)
	return p.Frame()
}

// join sends the Joins back to back, and returns how long the last group's data
// then takes to come.
func (d *daemon) join(groups int) time.Duration {
	var frames [][]byte
	for _, m := range joins(d.Node.Port("out").Addr(inet.IPv4), d.Node.Loopback(inet.IPv4), groups) {
		frames = append(frames, frameFrom(d.joiner, m))
	}
	capture, err := d.joiner.Capture() // a socket would join by IGMP
	check(d.tb, err)
	data := xdptest.To(labtest.Group(inet.IPv4, groups-1).String())

	start := time.Now()
	check(d.tb, d.joiner.Inject(frames...))
	for seen := 0; time.Since(start) < lab.Patience; time.Sleep(time.Millisecond) {
		check(d.tb, d.source.Inject(data.Frame()))
		for _, f := range capture.Frames()[seen:] {
			if seen++; inet.MAC(f.Bytes) == data.To {
				return time.Since(start)
			}
		}
	}
	d.tb.Fatalf("no data came; the link counted %+v", labtest.Counters(d.tb, d.Router, "out"))
	return 0
}

// cpuTime returns how long the daemon's threads have run.
func (d *daemon) cpuTime() (sum time.Duration) {
	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", d.PID()))
	check(d.tb, err)
	for _, thread := range threads {
		var ran time.Duration
		text, err := os.ReadFile(thread)
		check(d.tb, err)
		_, err = fmt.Sscan(string(text), &ran)
		check(d.tb, err)
		sum += ran
	}
	if sum == 0 {
		d.tb.Skip("SKIPPED: this kernel keeps no schedstat")
	}
	return sum
}

func BenchmarkJoinsInTheDaemon(b *testing.B) {
	var f figures
	for b.Loop() {
		d := newDaemon(b)
		f.add("empty-resident-MB", residentMB(b, d.PID()))
		f.add("install-ms", d.join(manyGroups).Seconds()*1e3)
		f.add("resident-MB", residentMB(b, d.PID()))
		isRange := func(r status.Route) bool { return !r.Groups.IsSingleIP() }
		if installed := len(slices.DeleteFunc(lab.Show(d.Router, api.Routes), isRange)); installed != manyGroups {
			b.Errorf("%d groups are installed; the link counted %+v", installed, labtest.Counters(b, d.Router, "out"))
		}
		check(b, d.Stop())
	}
	f.report(b)
}

// BenchmarkIdle is a router that has forwarded, and now has nothing to do.
func BenchmarkIdle(b *testing.B) {
	d := newDaemon(b)
	d.join(1000)
	start, before := time.Now(), d.cpuTime()
	for b.Loop() {
		time.Sleep(time.Second)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(100*float64(d.cpuTime()-before)/float64(time.Since(start)), "%-of-a-core")
}
