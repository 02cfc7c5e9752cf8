package testenv

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Guest requires what scripts/fetch-guest gets. It returns the path of QEMU, and
// the folder that the guests' packages are unpacked in.
func Guest(t testing.TB) (qemu, root string) {
	t.Helper()
	const remedy = "; scripts/fetch-guest gets it, as does `make interop`"
	qemu, err := exec.LookPath("qemu-system-x86_64")
	if err != nil {
		missing(t, "QEMU"+remedy)
	}
	root = filepath.Join(cmp.Or(os.Getenv("RAMIFY_GUEST_CACHE"), "/var/cache/ramify-guest"), "unpacked")
	if _, err := os.Stat(root); err != nil {
		missing(t, "a guest's software in "+root+remedy)
	}
	return qemu, root
}
