package e2e

import (
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
)

func TestImportedFilesRouteTheirStreams(t *testing.T) {
	t.Parallel()
	for program, text := range map[string]string{
		"frr":       "interface a\n ip pim\ninterface b\n ip pim\n ip igmp\nrouter pim\n rp 10.255.0.2 239.1.0.0/24\n",
		"pimd":      "phyint a enable\nphyint b enable\nrp-address 10.255.0.2 239.1.0.0 masklen 24\n",
		"smcroute":  "mgroup from a group 239.1.0.1\nmroute from a group 239.1.0.0/24 to b\n",
		"igmpproxy": "phyint a upstream\nphyint b downstream\n blacklist 239.2.0.0/16\n",
	} {
		t.Run(program, func(t *testing.T) {
			l, file := single(t), filepath.Join(t.TempDir(), "other.conf")
			check(t, os.WriteFile(file, []byte(text), 0o644))
			converted, err := exec.Command(labtest.Binary, "import", file).Output()
			check(t, err)
			labtest.Start(t, l.Node("r1"), string(converted))
			routed, other := labtest.Sender(t, l.Node("h1"), labtest.Group(inet.IPv4, 1)), labtest.Sender(t, l.Node("h1"), netip.MustParseAddr("239.2.0.1"))
			stranger := labtest.Join(t, l.Node("h2"), other.Group)
			routed.Size = labtest.FullSize(inet.IPv4, 1500)
			defer other.Stream(streamPeriod)()
			member := labtest.Join(t, l.Node("h2"), routed.Group)
			for range 3 {
				labtest.ExactlyOnce(t, routed, member)
			}
			if stranger.Hears(other, 0) {
				t.Errorf("a group that the original does not route arrives, with\n%s", converted)
			}
		})
	}
}
