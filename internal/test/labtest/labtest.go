// Package labtest fits package lab to tests: errors fail the test, and all is
// cleaned up when it ends.
package labtest

import (
	"os"
	"os/exec"
	"testing"

	"golang.org/x/sys/unix"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/testenv"
)

// Offload says that every router of the tests is to have that setting, and links that suit it.
var Offload = os.Getenv("RAMIFY_TEST_OFFLOAD") != ""

// Build makes a lab that lasts as long as the test.
func Build(t testing.TB, plans ...lab.Plan) *lab.Lab {
	t.Helper()
	testenv.Root(t)
	l, err := lab.Build()
	Check(t, err)
	t.Cleanup(func() {
		if err := l.Close(); err != nil {
			t.Errorf("closing the lab: %v", err)
		}
	})
	l.Offload = Offload
	for _, plan := range plans {
		_, err := l.Add(plan)
		Check(t, err)
	}
	return l
}

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Await ends the test unless a condition comes to hold.
func Await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	Check(t, lab.Await(what, holds))
}

// Shell runs a script in a node, and returns its output. It ends at the first command that fails.
func Shell(t testing.TB, n *lab.Node, script string) string {
	t.Helper()
	var out []byte
	if err := n.Do(func() (err error) {
		out, err = exec.Command("sh", "-ec", script).CombinedOutput()
		return err
	}); err != nil {
		t.Fatalf("in %s, %s: %v\n%s", n.Name, script, err, out)
	}
	return string(out)
}

// EachFamily runs a test in IPv4 and in IPv6.
func EachFamily(t *testing.T, test func(*testing.T, inet.Family)) {
	t.Helper()
	for f := range inet.Family(inet.Families) {
		t.Run(f.String(), func(t *testing.T) { test(t, f) })
	}
}

// Move moves one of a node's devices to another.
func Move(t testing.TB, from *lab.Node, name string, to *lab.Node) {
	t.Helper()
	device, err := from.Netlink.LinkByName(name)
	Check(t, err)
	Check(t, to.Do(func() error { return from.Netlink.LinkSetNsPid(device, unix.Gettid()) }))
}
