package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"ramify/internal/cli/doctor"
	"ramify/internal/lab"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
)

// A diagnosis is what `ramify doctor --json` printed.
type diagnosis []doctor.Finding

// diagnose runs a doctor in a node. It must fail exactly if it finds an error.
func diagnose(t *testing.T, n *lab.Node, cmd *exec.Cmd) (d diagnosis) {
	t.Helper()
	var out bytes.Buffer
	cmd.Stdout = &out
	p, err := n.Start(cmd)
	check(t, err)
	failure := p.Wait(lab.Patience)
	if err := json.Unmarshal(out.Bytes(), &d); err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, p.Log())
	}
	if (failure != nil) != slices.ContainsFunc(d, func(f doctor.Finding) bool { return f.Level == doctor.Error }) {
		t.Errorf("it ended with %v after finding %+v", failure, d)
	}
	return d
}

// doctorOn returns the arguments that examine a configuration, which any user may read.
func doctorOn(t *testing.T, config string) []string {
	t.Helper()
	f, err := os.CreateTemp(filepath.Dir(labtest.Binary), "*.toml") // a test's own folder is private
	check(t, err)
	defer f.Close()
	_, err = f.WriteString(config)
	check(t, err)
	check(t, f.Chmod(0o644))
	return []string{"doctor", "--json", "--config", f.Name()}
}

func (d diagnosis) expect(t *testing.T, iface string, c doctor.Check, level doctor.Level, words string) doctor.Finding {
	t.Helper()
	i := slices.IndexFunc(d, func(f doctor.Finding) bool {
		return f.Interface == iface && f.Check == c && f.Level == level && strings.Contains(f.Message, words)
	})
	if i < 0 {
		t.Fatalf("no %s about the %s of %q says %q: %+v", level, c, iface, words, d)
	}
	return d[i]
}

func TestDoctorsCommandsMendWhatItFinds(t *testing.T) {
	t.Parallel()
	const awkward = "it's$down"
	jumbo, narrow := lab.Wire("jumbo", "h1", "r1"), lab.Wire("narrow", "h2", "r1")
	jumbo.MTU, narrow.MTU = 20000, 1400
	n := labtest.Build(t, jumbo, narrow, lab.Wire("taken", "h3", "r1"), lab.Wire(awkward, "h4", "r1")).Node("r1")
	testenv.Tool(t, "ip")
	device := func(name string) netlink.Link {
		link, err := n.Netlink.LinkByName(name)
		check(t, err)
		return link
	}
	check(t, n.Netlink.LinkSetDown(device(awkward)))
	other, err := ebpf.NewProgram(&ebpf.ProgramSpec{Name: "other", Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 2), asm.Return()}})
	check(t, err)
	defer other.Close()
	taken := device("taken")
	check(t, n.Do(func() error { return netlink.LinkSetXdpFdWithFlags(taken, other.FD(), nl.XDP_FLAGS_SKB_MODE) }))

	args := doctorOn(t, n.Interfaces())
	before := diagnose(t, n, exec.Command(labtest.Binary, args...))
	for _, f := range []doctor.Finding{
		before.expect(t, "jumbo", doctor.MTU, doctor.Warning, "20000 is over"),
		before.expect(t, "narrow", doctor.MTU, doctor.Note, "1400 is below"),
		before.expect(t, "taken", doctor.Driver, doctor.Error, `"other"`),
		before.expect(t, awkward, doctor.Link, doctor.Warning, "down"),
	} {
		_, err := n.Run("sh", "-ec", f.Fix)
		check(t, err)
		diagnose(t, n, exec.Command(labtest.Binary, args...)).expect(t, f.Interface, f.Check, doctor.OK, "")
	}
	labtest.Start(t, n, n.Interfaces())
}

func TestDoctorForetellsWhatTheRouterGets(t *testing.T) {
	t.Parallel()
	multi, jumbo, huge := lab.Wire("multi", "h1", "r1"), lab.Wire("jumbo", "h2", "r1"), lab.Wire("huge", "h3", "r1")
	multi.Queues, jumbo.MTU, huge.MTU = 3, 9000, 20000
	n := labtest.Build(t, multi, jumbo, huge).Node("r1")
	check(t, n.Netlink.LinkAdd(&netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "br0", Flags: net.FlagUp}}))
	config := n.Interfaces() + "[[interface]]\nname = \"br0\"\n[[interface]]\nname = \"absent0\"\n"
	args := doctorOn(t, config)
	d := diagnose(t, n, exec.Command(labtest.Binary, args...))
	d.expect(t, "", doctor.Kernel, doctor.OK, "AF_XDP")
	d.expect(t, "absent0", doctor.Link, doctor.Warning, "no such device")

	r := labtest.Start(t, n, config)
	got := func(name string) api.Interface {
		return labtest.AwaitRow(t, r, api.Interfaces, name, func(i api.Interface) bool { return i.Name == name })
	}
	d.expect(t, "multi", doctor.Driver, doctor.OK, "has "+got("multi").XDP+" XDP")
	d.expect(t, "br0", doctor.Driver, doctor.Note, "through packet "+got("br0").XDP+"s")
	d.expect(t, "multi", doctor.Queues, doctor.Note, fmt.Sprint(got("multi").Queues, " queues for 1 worker"))
	d.expect(t, "jumbo", doctor.MTU, doctor.OK, "9000")
	d.expect(t, "huge", doctor.MTU, doctor.Warning, "the "+regexp.MustCompile(`largest=(\d+)`).FindStringSubmatch(r.Log())[1]+" bytes")
	diagnose(t, n, exec.Command(labtest.Binary, args...)).expect(t, "multi", doctor.Driver, doctor.OK, "a Ramify is attached")

	d = diagnose(t, n, exec.Command(labtest.Binary, append(doctorOn(t, "[dataplane]\ncpus = [1023]"), "lo")...))
	d.expect(t, "", doctor.CPU, doctor.Error, "CPU 1023")
	d.expect(t, "lo", doctor.Link, doctor.Error, "it is the loopback")
}

