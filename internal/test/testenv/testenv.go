// Package testenv tells tests what the machine offers them.
//
// A test that lacks root or a tool skips with a message. With CI set in the
// environment it fails instead, so that a skipped test cannot pass for a run one.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
)

// Root requires the privileges to make namespaces and attach XDP programs.
func Root(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		missing(t, "root; run it with sudo")
	}
}

// Tool requires a program and returns its path.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		missing(t, name+"; `make deps` installs it")
	}
	return path
}

func missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("this test needs %s", what)
	}
	t.Skipf("SKIPPED: this test needs %s", what)
}

// Module returns the root folder of the checkout.
func Module() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..", "..")
}

// Capture returns the path of a public packet capture, or with "" of their
// folder. They are not part of the project, so the test skips without them.
func Capture(t testing.TB, name string) string {
	t.Helper()
	dir := filepath.Join(Module(), "..", "shared", "captures")
	if _, err := os.Stat(dir); err != nil {
		t.Skipf("SKIPPED: this test needs the public captures: %v", err)
	}
	return filepath.Join(dir, name)
}
