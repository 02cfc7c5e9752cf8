package rig

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
	"ramify/perf/internal/host"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/port"
)

func build(t *testing.T, d Device) *Tester {
	t.Helper()
	testenv.Root(t)
	setup := Setup{CPUs: []int{0, 0}, Flows: 4, Quiet: time.Second, Host: host.Config{Family: inet.IPv4}}
	tester, err := Build(Layout{Setup: setup, Copies: 3, CPU: 1}, d)
	labtest.Check(t, err)
	t.Cleanup(func() { labtest.Check(t, tester.Close()) })
	return tester
}

func TestThePeersInTheKernelCopyEachPacketOnTheirOwnCPU(t *testing.T) {
	for _, d := range slices.DeleteFunc(slices.Clone(Peers), func(d Device) bool { return !d.InKernel }) {
		t.Run(d.Name, func(t *testing.T) {
			tester := build(t, d)
			load := Load{Stream: tester.Stream(packet.Set{{First: labtest.Group(inet.IPv4, 1), Count: 4}}, packet.Sizes{64}), PPS: 5000, Count: 100, Depth: port.Order}
			if _, complete, err := tester.Prime(t.Context(), load, lab.Patience); !complete {
				t.Fatalf("it does not forward: %v", err)
			}
			o, err := tester.Run(t.Context(), load)
			if err != nil || o.Sent.Packets != 100 || o.Copies() != 300 {
				t.Errorf("%d packets made %d copies: %v", o.Sent.Packets, o.Copies(), err)
			}

			// Each of the two threads runs twice to start, and the rest is packets.
			turns := 0
			for _, id := range napiThreads(tester.In.Name) {
				var cpus unix.CPUSet
				if unix.SchedGetaffinity(id, &cpus) != nil || cpus.Count() != 1 || !cpus.IsSet(1) {
					t.Errorf("NAPI thread %d may run on %d CPUs", id, cpus.Count())
				}
				var n int
				_, err := fmt.Sscan(status(t, id, "voluntary_ctxt_switches"), &n)
				labtest.Check(t, err)
				turns += n
			}
			if turns <= 6 {
				t.Errorf("the NAPI threads ran %d times", turns)
			}
		})
	}
}

func status(t *testing.T, id int, field string) string {
	t.Helper()
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", id))
	labtest.Check(t, err)
	_, rest, _ := strings.Cut(string(text), "\n"+field+":")
	return strings.Fields(rest)[0]
}

func TestABusyRouterRestsBetweenItsTurns(t *testing.T) {
	standIn := filepath.Join(t.TempDir(), "ramify")
	labtest.Check(t, os.WriteFile(standIn, []byte("#!/bin/sh\necho msg=running\nexec sleep 60\n"), 0o755))
	r := Router{Binary: standIn, Mode: "bidir", Groups: netip.MustParsePrefix("239.0.0.0/8"), Dataplane: []string{`poll = "busy"`}}
	tester := build(t, r.Device("ramify", "Ramify"))
	for _, resting := range []bool{true, false} {
		labtest.Check(t, tester.Rest(resting))
		labtest.Await(t, fmt.Sprint("resting to be ", resting), func() bool { return (status(t, tester.bed.process.PID(), "State") == "T") == resting })
	}
}
