package e2e

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
)

type extent struct {
	Samples int
	Min     float64 `json:"min_us"`
	Max     float64 `json:"max_us"`
}

// A cell is a row of a result's matrix, by the names in docs/dev/formats.md.
type cell struct {
	Stream, Receiver                       string
	Due, Packets, Lost, Duplicates, Silent int
	Latency                                extent
	Join                                   extent    `json:"join_delay"`
	Leave                                  extent    `json:"leave_delay"`
	Lingered                               float64   `json:"unfinished_leave_us"`
	Jitter                                 float64   `json:"jitter_us"`
	Gap                                    float64   `json:"longest_gap_us"`
	GapAt                                  time.Time `json:"longest_gap_at"`
}

type planResult struct {
	Started  time.Time
	Matrix   []cell
	Failures []string
	Streams  []struct {
		Packets  int
		Intended float64 `json:"intended_pps"`
	}
	Ports []struct {
		Unwanted int
		Stops    int `json:"register_stops"`
	}
	output string
}

// startPlan returns when the streams start. Its function waits for the end.
func startPlan(t *testing.T, tester *lab.Node, text string) (finish func(passes bool) planResult) {
	t.Helper()
	r := planResult{output: filepath.Join(t.TempDir(), "result")}
	check(t, os.WriteFile(r.output+".toml", []byte(text), 0o644))
	p, err := tester.Start(exec.Command(labtest.Binary, "test", r.output+".toml", "-o", r.output))
	check(t, err)
	labtest.Await(t, "the streams", func() bool { return strings.Contains(p.Log(), "Sending") || !p.Running() })
	return func(passes bool) planResult {
		t.Helper()
		failure := p.Wait(lab.Patience)
		t.Log(p.Log())
		data, err := os.ReadFile(r.output + ".json")
		if check(t, err); (failure == nil) != passes {
			t.Errorf("it ended with %v", failure)
		}
		check(t, json.Unmarshal(data, &r))
		return r
	}
}

const faultyPlan = `
name = "<script>alert(1)</script>"
duration = 1.5
settle = 0.1
max_loss = "20%"
max_duplicates = 6
max_gap = "250ms"
max_join_delay = "140ms"
max_leave_delay = "180ms"
stream = [
  {name = "=loss", port = "a", group = "239.0.0.1", rate = 200, count = 200},
  {name = "dups", port = "a", group = "ff05::2", rate = 200, size = "imix", count = 200},
  {name = "gap", port = "a", group = "239.0.0.3", rate = 200},
  {name = "<b>delay", port = "a", group = "ff05::4", rate = 100, size = 1518},
  {name = "jitter", port = "a", group = "239.0.0.5", rate = 40},
  {name = "silent", port = "a", group = "239.0.0.6", rate = 100},
  {name = "cut", port = "a", group = "239.0.0.7", rate = 100},
  {name = "slow", port = "a", group = "239.0.0.8", rate = 200},
  {name = "deaf", port = "a", group = "239.0.0.9", rate = 200},
  {name = "unasked", port = "a", group = "239.0.0.10", rate = "0.002%", size = 105, start = 0.5, stop = 1, burst = 20, dscp = 46, ttl = 9, udp_port = 7, source_port = 9},
]
receiver = [
  {name = "four", port = "b", group = ["239.0.0.1", "239.0.0.3", "239.0.0.5+3"]},
  {name = "six", port = "b", group = "ff05::2, ff05::4"},
  {name = "late", port = "b", group = "239.0.0.8+2", join_at = 0.2, leave_at = 0.8},
]`

func injectFaults(p passage) fate {
	const ms = time.Millisecond
	switch n, group := p.sequence(), p.Destination.As16(); group[15] {
	case 1:
		return unless(n < 3 || n/10 == 5 || n >= 195)
	case 2:
		if n%30 == 0 {
			return fate{0, ms}
		}
	case 3:
		return unless(n >= 60 && n < 120)
	case 4:
		return fate{80 * ms}
	case 5:
		return fate{time.Duration(n%2) * 20 * ms}
	case 6:
		return nil
	case 7:
		return unless(n >= 100)
	case 8:
		return unless(p.joined.IsZero() || time.Since(p.joined) < 150*ms || !p.left.IsZero() && time.Since(p.left) > 250*ms)
	}
	return whole
}

