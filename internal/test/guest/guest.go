// Package guest puts a QEMU virtual machine in the place of a lab's node, for
// tests that need another kernel, a virtio-net driver, or a peer that routes
// multicast in the kernel. A guest can run FRR, Debian's pimd and Ramify.
//
//	l := labtest.Build(t, lab.Wire("a", "h1", "r1"), lab.LAN("b", "r1", "h2"))
//	labtest.Check(t, l.RouteAll())
//	g := guest.Boot(t, l.Node("r1"))
//	frr := g.StartFRR(t, g.FRRInterfaces("ip pim", "ip igmp"))
//
// The node stays as the guest's model. The guest has an interface for each of its
// ports, with the same name, MAC, MTU and queues, and takes its addresses and
// routes at Boot and at each [Guest.Sync].
//
// What a function starts lasts as long as the test that it is given. So boot in a
// test and start daemons in its subtests: one boot then serves many cases, each
// with fresh daemons. A test that fails shows the console and the daemons' logs.
//
// The package's TestMain must be [Main]. Any goroutine that may fail its test may
// use a Guest, except that Sync is for one at a time.
package guest

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/rpc"
	"os"
	"path/filepath"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/test/guest/agent"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
)

// Patience is lab.Patience for guests, whose processor is emulated, and whose
// daemons take some steps only once a minute.
const Patience = 2 * time.Minute

// A Guest is a running virtual machine.
type Guest struct {
	Node *lab.Node

	image   image
	qemu    *lab.Process
	agent   *rpc.Client
	monitor *os.File  // QEMU's
	network []setting // as of the last Sync
}

// A Kernel is one of those that scripts/fetch-guest gets.
type Kernel string

// The kernels.
const (
	Stable Kernel = ""       // that of this machine's Debian
	Newest Kernel = "newest" // has zero-copy in both kinds of NIC
	Oldest Kernel = "oldest" // the oldest that Ramify supports
)

// A Userland is the programs of a guest.
type Userland string

// The userlands.
const (
	FRR8  Userland = "" // this machine's Debian, which also has pimd
	FRR10 Userland = "frr10"
)

// A NIC is the model of a guest's interfaces, by the name of its driver.
type NIC string

// The models.
const (
	Virtio NIC = "virtio_net"
	IGB    NIC = "igb" // has a queue for each CPU, whatever the link has
)

// A Machine is the make of a guest.
type Machine struct {
	Kernel   Kernel
	Userland Userland
	NIC      NIC // Virtio by default
	CPUs     int // 1 by default
	MemoryMB int // 512 by default
}

// Boot puts a guest of the default size in a node's place.
func Boot(t testing.TB, n *lab.Node) *Guest {
	t.Helper()
	return Machine{}.Boot(t, n)
}

// Boot puts a guest in a node's place, and waits until its network is ready.
func (m Machine) Boot(t testing.TB, n *lab.Node) *Guest {
	t.Helper()
	m.NIC = cmp.Or(m.NIC, Virtio)
	qemu, root := testenv.Guest(t)
	image, err := sharedImage(root, system{m.Kernel, m.Userland})
	labtest.Check(t, err)
	if m.Kernel == Newest { // QEMU has igb from version 8
		qemu = filepath.Join(root, "qemu/run")
	}
	g, start := &Guest{Node: n, image: image}, time.Now()
	queues, err := g.startQEMU(qemu, m)
	labtest.Check(t, err)
	g.showOnFailure(t, "console", g.Console)
	t.Cleanup(func() {
		if !g.qemu.Running() {
			t.Errorf("the guest %s ended before its test", n.Name)
		}
		g.qemu.Kill()
		_ = errors.Join(g.agent.Close(), g.monitor.Close()) // fails only if the lines are closed already
	})
	if m.NIC != Virtio {
		g.Modprobe(t, string(m.NIC))
	}
	g.nameInterfaces(t, queues)
	g.Sync(t)
	t.Logf("%s booted Linux %s in %.1f s", n.Name, image.release, time.Since(start).Seconds())
	return g
}

// Console returns what QEMU and the guest's kernel have written so far.
func (g *Guest) Console() string { return g.qemu.Log() }

// showOnFailure makes a test that fails show the end of a log. With -artifacts,
// go test keeps all of it.
func (g *Guest) showOnFailure(t testing.TB, name string, read func() string) {
	t.Helper()
	dir := t.ArtifactDir()
	t.Cleanup(func() {
		if !t.Failed() {
			return
		}
		const most = 8 << 10
		log := read()
		t.Logf("%s in %s:\n%s", name, g.Node.Name, log[max(len(log)-most, 0):])
		file, err := os.CreateTemp(dir, g.Node.Name+"-"+name+"-*.log")
		labtest.Check(t, err)
		defer file.Close()
		_, err = file.WriteString(log)
		labtest.Check(t, err)
	})
}

// call calls one of the agent's methods.
func (g *Guest) call(method string, argument, result any) error {
	// Sending blocks too, while the guest does not read.
	done := make(chan error, 1)
	go func() { done <- g.agent.Call("Agent."+method, argument, result) }()
	select {
	case err := <-done:
		return err
	case <-time.After(Patience):
		return fmt.Errorf("the guest did not answer within %v", Patience)
	}
}

// WriteFile writes a file in the guest, and makes the folders on the way to it.
func (g *Guest) WriteFile(t testing.TB, path string, content []byte, mode fs.FileMode) {
	t.Helper()
	if err := g.call("Write", agent.File{Path: path, Mode: mode, Content: content}, nil); err != nil {
		t.Fatalf("%s: writing %s: %v", g.Node.Name, path, err)
	}
}

// Modprobe loads kernel modules, such as 8021q, with those that they need.
func (g *Guest) Modprobe(t testing.TB, modules ...string) {
	t.Helper()
	needed := files{}
	labtest.Check(t, g.image.addModules(needed, modules))
	for path, content := range needed {
		g.WriteFile(t, path, content, 0o644)
	}
	g.Run(t, "modprobe", append([]string{"-a"}, modules...)...)
}
