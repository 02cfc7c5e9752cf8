package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
)

// These tests assert structure and counts, never speed.

type benchTrial struct{ Sent, Expected, Received, Stale int }

type benchDelays struct {
	benchTrial
	All    struct{ Samples int }
	Ports  []struct{ Port string }
	Burden *struct{ Ports, Sent, Received int }
}

type benchCase struct {
	Size, Copies, Groups int
	Entries              []struct {
		Name, Absent string
		Copies       struct{ Samples []float64 } `json:"copies_per_second"`
		LowersTTL    bool                        `json:"lowers_ttl"`
	}
}

// benchResult is a result file, by the names in docs/dev/formats.md.
type benchResult struct {
	Format                int
	Setup                 struct{ Family, Join string }
	Peers, Offload, Memif []benchCase
	Throughput, Mixed     []struct{ Trials []benchTrial }
	Matrix                []struct {
		Groups int
		benchTrial
	}
	Latency, Join, Leave []benchDelays
	BurdenedLatency      []benchDelays `json:"burdened_latency"`
	BurdenedJoin         []benchDelays `json:"burdened_join"`
	Capacity             struct {
		Groups  int
		Reached bool
		Steps   []struct{ Groups, Forwarded int }
	}
	Targets           []struct{ Verdict string }
	Failures, Skipped []struct{ Test, Reason string }
}

// benchCommand returns a short run, and the path of its files.
func benchCommand(t *testing.T, format string, args ...any) (cmd *exec.Cmd, output string) {
	t.Helper()
	testenv.Root(t)
	output = filepath.Join(t.TempDir(), "r")
	words := strings.Fields("bench " + fmt.Sprintf(format, args...))
	for flag := range slices.Chunk(strings.Fields("--trial 40ms --rounds 2 --sizes 64 --samples 3 --rate 5k --burden-rate 5k --loss 90 -o "+output), 2) {
		if !slices.Contains(words, flag[0]) {
			words = append(words, flag...)
		}
	}
	return exec.Command(labtest.Binary, words...), output
}

func readBench(t *testing.T, output string) (r benchResult) {
	t.Helper()
	text, err := os.ReadFile(output + ".json")
	check(t, err)
	check(t, json.Unmarshal(text, &r))
	if page, err := os.ReadFile(output + ".html"); err != nil || !strings.Contains(string(page), "</html>") || r.Format != 1 {
		t.Errorf("the format is %d, and the page has %d bytes: %v", r.Format, len(page), err)
	}
	return r
}

func runBench(t *testing.T, format string, args ...any) benchResult {
	t.Helper()
	cmd, output := benchCommand(t, format, args...)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v:\n%s", err, out)
	}
	return readBench(t, output)
}

func TestBenchRunsEveryPeer(t *testing.T) {
	testenv.Tool(t, "dpdk-testpmd")
	r := runBench(t, "--tests peers --cases 64x1,1400x8 --matrix 2000 --trial 100ms --against %s", labtest.Binary)
	var races []string
	for _, c := range slices.Concat(r.Peers, r.Offload, r.Memif) {
		var names []string
		for _, e := range c.Entries {
			names = append(names, e.Name)
			if strings.HasPrefix(e.Name, "testpmd") && c.Copies > 1 {
				continue
			}
			routes := strings.HasPrefix(e.Name, "ramify") || e.Name == "other" || c.Groups == 2000
			if len(e.Copies.Samples) != 2 || slices.Max(e.Copies.Samples) == 0 || e.LowersTTL != routes {
				t.Errorf("at %d copies: %+v", c.Copies, e)
			}
		}
		races = append(races, strings.Join(names, " "))
	}
	if want := []string{
		"ramify other ceiling bridge tc devmap testpmd", "ramify-offload bridge tc devmap", "ramify-memif testpmd-memif ipv4_multicast", "many-groups one-group",
	}; len(races) != 7 || !slices.Equal(slices.Compact(races), want) || len(r.Targets) != 10 {
		t.Errorf("it has %d targets, and the races %q", len(r.Targets), races)
	}
}

