package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/router/why"
	"ramify/internal/test/labtest"
)

func TestWhyPrintsWhatTheManualShows(t *testing.T) {
	t.Parallel()
	l := single(t)
	r := labtest.StartAll(t, l, bidirAt(l.Node("r1"), inet.IPv4), "r1")["r1"]
	s := labtest.Sender(t, l.Node("h1"), labtest.Group(inet.IPv4, 1))
	labtest.Join(t, l.Node("h2"), s.Group)
	labtest.Await(t, "the member", func() bool { return sendsTo(r, s.Group, "b") })
	labtest.AwaitDF(t, inet.IPv4, r.Node.Port("a"), r)
	check(t, s.SetTTL(1))
	defer s.Stream(streamPeriod)()

	page, err := os.ReadFile("../../../docs/troubleshooting.md")
	check(t, err)
	figures, line := regexp.MustCompile(`\d[\d.:]*`), fmt.Sprint("why ", s.Source, " ", s.Group)
	shown := "$ ramify " + line + "\n" + ramify(t, asking(r, line)...) + "```"
	if !strings.Contains(figures.ReplaceAllString(string(page), "0"), figures.ReplaceAllString(shown, "0")) {
		t.Errorf("troubleshooting.md lacks:\n%s", shown)
	}

	for line, want := range map[string]api.Verdict{"239.1.0.1 10.1.0.1": why.TTLExpired, "10.1.0.1 224.0.0.251": why.NotRoutable, "fe80::1 ff05::1": why.NotRoutable} {
		var d api.Diagnosis
		if err := json.Unmarshal([]byte(ramify(t, asking(r, "why --json --interval 300ms "+line)...)), &d); err != nil || d.Verdict != want {
			t.Errorf("why %s has the verdict %s: %v", line, d.Verdict, err)
		}
	}
	for line, complaint := range map[string]string{
		"10.1.0.1": "takes a source and a group", "10.1.0.1 ff05::1": "differ in family",
		"10.1.0.0/24 239.1.0.1": "not prefixes", "camera 239.1.0.1": `"camera" is not a valid source`,
	} {
		if out, err := exec.Command(labtest.Binary, asking(r, "why "+line)...).CombinedOutput(); err == nil || !strings.Contains(string(out), complaint) {
			t.Errorf("why %s ends with %v: %s", line, err, out)
		}
	}
}
