package e2e

import (
	"bufio"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"ramify/internal/cli/scenario"
	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
	"ramify/pim/status"
)

// TestScripts covers what needs no network.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{Dir: "testdata", Setup: func(env *testscript.Env) error {
		env.Setenv("PATH", filepath.Dir(labtest.Binary)+string(os.PathListSeparator)+env.Getenv("PATH"))
		return nil
	}})
}

// ramify runs a command that must succeed, and returns its output.
func ramify(t *testing.T, args ...string) string {
	t.Helper()
	out, err := exec.Command(labtest.Binary, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("ramify %s: %v\n%s", strings.Join(args, " "), err, out)
	}
	return string(out)
}

func TestShowPrintsEachViewAsATableAndAsJSON(t *testing.T) {
	l, group := chain(t), labtest.Group(inet.IPv4, 1)
	routers := labtest.StartAll(t, l, bidirAt(l.Node("r1"), inet.IPv4), "r1", "r2", "r3")
	awaitNeighbors(t, inet.IPv4, routers)
	r := routers["r3"]
	labtest.ExactlyOnce(t, labtest.Sender(t, l.Node("h1"), group), labtest.Join(t, l.Node("h2"), group))
	labtest.AwaitRow(t, r, api.Neighbors, "r2 in IPv6", func(n status.Neighbor) bool { return n.Address.Is6() })
	for view, patterns := range map[string][]string{
		"interfaces": {`^c +up +native +1 +1500 +10\.3\.0\.4 +1 +dr`, `^c, d: native XDP, because the driver has no zero-copy$`},
		"neighbors":  {`^c +10\.3\.0\.3 +00:00:\d\d +00:01:\d\d +1 +bidir$`, `^c +fe80::3 `},
		"df":         {`^10\.255\.0\.2 +c +lose +10\.3\.0\.3 +1/10 +infinite `, `^10\.255\.0\.2 +d +win +10\.4\.0\.4 +1/20 +1/20 `},
		"rp":         {`^239\.0\.0\.0/8 +bidir +10\.255\.0\.2 +static +- +- +- +c +10\.3\.0\.3 +1/20$`},
		"groups":     {`^d +239\.1\.0\.1 +IGMPv3 .* 10\.4\.0\.5 +all$`},
		"mroute":     {`^\* +239\.1\.0\.1 +bidir +c +10\.3\.0\.3 .* 1\d\d +c,d$`},
		"counters":   {`^c +[1-9]\d\d `, `^c +control-sent +join-prune +\d+$`},
	} {
		table := ramify(t, "show", view, "--socket", r.Socket)
		for _, pattern := range patterns {
			if !regexp.MustCompile("(?m)" + pattern).MatchString(table) {
				t.Errorf("show %s has no line like %s:\n%s", view, pattern, table)
			}
		}
		var rows []map[string]json.RawMessage
		if err := json.Unmarshal([]byte(ramify(t, "show", view, "--json", "--socket", r.Socket)), &rows); err != nil || len(rows) == 0 {
			t.Errorf("show %s --json has %d rows: %v", view, len(rows), err)
		}
	}
	if info, err := os.Stat(r.Socket); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the control socket is not private: %v, %v", info.Mode(), err)
	}
}

// labCommand keeps its files in a folder that the test can inspect, and has no
// other program to call on.
func labCommand(t *testing.T, args ...string) (cmd *exec.Cmd, gone func() bool) {
	t.Helper()
	testenv.Root(t)
	dir, err := os.MkdirTemp("", "lab") //nolint:usetesting // a test's name is too long for a socket's path
	check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	cmd = exec.Command(labtest.Binary, append([]string{"lab"}, args...)...)
	cmd.Env = append(os.Environ(), "PATH=", "TMPDIR="+dir)
	return cmd, func() bool {
		left, _ := os.ReadDir(dir)
		return len(left) == 0 && !anyProcessMentions(dir)
	}
}

func anyProcessMentions(text string) bool {
	files, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, file := range files {
		if line, _ := os.ReadFile(file); strings.Contains(string(line), text) {
			return true
		}
	}
	return false
}

func TestEachLabScenarioRunsAndCleansUp(t *testing.T) {
	for _, name := range scenario.Names() {
		t.Run(name, func(t *testing.T) {
			cmd, gone := labCommand(t, name)
			out, err := cmd.CombinedOutput()
			if err != nil || !regexp.MustCompile(`100 +100 +0 +0`).Match(out) {
				t.Errorf("%v\n%s", err, out)
			}
			if !gone() {
				t.Error("it left files or processes behind")
			}
		})
	}
}

func TestAnInterruptedLabCleansUp(t *testing.T) {
	cmd, gone := labCommand(t)
	out, err := cmd.StdoutPipe()
	check(t, err)
	check(t, cmd.Start())
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if strings.Contains(lines.Text(), "Designated") {
			break
		}
	}
	if gone() {
		t.Error("the routers are not running")
	}
	check(t, cmd.Process.Signal(syscall.SIGINT))
	_, _ = io.Copy(io.Discard, out)
	if err := cmd.Wait(); err == nil || !gone() {
		t.Errorf("it ended with %v; cleaned up: %v", err, gone())
	}
}

func TestAKeptLabStaysUntilItIsCleaned(t *testing.T) {
	testenv.Root(t)
	out := ramify(t, "lab", "--keep")
	t.Cleanup(func() { _, _ = lab.RemoveKept() })
	socket := regexp.MustCompile(`--socket (\S+)`).FindStringSubmatch(out)[1]
	if neighbors := ramify(t, "show", "neighbors", "--socket", socket); !strings.Contains(neighbors, "left") {
		t.Errorf("r1 shows:\n%s", neighbors)
	}
	if devices, err := exec.Command(testenv.Tool(t, "ip"), "-n", "ramify-h2", "link").CombinedOutput(); err != nil || !strings.Contains(string(devices), "edge") {
		t.Errorf("ip says %v\n%s", err, devices)
	}

	ramify(t, "lab", "--clean")
	if left, _ := filepath.Glob("/run/netns/ramify-*"); len(left) > 0 || anyProcessMentions(socket) {
		t.Errorf("it left processes, or the namespaces %v", left)
	}
}