// checkRFC3918 checks a run with two egress ports, and --matrix 10,300.
func checkRFC3918(t *testing.T, r benchResult) {
	t.Helper()
	sound := func(name string, trial benchTrial, expected int) {
		if trial.Received == 0 || trial.Expected != expected || trial.Received > expected || trial.Stale > 0 {
			t.Errorf("%s: %+v", name, trial)
		}
	}
	unicast, mixed := r.Mixed[0].Trials[0].Sent/2, r.Mixed[0].Trials[0]
	sound("mixed", mixed, 2*(mixed.Sent-unicast)+unicast)
	sound("throughput", r.Throughput[0].Trials[0], 2*r.Throughput[0].Trials[0].Sent)
	sound("matrix", r.Matrix[1].benchTrial, 2*r.Matrix[1].Sent)
	for _, l := range slices.Concat(r.Latency, r.BurdenedLatency) {
		if sound("latency", l.benchTrial, 2*l.Sent); l.All.Samples != l.Received || len(l.Ports) != 2 {
			t.Errorf("latency: %+v", l)
		}
	}
	var samples []int
	for _, d := range slices.Concat(r.Join, r.BurdenedJoin, r.Leave) {
		samples = append(samples, d.All.Samples)
	}
	if !slices.Equal(samples, []int{3, 3, 3, 3, 2}) || r.Join[0].Ports[0] == r.Join[1].Ports[0] || r.Matrix[1].Groups != 300 {
		t.Errorf("the delays have %v samples, in %+v", samples, r)
	}
	for _, pair := range [][]benchDelays{r.BurdenedLatency, r.BurdenedJoin} {
		if b := pair[1].Burden; pair[0].Burden != nil || b == nil || b.Ports != 2 || b.Received == 0 {
			t.Errorf("the burden is %+v", b)
		}
	}
}

const rfc3918 = "--tests throughput,mixed,matrix,latency,join,leave,burdened-latency,burdened-join,capacity --matrix 10,300"

func TestBenchRunsRFC3918InItsOwnLab(t *testing.T) {
	r := runBench(t, rfc3918+" --family ipv6 --egress 2 --max-groups 1500")
	checkRFC3918(t, r)
	if c := r.Capacity; c.Groups != 1500 || c.Reached || len(c.Steps) != 2 || r.Setup.Join != "MLDv2" || len(r.Targets) != 1 {
		t.Errorf("it found %+v", r)
	}
}

func TestBenchRunsRFC3918OverMemif(t *testing.T) {
	r := runBench(t, rfc3918+" --memif --egress 2 --max-groups 1500 --interface last_member_interval=0.1")
	if checkRFC3918(t, r); r.Capacity.Groups != 1500 {
		t.Errorf("it found %+v", r)
	}
}

// outside is a tester with five ports that face a router.
func outside(t *testing.T, config string) (tester *lab.Node, r *lab.Router, ports string) {
	t.Helper()
	var plans []lab.Plan
	for _, name := range []string{"a", "b", "c", "d", "e"} {
		plans = append(plans, lab.Wire(name, "tester", "r1"))
	}
	l := labtest.Build(t, plans...)
	r1 := l.Node("r1")
	check(t, r1.Forward())
	r = labtest.Start(t, r1, r1.Interfaces(`last_member_interval = "100ms"`, `hello_interval = "300ms"`)+bidirAt(r1, inet.IPv4)+config)
	at := func(link string) string { return fmt.Sprint(link, "@", r1.Port(link).Addr(inet.IPv4)) }
	return l.Node("tester"), r, fmt.Sprintf("--in %s --out b=%v,c --burden %s,%s", at("a"), l.Link("b").Phantom(inet.IPv4), at("d"), at("e"))
}