func TestPlanGivesBackEachFaultThatIsInjected(t *testing.T) {
	const ms = time.Millisecond
	tester, wire := impaired(t, injectFaults)
	r, at := startPlan(t, tester, faultyPlan)(false), map[string]cell{}
	var counts []string
	for _, c := range r.Matrix {
		if at[c.Stream] = c; c.Receiver != "late" {
			counts = append(counts, fmt.Sprintf("%s %d-%d+%d", c.Stream, c.Due, c.Lost, c.Duplicates))
		} else if c.Lost+c.Duplicates > 0 {
			t.Errorf("%+v", c)
		}
	}
	sent := func(stream int) int { return r.Streams[stream].Packets }
	want := fmt.Sprintf("[=loss 200-18+0 gap %d-60+0 jitter %d-0+0 silent %d-%[3]d+0 cut %d-%d+0 dups 200-0+7 <b>delay %d-0+0]", sent(2), sent(4), sent(5), sent(6), sent(6)-100, sent(3))
	if fmt.Sprint(counts) != want || sent(2) < 290 {
		t.Errorf("got %v, want %s", counts, want)
	}
	near(t, "the gap", at["gap"].Gap, 270*ms)
	near(t, "its start", float64(at["gap"].GapAt.Sub(r.Started).Microseconds()), 290*ms)
	near(t, "the gap of the cut stream", at["cut"].Gap, 480*ms)
	near(t, "the latency", at["<b>delay"].Latency.Min, 80*ms)
	near(t, "the join delay", at["slow"].Join.Max, 150*ms)
	near(t, "the leave delay", at["slow"].Leave.Max, 210*ms)
	near(t, "the leave that never ends", at["deaf"].Lingered, 660*ms)
	if jitter := at["jitter"].Jitter; jitter < 16e3 || jitter > 28e3 || at["deaf"].Leave.Samples > 0 {
		t.Errorf("the jitter is %v µs, not 20 ms; or %+v has a leave delay", jitter, at["deaf"])
	}
	wantLines(t, "the failures", strings.Join(r.Failures, "\n"), `^dups at six: the number of duplicates is 7, over 6$`, `^gap at four: the longest gap`,
		`^silent at four: nothing came`, `^cut at four: the loss is 3\d`, `^slow at late: the longest join`, `^slow at late: the longest leave`,
		`^deaf at late: the longest leave`, `!^=loss`, `!^jitter`)

	shapes := labtest.Tshark(t, wire.frames(), "-Y", "ip.dst == 239.0.0.10", "-T", "fields", "-e", "frame.len", "-e", "ip.dsfield.dscp", "-e", "ip.ttl", "-e", "udp.srcport", "-e", "udp.dstport")
	if len(shapes) != 100 || !slices.Equal(slices.Compact(shapes), []string{"101\t46\t9\t9\t7"}) || r.Streams[9].Intended != 200 || r.Ports[1].Unwanted < 100 {
		t.Errorf("the last stream sent %q; %+v", shapes, r)
	}

	page, err := os.ReadFile(r.output + ".html")
	check(t, err)
	wantLines(t, "the report", string(page), `!<script`, `!<b>delay`, `&lt;b&gt;delay`, `<polyline class="curve s0" points="\d`)
	file, err := os.Open(r.output + ".csv")
	check(t, err)
	defer file.Close()
	rows, err := csv.NewReader(file).ReadAll()
	if check(t, err); len(rows) != 10 || rows[1][0] != "'=loss" || rows[1][slices.Index(rows[0], "lost")] != "18" {
		t.Errorf("the CSV is %q", rows)
	}
}

func TestPlanRegistersSourcesAndJoinsAsARouter(t *testing.T) {
	l := routed(t, lab.Wire("a", "tester", "rp"), lab.Wire("b", "rp", "tester"))
	n, plan := l.Node("rp"), "duration = 0.5\nsettle = 1.5\nmax_loss = 0\nmax_duplicates = 0\n"
	rp := labtest.Start(t, n, n.Interfaces()+rangeAt(n, inet.IPv4, "sparse")+rangeAt(n, inet.IPv6, "sparse"))
	plan += fmt.Sprintf("[[port]]\nname = 'a'\nrouter = ['%v', '%v']\n", n.Port("a").Addr(inet.IPv4), n.Port("a").Addr(inet.IPv6))
	for f := range inet.Family(inet.Families) {
		plan += fmt.Sprintf("[[stream]]\nport = 'a'\ngroup = '%v+2'\nsource = '%s+50'\nregister = '%v'\nsize = 1400\n",
			labtest.Group(f, 1), []string{"192.0.2.1", "2001:db8::1"}[f], n.Loopback(f))
		plan += fmt.Sprintf("[[receiver]]\nname = '%v'\nport = 'b'\ngroup = '%v'\njoin = 'pim'\nrp = '%v'\n", f, labtest.Group(f, 1), n.Loopback(f))
	}
	r := startPlan(t, l.Node("tester"), plan)(true)
	if routes := len(lab.Show(rp, api.Routes)); len(r.Matrix) != 2 || r.Matrix[0].Packets < 240 || r.Matrix[1].Packets < 240 || r.Ports[0].Stops < 100 || routes < 200 {
		t.Errorf("the RP has %d routes; %+v", routes, r)
	}
}

