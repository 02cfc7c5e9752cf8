//go:build interop

package interop

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
)

// These tests run themselves in another process, where they end badly.
const innerVariable = "RAMIFY_INTEROP_INNER"

func inner() bool { return os.Getenv(innerVariable) != "" }

// again returns the command that runs the test as the inner one, and the folder
// for its temporary files.
func again(t *testing.T, environment ...string) (cmd *exec.Cmd, temporary string) {
	t.Helper()
	testenv.Root(t)
	temporary = t.TempDir()
	cmd = exec.Command(os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	cmd.Env = append(append(os.Environ(), innerVariable+"=1", "TMPDIR="+temporary), environment...)
	runtime.LockOSThread() // the kernel sends Pdeathsig when the thread ends
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	return cmd, temporary
}

func bootAlone(t *testing.T) *guest.Guest {
	t.Helper()
	return guest.Boot(t, labtest.Build(t, lab.Wire("a", "vm", "h1")).Node("vm"))
}

// traces returns the files in a folder, and the processes that were given any.
func traces(dir string) []string {
	found, _ := filepath.Glob(dir + "/*")
	commands, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, file := range commands {
		if command, _ := os.ReadFile(file); strings.Contains(string(command), dir) {
			found = append(found, string(command))
		}
	}
	return found
}

func TestAFailureShowsTheLogsOfAGuestThatDied(t *testing.T) {
	if inner() {
		g := bootAlone(t)
		p := g.Start(t, "sh", "-c", "echo last $((6*7)) words; sleep 600")
		guest.Await(t, "the daemon", func() bool { return p.Log() != "" })
		g.Shell(t, "echo c >/proc/sysrq-trigger") // a kernel panic
		return
	}
	testenv.Guest(t)
	cmd, temporary := again(t)
	out, _ := cmd.CombinedOutput()
	mustContain(t, string(out), "--- FAIL", "lost the guest", "last 42 words", "Kernel panic")
	if left := traces(temporary); len(left) > 0 {
		t.Errorf("it left %q", left)
	}
}

func TestCtrlCLeavesNothingBehind(t *testing.T) {
	const ready = "the guest is up"
	if inner() {
		g := bootAlone(t)
		fmt.Println(ready)
		g.Run(t, "sleep", "600")
		return
	}
	testenv.Guest(t)
	cmd, temporary := again(t)
	out, err := cmd.StdoutPipe()
	// A background job ignores SIGINT, and passes that on unless it has a handler.
	_, restore := signal.NotifyContext(t.Context(), os.Interrupt)
	err = errors.Join(err, cmd.Start())
	restore()
	check(t, err)
	for lines := bufio.NewScanner(out); lines.Scan() && lines.Text() != ready; {
		t.Log(lines.Text())
	}
	mustContain(t, strings.Join(traces(temporary), "\n"), "qemu-system")

	check(t, syscall.Kill(-cmd.Process.Pid, syscall.SIGINT))
	_ = cmd.Wait() // the signal
	if lab.Await("the cleaning", func() bool { return len(traces(temporary)) == 0 }) != nil {
		t.Errorf("it left %q", traces(temporary))
	}
}

func TestWithoutThePackagesAGuestSkipsOrFails(t *testing.T) {
	if inner() {
		bootAlone(t)
		return
	}
	for ci, verdict := range map[string]string{"": "--- SKIP", "true": "--- FAIL"} {
		cmd, _ := again(t, "RAMIFY_GUEST_CACHE="+t.TempDir(), "CI="+ci)
		out, _ := cmd.CombinedOutput()
		mustContain(t, string(out), verdict, "scripts/fetch-guest")
	}
}
