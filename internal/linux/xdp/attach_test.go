package xdp

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"

	"ramify/internal/lab"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
	"ramify/ring"
)

var rings = ring.Config{FrameSize: 2048, RX: 256, TX: 64, Priority: 16}

// holderEnv makes the test binary a process that attaches to a device and waits.
const holderEnv = "RAMIFY_TEST_HOLD"

func TestMain(m *testing.M) {
	name := os.Getenv(holderEnv)
	if name == "" {
		os.Exit(m.Run())
	}
	device, err := net.InterfaceByName(name)
	if err != nil {
		panic(err)
	}
	a, err := serve(name, device.Index)
	if err != nil {
		panic(err)
	}
	defer a.Close()
	fmt.Println("attached")
	time.Sleep(lab.Patience)
}

// A served is a device with the router's program on it.
type served struct {
	*Attachment
	*Steering
}

func (s *served) Close() error { return errors.Join(s.Steering.Close(), s.Attachment.Close()) }

// bind gives every queue a socket.
func (s *served) bind() error {
	layout, err := s.Layout()
	return errors.Join(err, s.Bind(layout, func(c ring.Config) ring.Config {
		c.RX, c.TX, c.Priority = rings.RX, rings.TX, rings.Priority
		return c
	}))
}

// serve takes a device's untagged multicast on all its queues. The changes come
// between attaching and binding.
func serve(name string, ifindex int, changes ...func(*Attachment)) (*served, error) {
	steering, err := LoadSteering()
	if err != nil {
		return nil, err
	}
	a, err := Attach(Options{Name: name, Index: ifindex, Program: steering.Program(), KeepTags: true})
	if err != nil {
		return nil, errors.Join(err, steering.Close())
	}
	for _, change := range changes {
		change(a)
	}
	s := &served{a, steering}
	if err = errors.Join(s.bind(), s.Steer(0, Role{Served: true})); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func newWire(t *testing.T, queues, mtu int) (near, far *lab.Port) {
	t.Helper()
	l := labtest.Build(t, lab.Plan{Name: "eth0", Nodes: []string{"near", "far"}, Queues: queues, MTU: mtu})
	return l.Node("near").Port("eth0"), l.Node("far").Port("eth0")
}

func tryAttach(t *testing.T, p *lab.Port, changes ...func(*Attachment)) (a *served, err error) {
	t.Helper()
	err = p.Node.Do(func() (err error) {
		a, err = serve(p.Link.Name, p.Index, changes...)
		return err
	})
	if err == nil {
		t.Cleanup(func() { labtest.Check(t, a.Close()) })
	}
	return a, err
}

func mustAttach(t *testing.T, p *lab.Port) *served {
	t.Helper()
	a, err := tryAttach(t, p)
	labtest.Check(t, err)
	return a
}

func unserved(t *testing.T, a *served) uint64 {
	t.Helper()
	n, err := a.Unserved()
	labtest.Check(t, err)
	return n
}

func hasProgram(t *testing.T, p *lab.Port) bool {
	t.Helper()
	device, err := p.Node.Netlink.LinkByIndex(p.Index)
	labtest.Check(t, err)
	return device.Attrs().Xdp != nil && device.Attrs().Xdp.Attached
}

const flows = 200

// spread sends a packet of each of many flows, waits until all are received or
// counted as unserved, and returns how many each queue got.
func spread(t *testing.T, from *lab.Port, a *served) []int {
	t.Helper()
	before, p := unserved(t, a), xdptest.To("239.1.1.1")
	for range flows {
		p.SourcePort++
		labtest.Check(t, from.Inject(p.Frame()))
	}
	byQueue, total := make([]int, len(a.Sockets)), 0
	labtest.Await(t, "every packet", func() bool {
		for queue, s := range a.Sockets {
			batch := s.Receive(flows)
			byQueue[queue], total = byQueue[queue]+len(batch), total+len(batch)
			s.Recycle(batch)
		}
		return total+int(unserved(t, a)-before) == flows
	})
	return byQueue
}

func expectWorking(t *testing.T, from *lab.Port, a *served, mode Mode, why string) {
	t.Helper()
	if a.Mode != mode || a.Why != why {
		t.Errorf("the mode is %s because %s, want %s because %s", a.Mode, a.Why, mode, why)
	}
	if got := spread(t, from, a); got[0] != flows {
		t.Errorf("received %v packets of %d", got, flows)
	}
}

func expectNative(t *testing.T, from *lab.Port, a *served) {
	t.Helper()
	expectWorking(t, from, a, Native, "the driver has no zero-copy")
}

func TestDevicesWithoutXDPGetTheGenericMode(t *testing.T) {
	for _, kind := range []string{"bridge", "macvlan"} {
		t.Run(kind, func(t *testing.T) {
			near, far := newWire(t, 0, 0)
			h, attrs := near.Node.Netlink, netlink.NewLinkAttrs()
			attrs.Name, attrs.Flags = "upper", net.FlagUp
			var upper netlink.Link
			if kind == "bridge" {
				upper = &netlink.Bridge{LinkAttrs: attrs, MulticastSnooping: new(false)}
				labtest.Check(t, h.LinkAdd(upper))
				labtest.Check(t, h.LinkSetMaster(near.Device(), upper))
			} else {
				attrs.ParentIndex = near.Index
				upper = &netlink.Macvlan{LinkAttrs: attrs}
				labtest.Check(t, h.LinkAdd(upper))
			}
			labtest.Check(t, h.LinkSetAllmulticastOn(upper))
			a := mustAttach(t, &lab.Port{Node: near.Node, Link: &lab.Link{Name: "upper"}, Index: upper.Attrs().Index})
			expectWorking(t, far, a, Generic, "the driver has no native XDP")
		})
	}
}

func TestAJumboMTUKeepsTheNativeMode(t *testing.T) {
	near, far := newWire(t, 0, 9000)
	expectNative(t, far, mustAttach(t, near))
}

func TestEveryQueueHasASocket(t *testing.T) {
	near, far := newWire(t, 4, 0)
	a := mustAttach(t, near)
	if len(a.Sockets) != 4 || a.TXQueues != 4 {
		t.Fatalf("%d sockets and %d TX queues, want 4", len(a.Sockets), a.TXQueues)
	}
	for queue, n := range spread(t, far, a) {
		if n == 0 {
			t.Errorf("queue %d received none of %d flows", queue, flows)
		}
	}
	if n := unserved(t, a); n != 0 {
		t.Errorf("%d packets found no socket", n)
	}
}

func TestCloseLeavesNothingBehind(t *testing.T) {
	near, far := newWire(t, 0, 0)
	descriptors := func() int {
		open, err := os.ReadDir("/proc/self/fd")
		labtest.Check(t, err)
		return len(open)
	}
	labtest.Check(t, far.Inject()) // opens the lab's socket
	before := descriptors()
	for range 3 {
		a := mustAttach(t, near)
		expectNative(t, far, a)
		if !hasProgram(t, near) {
			t.Fatal("no program is attached")
		}
		labtest.Check(t, a.Close())
		if hasProgram(t, near) || descriptors() > before {
			t.Fatalf("after Close: program %v, %d more descriptors", hasProgram(t, near), descriptors()-before)
		}
	}
}

func TestAKilledProcessLeavesNothingBehind(t *testing.T) {
	near, far := newWire(t, 0, 0)
	hold := func() *lab.Process {
		self, err := os.Executable()
		labtest.Check(t, err)
		cmd := exec.Command(self)
		cmd.Env = append(os.Environ(), holderEnv+"=eth0")
		p, err := near.Node.Start(cmd)
		labtest.Check(t, err)
		labtest.Await(t, "the holder", func() bool { return strings.Contains(p.Log(), "attached") || !p.Running() })
		if !hasProgram(t, near) {
			t.Fatalf("the holder did not attach: %s", p.Log())
		}
		return p
	}
	hold().Kill()
	if hasProgram(t, near) {
		t.Error("the program outlived its process")
	}
	labtest.Check(t, hold().Signal(os.Kill)) // and do not even wait for its end
	expectNative(t, far, mustAttach(t, near))
}

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || err.Error() != want {
		t.Errorf("got  %v\nwant %s", err, want)
	}
}