func TestPlanRunsOverMemif(t *testing.T) {
	l := routed(t, memifLink("a", 0), memifLink("b", 0))
	n, plan := l.Node("r1"), "duration = 0.3\nsettle = 1.5\nmax_loss = 0\nmax_duplicates = 0\n"
	labtest.Start(t, n, n.Interfaces()+bidirAt(n, inet.IPv4)+bidirAt(n, inet.IPv6))
	for _, p := range n.Ports {
		plan += fmt.Sprintf("[[port]]\nname = '%s'\ninterface = 'memif:%s'\naddress = ['%v', '%v']\nspeed = '1Mbps'\n",
			p.Link.Name, p.Memif(), p.Link.Phantom(inet.IPv4), p.Link.Phantom(inet.IPv6))
		for f := range inet.Family(inet.Families) {
			plan += fmt.Sprintf("[[stream]]\nport = '%s'\ngroup = '%v'\nrate = '50%%'\n[[receiver]]\nname = '%[1]s%[3]v'\nport = '%[1]s'\ngroup = '%[2]v'\n", p.Link.Name, labtest.Group(f, 1), f)
		}
	}
	if r := startPlan(t, n, plan)(true); len(r.Matrix) != 4 || slices.ContainsFunc(r.Matrix, func(c cell) bool { return c.Packets < 170 }) {
		t.Errorf("%+v", r)
	}
}

func TestTheManualsPlanOfManyToMany(t *testing.T) {
	l := routed(t, lab.Wire("eth1", "tester", "r1"), lab.Wire("eth2", "tester", "r2"), lab.Wire("eth3", "tester", "r3"), lab.LAN("core", "r1", "r2", "r3"))
	routers := labtest.StartAll(t, l, bidirAt(l.Node("r2"), inet.IPv4)+bidirAt(l.Node("r2"), inet.IPv6), "r1", "r2", "r3")
	awaitNeighbors(t, inet.IPv6, routers)
	r := startPlan(t, l.Node("tester"), labtest.ManualPlan(t, "Many to many"))(true)
	if len(r.Matrix) != 7 || slices.ContainsFunc(r.Matrix, func(c cell) bool { return c.Packets < 1000 || c.Packets != c.Due }) {
		t.Errorf("%+v", r)
	}
}

func TestTheManualsPlanOfAFailover(t *testing.T) {
	l := routed(t, lab.Wire("eth1", "tester", "r1"), lab.Wire("left", "r1", "r2"), lab.Wire("right", "r1", "r3"), lab.LAN("eth2", "r2", "r3", "tester"))
	routers := map[string]*lab.Router{}
	for _, name := range []string{"r1", "r2", "r3"} {
		n := l.Node(name)
		routers[name] = labtest.Start(t, n, n.Interfaces(`bfd = "15ms"`, `offer_interval = "5ms"`)+bidirAt(l.Node("r1"), inet.IPv4))
	}
	df := l.Node("r3").Port("eth2")
	labtest.AwaitDF(t, inet.IPv4, df, routers["r2"], routers["r3"])
	finish := startPlan(t, l.Node("tester"), labtest.ManualPlan(t, "DF failover"))
	awaitSession(t, routers["r2"], df, inet.IPv4, "up")
	time.Sleep(time.Second)
	killed := time.Now()
	routers["r3"].Kill()
	if c := finish(true).Matrix[0]; c.Lost < 15 || c.Gap < 15e3 || c.GapAt.Sub(killed).Abs() > 100*time.Millisecond {
		t.Errorf("the DF was killed at %v; %+v", killed, c)
	}
}

func TestTheManualsPlanOfZapping(t *testing.T) {
	l := routed(t, lab.Wire("eth1", "tester", "r1"), lab.Wire("core", "r1", "r2"), lab.Wire("eth2", "r2", "tester"))
	awaitNeighbors(t, inet.IPv4, labtest.StartAll(t, l, rangeAt(l.Node("r1"), inet.IPv4, "sparse"), "r1", "r2"))
	c := startPlan(t, l.Node("tester"), labtest.ManualPlan(t, "Zapping"))(true).Matrix[0]
	if c.Join.Samples != 10 || c.Leave.Samples < 4 || c.Leave.Min < 1.9e6 { // two queries, a second apart
		t.Errorf("%+v", c)
	}
}
