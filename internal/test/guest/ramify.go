package guest

import (
	"slices"
	"strings"
	"syscall"
	"testing"

	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
)

// RamifyConfig is the path of a Ramify's configuration.
const RamifyConfig = "/etc/ramify/ramify.toml"

// A Ramify is `ramify run` in a guest, on the default socket.
type Ramify struct{ *Process }

// InstallRamify copies a static build of this checkout into the guest, unless it
// is there. Run then finds it as "ramify".
func (g *Guest) InstallRamify(t testing.TB) {
	t.Helper()
	const path = "/usr/bin/ramify"
	if g.Try(t, "test", "-x", path).Status != 0 {
		binary, err := ramifyBinary()
		labtest.Check(t, err)
		g.WriteFile(t, path, binary, 0o755)
	}
}

// StartRamify runs a router until the test ends, when it must stop cleanly unless
// the test has ended it.
func (g *Guest) StartRamify(t testing.TB, config string) *Ramify {
	t.Helper()
	g.InstallRamify(t)
	g.WriteFile(t, RamifyConfig, []byte(config), 0o644)
	r := &Ramify{g.Start(t, "ramify", "run", "--config", RamifyConfig)}
	r.await(t, "ramify to start", func() bool { return strings.Contains(r.Log(), "msg=running") })
	t.Cleanup(func() {
		if !r.Running() {
			return
		}
		if t.Failed() {
			t.Logf("the state of %s:\n%s", g.Node.Name, g.Try(t, "sh", "-c", "for view in interfaces mroute counters; do ramify show $view; done").Stdout)
		}
		if status := r.Stop(t).Status; status != 0 {
			t.Errorf("%v stopped with status %d", r, status)
		}
	})
	return r
}

// Reload replaces the configuration file and sends SIGHUP. It does not wait.
func (r *Ramify) Reload(t testing.TB, config string) {
	t.Helper()
	r.guest.WriteFile(t, RamifyConfig, []byte(config), 0o644)
	r.Signal(t, syscall.SIGHUP)
}

// Show returns one of a router's views, from `ramify show --json`.
func Show[T any](t testing.TB, r *Ramify, view api.View[T]) []T {
	t.Helper()
	return decode[[]T](t, r.guest.Run(t, "ramify", "show", view.Name, "--json"))
}

// AwaitRow waits until one of a view's rows has some property, and returns it.
func AwaitRow[T any](t testing.TB, r *Ramify, view api.View[T], what string, has func(T) bool) T {
	t.Helper()
	found := -1
	rows := Poll(t, what+" in "+r.guest.Node.Name, func() []T { return Show(t, r, view) }, func(rows []T) bool {
		found = slices.IndexFunc(rows, has)
		return found >= 0
	})
	return rows[found]
}