func TestBenchFindsTheCapacityOfAnOutsideDevice(t *testing.T) {
	tester, router, ports := outside(t, "[limits]\ngroups = 1200\n")
	cmd, output := benchCommand(t, rfc3918+" --tests peers --patience 8s %s", ports)
	p, err := tester.Start(cmd)
	check(t, err)
	if err := p.Wait(2 * time.Minute); err != nil {
		t.Fatalf("%v:\n%s", err, p.Log())
	}
	r := readBench(t, output)
	checkRFC3918(t, r)
	if c := r.Capacity; c.Groups != 1000 || !c.Reached || c.Steps[1].Forwarded > 1200 || len(r.Targets) > 0 || len(r.Skipped) != 1 {
		t.Errorf("it found %+v", r)
	}
	labtest.Await(t, "the leaves", func() bool { return len(lab.Show(router, api.Groups)) == 0 })
}

func TestBenchSaysWhyADeviceCannotBeMeasured(t *testing.T) {
	tester, _, ports := outside(t, "[[route]]\ngroup = \"239.2.0.0/16\"\nfrom = \"a\"\nto = [\"b\", \"c\"]\n")
	for flags, want := range map[string]string{
		"--tests latency --group 238.1.0.0 --patience 200ms":       "only 0 of 10 flows come out on b",
		"--tests join --group 239.2.0.0 --max-groups 1 --matrix 1": "before it joined",
		"--tests latency --sizes 2000":                             "exceed the MTU of a",
	} {
		cmd, output := benchCommand(t, "%s %s", flags, ports)
		out, err := tester.Run(cmd.Path, cmd.Args[1:]...)
		if _, missing := os.Stat(output + ".json"); err == nil || !strings.Contains(out, want) || missing == nil {
			t.Errorf("%s: want an error with %q and no file, got %v:\n%s", flags, want, err, out)
		}
	}
}

func TestAnInterruptedBenchKeepsWhatItHas(t *testing.T) {
	cmd, output := benchCommand(t, "--tests latency,join --samples 100000 --egress 1")
	p, err := labtest.Build(t, lab.Wire("a", "h1", "h2")).Node("h1").Start(cmd)
	check(t, err)
	labtest.Await(t, "the second test", func() bool { return strings.Contains(p.Log(), "[2/2] join") })
	check(t, p.Signal(syscall.SIGINT))
	if err := p.Wait(lab.Patience); !p.Crashed() {
		t.Fatalf("it ended with %v:\n%s", err, p.Log())
	}
	if r := readBench(t, output); len(r.Latency) != 1 || len(r.Failures) != 1 || r.Failures[0].Reason != "interrupted" {
		t.Errorf("it kept %+v", r)
	}
}

func TestBenchComparesTwoRunsOfAnOutsideDeviceUnderACeiling(t *testing.T) {
	var losing atomic.Bool
	tester, _ := impaired(t, func(p passage) fate { return unless(losing.Load() && p.sequence() >= 10) })
	run := func(more string) (out, output string, err error) {
		cmd, output := benchCommand(t, "--in a --out b --tests throughput --sizes 64:9,1518:1 --sizes 100-103 --max-rate 1000 --trial 200ms --loss 0 %s", more)
		out, err = tester.Run(cmd.Path, cmd.Args[1:]...)
		return out, output, err
	}
	out, before, err := run("")
	check(t, err)
	wantLines(t, "the first run", out, `^64:9,1518:1[*^] `, `^100-103[*^] `)
	if trials := readBench(t, before).Throughput[0].Trials; len(trials) != 1 || trials[0].Sent > 200 || trials[0].Received < 150 {
		t.Errorf("it offered %+v", trials)
	}
	losing.Store(true) // all but 100 packets of a trial
	if out, _, err = run("--baseline " + before + ".json"); err == nil {
		t.Error("it has passed")
	}
	wantLines(t, "the second run", out, `^throughput, 100-103 +slower +(1.00 k|9\d\d )pps +[45]\d\d pps`, `slower than .* at throughput, 64:9,1518:1; `)
}
