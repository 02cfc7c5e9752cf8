package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
)

// startTrace waits until the trace is on.
func startTrace(t *testing.T, r *lab.Router, line string) *lab.Process {
	t.Helper()
	p, err := r.Node.Start(exec.Command(labtest.Binary, asking(r, "trace "+line)...))
	check(t, err)
	labtest.Await(t, "the trace to begin", func() bool { return p.Log() != "" })
	return p
}

func TestTraceShowsEachDecisionAndWritesACapture(t *testing.T) {
	t.Parallel()
	narrow := lab.Wire("narrow", "r1", "h3")
	narrow.MTU = 1280
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2"), narrow)
	r1, group := l.Node("r1"), labtest.Group(inet.IPv6, 1)
	r := labtest.Start(t, r1, r1.Interfaces()+bidirAt(r1, inet.IPv6))
	s, other := labtest.Sender(t, l.Node("h1"), group), labtest.Sender(t, l.Node("h1"), labtest.Group(inet.IPv6, 2))
	near, far := labtest.Join(t, l.Node("h2"), group), labtest.Join(t, l.Node("h3"), group)
	labtest.ExactlyOnce(t, s, near, far)

	file := filepath.Join(t.TempDir(), "trace.pcapng")
	trace := startTrace(t, r, "a ff05::1:1 -n 3 -w "+file)
	second, _ := exec.Command(labtest.Binary, asking(r, "trace")...).CombinedOutput()
	wantLines(t, "a second trace", string(second), "ramify: another trace is running; let it end first")
	check(t, other.Send(5))
	for _, s.Size = range []int{100, 1400} {
		check(t, s.Send(1))
	}
	check(t, s.SetTTL(1))
	check(t, s.Send(2))
	check(t, trace.Wait(lab.Patience))
	t.Log(trace.Log())
	wantLines(t, "trace", trace.Log(),
		`[0-9:.]{15} a fd00:1::1 > ff05::1:1`, `  packet  162 bytes, hop limit \d+, UDP \d+ > \d+`, `  route   \(\*, ff05::1:1\)`,
		`  copy    b: 162 bytes.*`, `  copy    narrow: 162 bytes.*`, `  copy    b: 1462 bytes.*`, `  drop    narrow: too_big`, `  drop    a: ttl_expired`)

	out, err := exec.Command(testenv.Tool(t, "tshark"), "-r", file, "-T", "fields", "-E", "separator=|",
		"-e", "frame.interface_name", "-e", "frame.packet_flags_direction", "-e", "frame.len", "-e", "frame.comment").Output()
	check(t, err)
	got := strings.Split(strings.TrimSpace(strings.ReplaceAll(string(out), "0x0000000", "")), "\n")
	want := []string{"a|1|162|route", "b|2|162|", "narrow|2|162|", "a|1|1462|route", "b|2|1462|", "a|1|1462|drop a: ttl_expired"}
	if !slices.EqualFunc(got, want, strings.HasPrefix) {
		t.Errorf("tshark reads %q, want %q", got, want)
	}
}

func TestAnInterruptedTraceEndsAndMakesRoomForTheNext(t *testing.T) {
	t.Parallel()
	l := chain(t)
	routers := map[string]*lab.Router{}
	for _, name := range []string{"r1", "r2"} {
		routers[name] = labtest.Start(t, l.Node(name), l.Node(name).Interfaces(`hello_interval = "300ms"`))
	}
	idle := startTrace(t, routers["r1"], "239.9.9.9")
	check(t, idle.Signal(os.Interrupt))
	check(t, idle.Wait(lab.Patience))

	var out []byte
	labtest.Await(t, "the first trace to end", func() (ended bool) {
		var err error
		out, err = exec.Command(labtest.Binary, asking(routers["r1"], "trace 224.0.0.13 -n 1")...).Output()
		return err == nil
	})
	wantLines(t, "trace", string(out), `.* b 10.2.0.3 > 224.0.0.13`, `  packet  \d+ bytes, TTL 1, PIM (?i:hello)`, `  punt    to the control plane`)
}

func TestNoPacketOfANativeFlowReachesTheControlPlane(t *testing.T) {
	t.Parallel()
	inEachMode(t, "sparse dense", func(t *testing.T, f inet.Family, mode string) {
		l := chain(t)
		routers := labtest.StartAll(t, l, rangeAt(l.Node("r2"), f, mode), "r1", "r2", "r3")
		s := labtest.Sender(t, l.Node("h1"), labtest.Group(f, 1))
		joinFor(t, l.Node("h2"), s, mode)
		defer s.Stream(streamPeriod)()
		for name, r := range routers {
			// A signal would come again each second, so this spans more than one.
			labtest.Await(t, "a native flow through "+name, func() bool {
				packets, err := api.Trace.With(api.Group, s.Group.String()).With(api.Count, "120").Get(t.Context(), r.Client)
				return err == nil && !slices.ContainsFunc(packets, func(p api.Traced) bool { return p.Signal != "" || p.Origin != api.Data || len(p.Copies) != 1 })
			})
		}
	})
}
