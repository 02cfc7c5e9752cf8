package e2e

import (
	"strings"
	"testing"
)

func TestBenchInDenseMode(t *testing.T) {
	cmd, output := benchCommand(t, "--mode dense --family ipv6 --tests matrix,join --matrix 100")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	r := readBench(t, output)
	if len(r.Failures) > 0 || len(r.Matrix) != 1 || r.Matrix[0].Received == 0 || len(r.Join) == 0 || r.Join[0].All.Samples == 0 {
		t.Errorf("%+v", r)
	}

	cmd, _ = benchCommand(t, "--mode dense --join pim")
	if out, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(out), "use IGMP or MLD") {
		t.Errorf("with --join pim: %v\n%s", err, out)
	}
}
