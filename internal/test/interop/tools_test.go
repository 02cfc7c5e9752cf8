//go:build interop

package interop

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
)

func TestTheMeasuringToolsWorkThroughFRR(t *testing.T) {
	l := routed(t, lab.Wire("eth1", "tester", "frr"), lab.Wire("eth2", "frr", "tester"))
	tester, frr, remote := l.Node("tester"), l.Node("frr"), l.Node("tester").Loopback(inet.IPv4)
	g, rp := guest.Boot(t, frr), frr.Loopback(inet.IPv4)
	g.StartFRR(t, g.FRRInterfaces("ip pim", "ip pim hello 1 30", "ip igmp")+guest.FRRInterface("lo", "ip pim")+fmt.Sprintf("ip pim rp %v 224.0.0.0/4\n", rp))
	start := func(t *testing.T, command string) *lab.Process {
		t.Helper()
		p, err := tester.Start(exec.Command(labtest.Binary, strings.Fields(command)...))
		labtest.Check(t, err)
		return p
	}
	finish := func(t *testing.T, p *lab.Process, want string) {
		t.Helper()
		if err := p.Wait(guest.Patience); err != nil || !strings.Contains(p.Log(), want) {
			t.Errorf("want %q, got %v:\n%s", want, err, p.Log())
		}
	}

	source := l.Link("eth1").Phantom(inet.IPv4)
	for name, flags := range map[string]struct{ gen, sink string }{
		"IGMPv2":        {"-g 239.2.0.1+3", "--join igmpv2"},
		"IGMPv3 source": {fmt.Sprint("-g 232.2.0.1+3 -s ", source), ""},
		"PIM (*,G)":     {"-g 239.3.0.1+3", fmt.Sprint("--join pim --rp ", rp)},
		"PIM (S,G)":     {fmt.Sprint("-g 232.3.0.1+3 -s ", source), "--join pim"},
		"remote source": {fmt.Sprint("-g 232.4.0.1+3 -s ", remote), ""},
	} {
		t.Run(name, func(t *testing.T) {
			hello := map[bool]string{true: " --hello"}[name == "remote source"]
			gen := start(t, "gen -i eth1 -r 100 -d 90s "+flags.gen+hello)
			finish(t, start(t, "sink -i eth2 -c 90 -d 60s "+flags.gen+" "+flags.sink), "3 flows: 0 lost (0%), 0 duplicated")
			labtest.Check(t, gen.Stop())
		})
	}
	t.Run("zapping", func(t *testing.T) {
		file := filepath.Join(t.TempDir(), "zapping.toml")
		labtest.Check(t, os.WriteFile(file, []byte(labtest.ManualPlan(t, "Zapping")), 0o644))
		p := start(t, "test "+file)
		finish(t, p, "\nPassed")
		t.Log(p.Log())
	})
	t.Run("bench", func(t *testing.T) {
		finish(t, start(t, "bench --in eth1 --out eth2 --tests latency,join --sizes 64 --samples 3 --rate 200 --output="), "method A        3")
	})
}