func TestABusyQueueIsNamed(t *testing.T) {
	t.Parallel() // it outwaits the other socket in vain
	near, _ := newWire(t, 2, 0)
	var other *ring.Socket
	labtest.Check(t, near.Node.Do(func() (err error) {
		other, err = ring.Open(near.Index, 1, false, rings)
		return err
	}))
	defer other.Close()
	_, err := tryAttach(t, near)
	expectError(t, err, "eth0 queue 1: already bound by another AF_XDP socket; stop the program that holds it")
	if hasProgram(t, near) {
		t.Error("the failed attach left its program")
	}
}

func TestAForeignProgramIsNamedAndStays(t *testing.T) {
	t.Parallel()
	near, _ := newWire(t, 0, 0)
	const pass = 2
	foreign, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, pass), asm.Return()}})
	labtest.Check(t, err)
	defer foreign.Close()
	labtest.Check(t, near.Node.Do(func() error { return netlink.LinkSetXdpFd(near.Device(), foreign.FD()) }))
	_, err = tryAttach(t, near)
	expectError(t, err, "eth0: already has an XDP program; stop its owner, perhaps another ramify")
	if !hasProgram(t, near) {
		t.Error("the foreign program is gone")
	}
}

func TestMissingPrivilegesAndDevicesAreNamed(t *testing.T) {
	near, _ := newWire(t, 0, 0)
	attach := func(index int) func() error {
		return func() error { _, err := serve("eth0", index); return err }
	}
	expectError(t, near.Node.Do(attach(99)), "eth0: no such device")
	expectError(t, xdptest.Unprivileged(near.Node, attach(near.Index)),
		"not permitted to load the XDP program; run as root or grant CAP_BPF and CAP_NET_ADMIN")
}

