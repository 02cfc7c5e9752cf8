// Package packaging holds what is installed beside the binary. Its tests build the
// .deb once, install it into a root of their own, and use only what is there.
package packaging

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
)

var (
	check   = labtest.Check
	scratch string // open to all, since the router runs as another user
)

func TestMain(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "ramify-deb-"); err == nil {
		defer os.RemoveAll(scratch)
		err = os.Chmod(scratch, 0o755)
	}
	if err != nil {
		panic(err)
	}
	m.Run()
}

func output(cmd *exec.Cmd) (string, error) {
	out, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%v: %w\n%s", cmd, err, out)
	}
	return string(out), err
}

// run runs a program that must succeed, outside the checkout.
func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	cmd := exec.Command(testenv.Tool(t, program), args...)
	cmd.Dir = scratch
	out, err := output(cmd)
	check(t, err)
	return out
}

func contents(t *testing.T, file string) string {
	t.Helper()
	text, err := os.ReadFile(file)
	check(t, err)
	return string(text)
}

// makeCommand builds in the scratch folder.
func makeCommand(args ...string) *exec.Cmd {
	return exec.Command("make", append([]string{"-C", testenv.Module(), "BIN=" + scratch + "/bin", "DIST=" + scratch + "/dist"}, args...)...)
}

// buildDeb runs `make dist`, and returns the package for this machine.
var buildDeb = sync.OnceValues(func() (string, error) {
	if _, err := output(makeCommand("dist")); err != nil {
		return "", err
	}
	debs, _ := filepath.Glob(scratch + "/dist/*_" + runtime.GOARCH + ".deb")
	return strings.Join(debs, " "), nil
})

// A root is a folder that dpkg manages, with a database of its own.
type root string

func (r root) path(name string) string { return filepath.Join(string(r), name) }

func (r root) ramify() string { return r.path("usr/bin/ramify") }

func (r root) dpkg(t *testing.T, args ...string) {
	t.Helper()
	run(t, "dpkg", append([]string{"--root", string(r), "--log", r.path("dpkg.log"), "--force-script-chrootless"}, args...)...)
}

func (r root) install(t *testing.T) {
	t.Helper()
	deb, err := buildDeb()
	check(t, err)
	r.dpkg(t, "--install", deb)
}

// installed returns a new root with the package in it.
func installed(t *testing.T) root {
	t.Helper()
	testenv.Root(t)
	testenv.Tool(t, "dpkg")
	dir, err := os.MkdirTemp(scratch, "root") //nolint:usetesting // other users must reach it
	check(t, err)
	check(t, os.Chmod(dir, 0o755))
	r := root(dir)
	check(t, os.MkdirAll(r.path("var/lib/dpkg"), 0o755))
	r.install(t)
	return r
}
