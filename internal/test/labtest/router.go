package labtest

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync/atomic"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/testenv"
	"ramify/pim/status"
)

// Binary is the path of ramify, once Main has built it.
var Binary string

// Main is the TestMain of a package whose tests run ramify. If they run under
// the race detector, so does the binary.
func Main(m *testing.M) {
	dir, err := os.MkdirTemp("", "ramify-test-")
	if err == nil {
		defer os.RemoveAll(dir)
		err = os.Chmod(dir, 0o755) // some tests run it as another user
	}
	if err != nil {
		panic(err)
	}
	Binary = filepath.Join(dir, "ramify")
	info, _ := debug.ReadBuildInfo()
	race := slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	build := exec.Command("go", "build", fmt.Sprint("-race=", race), "-o", Binary, "./cmd/ramify")
	build.Dir = testenv.Module()
	if out, err := build.CombinedOutput(); err != nil {
		panic(fmt.Sprintf("building ramify: %v\n%s", err, out))
	}
	_ = os.Setenv("GORACE", "halt_on_error=1 atexit_sleep_ms=0")
	if m.Run() == 0 && Offload {
		fmt.Printf("%d of %d routers offloaded packets\n", offloading.Load(), started.Load())
		if offloading.Load() == 0 {
			panic("none did")
		}
	}
}

// These count the routers that have run to the end of a test.
var started, offloading atomic.Int32

// Offloaded returns how many packets a router has forwarded in XDP.
func Offloaded(r *lab.Router) (packets uint64) {
	for _, c := range lab.Show(r, api.Counters) {
		packets += c.Offloaded
	}
	return packets
}

// Start runs a router until the test ends, when it must stop cleanly unless the
// test has ended it. A test that fails shows the router's log.
func Start(t testing.TB, n *lab.Node, config string) *lab.Router {
	t.Helper()
	r, err := n.StartRouter(Binary, config)
	Check(t, err)
	t.Cleanup(func() {
		if r.Running() {
			if started.Add(1); Offload && Offloaded(r) > 0 {
				offloading.Add(1)
			}
			if err := r.Stop(); err != nil {
				t.Errorf("stopping %s: %v", n.Name, err)
			}
		} else if r.Crashed() {
			t.Errorf("%s crashed", n.Name)
		}
		if t.Failed() {
			const most = 8 << 10
			log := r.Log()
			t.Logf("the log of %s:\n%s", n.Name, log[max(len(log)-most, 0):])
		}
	})
	return r
}

// StartAll runs a router on all the ports of each named node, with the same
// rest of a configuration.
func StartAll(t testing.TB, l *lab.Lab, rest string, names ...string) map[string]*lab.Router {
	t.Helper()
	routers := map[string]*lab.Router{}
	for _, name := range names {
		routers[name] = Start(t, l.Node(name), l.Node(name).Interfaces()+rest)
	}
	return routers
}

// Group returns a group of a family: 239.1.0.n, or ff05::1:n.
func Group(f inet.Family, n int) netip.Addr {
	if f == inet.IPv4 {
		return netip.AddrFrom4([4]byte{239, 1 + byte(n>>16), byte(n >> 8), byte(n)})
	}
	return netip.AddrFrom16([16]byte{0xff, 5, 13: 1 + byte(n>>16), 14: byte(n >> 8), 15: byte(n)})
}

// Range returns the [[range]] of a family's Groups. The RP may be zero.
func Range(f inet.Family, mode string, rp netip.Addr) string {
	text := fmt.Sprintf("[[range]]\ngroups = %q\nmode = %q\n", [inet.Families]string{"239.0.0.0/8", "ff05::/16"}[f], mode)
	if rp.IsValid() {
		text += fmt.Sprintf("rp = %q\n", rp)
	}
	return text
}

// AwaitRow waits until one of a view's rows has some property, and returns it.
func AwaitRow[T any](t testing.TB, r *lab.Router, view api.View[T], what string, has func(T) bool) (row T) {
	t.Helper()
	err := lab.Await(what+" in "+r.Node.Name, func() (found bool) {
		row, found = lab.Find(r, view, has)
		return found
	})
	if err != nil {
		t.Fatalf("%v; it shows %+v", err, lab.Show(r, view))
	}
	return row
}

// AwaitDF waits until each router names a port as its link's DF.
func AwaitDF(t testing.TB, f inet.Family, df *lab.Port, routers ...*lab.Router) {
	t.Helper()
	for _, r := range routers {
		AwaitRow(t, r, api.Elections, df.Node.Name+" as DF on "+df.Link.Name, func(e status.Election) bool {
			return e.Interface == df.Link.Name && e.DF == df.Primary(f) && (e.State == "win" || e.State == "lose")
		})
	}
}

// AwaitMember waits until a router knows of a member of a group, and returns that row.
func AwaitMember(t testing.TB, r *lab.Router, group netip.Addr) status.Group {
	t.Helper()
	return AwaitRow(t, r, api.Groups, "a member of "+group.String(), func(g status.Group) bool { return g.Group == group })
}

// AwaitMemberIfDense is AwaitMember for a flow that is about to start, in whatever mode. A dense
// one that beats the report is pruned and grafted, and may stop between the two after it has arrived.
func AwaitMemberIfDense(t testing.TB, r *lab.Router, group netip.Addr) {
	t.Helper()
	if AwaitRow(t, r, api.Choice(group), "the mode of "+group.String(), func(status.Choice) bool { return true }).Mode == "dense" {
		AwaitMember(t, r, group)
	}
}

// Counters returns those of one interface.
func Counters(t testing.TB, r *lab.Router, iface string) api.InterfaceCounters {
	t.Helper()
	return AwaitRow(t, r, api.Counters, "the counters of "+iface, func(c api.InterfaceCounters) bool { return c.Interface == iface })
}