// The limit that doctor asks for is enough, and one below what it says the queues
// hold is not.
func TestDoctorKnowsHowMuchMemoryTheRouterLocks(t *testing.T) {
	multi, wide := lab.Wire("multi", "h1", "r1"), lab.Wire("wide", "h2", "r1")
	multi.Queues, wide.MTU = 2, 3000
	n := labtest.Build(t, multi, wide).Node("r1")
	// The kernel counts by user, and is slow to forget, so each run has its own.
	uid := uint32(1<<20 + 4*os.Getpid())
	limited := func(kilobytes int, args ...string) *exec.Cmd {
		uid++
		cmd := exec.Command("sh", append([]string{"-c", fmt.Sprint("ulimit -l ", kilobytes, ` && exec "$0" "$@"`), labtest.Binary}, args...)...)
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uid, Gid: uid}}
		return cmd
	}
	args := doctorOn(t, n.Interfaces()+"[dataplane]\nring_size = 128\n")
	d := diagnose(t, n, limited(64, args...))
	d.expect(t, "", doctor.Privileges, doctor.Error, "lacks CAP_NET_ADMIN, CAP_NET_RAW, CAP_BPF")
	f := d.expect(t, "", doctor.LockedMemory, doctor.Error, "limit of 0.1 MiB")
	var need int
	var held float64
	_, err := fmt.Sscanf(f.Fix+"; "+f.Message, "ulimit -l %d; the queues lock %f MiB", &need, &held)
	check(t, err)

	sockets, err := os.MkdirTemp(filepath.Dir(labtest.Binary), "sockets") //nolint:usetesting // a test's own folder is private
	check(t, err)
	check(t, os.Chmod(sockets, 0o777))
	for _, limit := range []int{int((held - 0.1) * 1024), need} {
		cmd := limited(limit, "run", "--config", args[len(args)-1], "--socket", fmt.Sprint(sockets, "/", limit))
		cmd.SysProcAttr.AmbientCaps = []uintptr{unix.CAP_NET_ADMIN, unix.CAP_NET_RAW, unix.CAP_BPF, unix.CAP_PERFMON}
		p, err := n.Start(cmd)
		check(t, err)
		labtest.Await(t, "the router to start or give up", func() bool { return strings.Contains(p.Log(), "msg=running") || !p.Running() })
		if enough := limit == need; p.Running() != enough || strings.Contains(p.Log(), "locked-memory limit") == enough {
			t.Errorf("doctor asks for %d KB, and with %d KB:\n%s", need, limit, p.Log())
		}
	}
}

func TestDoctorOnlyReads(t *testing.T) {
	t.Parallel()
	n := single(t).Node("r1")
	labtest.Start(t, n, "[[interface]]\nname = \"a\"\n")
	state := func() string {
		out, err := n.Run("sh", "-ec", "ip -d link; for d in a b; do ethtool -k $d; ethtool -l $d; done")
		check(t, err)
		return out
	}
	testenv.Tool(t, "ethtool")
	before, file := state(), filepath.Join(t.TempDir(), "trace")
	diagnose(t, n, exec.Command(testenv.Tool(t, "strace"), append([]string{"-f", "-o", file, labtest.Binary}, doctorOn(t, n.Interfaces())...)...))
	if after := state(); after != before {
		t.Errorf("the devices were:\n%s\nand are:\n%s", before, after)
	}
	trace, err := os.ReadFile(file)
	check(t, err)
	if !bytes.Contains(trace, []byte("BPF_PROG_GET_FD_BY_ID")) {
		t.Fatalf("strace did not decode its calls:\n%s", trace)
	}
	writes := regexp.MustCompile(`.*(BPF_LINK_CREATE|BPF_PROG_ATTACH|RTM_SETLINK|send.*RTM_NEWLINK|bind\(.*AF_XDP|open.*(O_WRONLY|O_RDWR)).*`)
	for _, call := range writes.FindAll(trace, -1) {
		t.Errorf("it called %s", call)
	}
}