func TestVLANStrippingIsOffWhileAttached(t *testing.T) {
	near, _ := newWire(t, 0, 0)
	tool := xdptest.Ethtool(t, near.Node)
	expect := func(name string, tags, serviceTags bool) {
		t.Helper()
		features, err := tool.Features(name)
		labtest.Check(t, err)
		if c, s := features["rx-vlan-hw-parse"], features["rx-vlan-stag-hw-parse"]; c != tags || s != serviceTags {
			t.Fatalf("stripping is %v and %v, want %v and %v", c, s, tags, serviceTags)
		}
	}
	expect("eth0", true, true)
	a := mustAttach(t, near)
	expect("eth0", false, false)
	labtest.Check(t, a.Close())
	expect("eth0", true, true)

	// What was off stays off, and a new name does not matter.
	labtest.Check(t, tool.Change("eth0", map[string]bool{"rx-vlan-stag-hw-parse": false}))
	a = mustAttach(t, near)
	labtest.Check(t, near.SetUp(false))
	labtest.Check(t, near.Node.Netlink.LinkSetName(near.Device(), "renamed"))
	labtest.Check(t, a.Close())
	expect("renamed", true, false)
}

func TestOnlyTheQueuesInUseGetASocket(t *testing.T) {
	near, far := newWire(t, 4, 0)
	for _, p := range []*lab.Port{near, far} {
		_, err := xdptest.Ethtool(t, p.Node).SetChannels("eth0", ethtool.Channels{RxCount: 2, TxCount: 1})
		labtest.Check(t, err)
	}
	if a := mustAttach(t, near); len(a.Sockets) != 2 || a.TXQueues != 1 {
		t.Errorf("%d sockets and %d TX queues, want 2 and 1", len(a.Sockets), a.TXQueues)
	}
}
