// Package xdp takes multicast off a device: it attaches the steering program
// and binds an AF_XDP socket to every queue, in the best mode the driver has.
//
// The program is held by a BPF link and nothing is pinned, so the kernel
// removes all of it when the process ends, however it ends. Only VLAN tag
// stripping, which Attach turns off, needs Close to come back on.
package xdp

//go:generate go tool bpf2go -target bpfel steer steer.c

import (
	"errors"
	"fmt"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"ramify/ring"
)

// A Mode is how frames get from a device to its sockets.
type Mode string

// The modes, fastest first.
const (
	ZeroCopy Mode = "zero-copy" // the NIC writes to the socket's frames
	Native   Mode = "native"    // XDP runs in the driver, and the kernel copies
	Generic  Mode = "generic"   // XDP runs on socket buffers, and the kernel copies
)

// An Attachment is a device with the program on it and a socket on each queue.
type Attachment struct {
	Mode Mode
	Why  string // why the mode is not a faster one

	Rings    ring.Config    // of every socket; without its Span if the kernel cannot do that
	Sockets  []*ring.Socket // by queue
	TXQueues int            // the sockets below this number can transmit

	name    string
	waiting func()
	objects steerObjects
	link    link.Link
	device  *device
	roles   map[VLAN]Role
}

// Attach puts the program on a device of the calling thread's network namespace.
// It takes no frame until Bind has made sockets and Steer has given it a role.
// While it or a method waits for the device, it keeps calling waiting, unless that is nil.
func Attach(name string, ifindex int, waiting func()) (*Attachment, error) {
	a := &Attachment{name: name, waiting: waiting, roles: map[VLAN]Role{}}
	if err := a.attach(ifindex); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", name, err), a.Close())
	}
	return a, nil
}

func (a *Attachment) attach(ifindex int) (err error) {
	if err := load(&a.objects); err != nil {
		return err
	}
	if a.device, err = openDevice(ifindex); err != nil {
		return err
	}
	if err := a.device.keepVLANTags(); err != nil {
		return fmt.Errorf("turning VLAN tag stripping off: %w", err)
	}
	return a.attachProgram()
}

// maxQueues sizes the socket maps, which exist before the queues can be counted.
const maxQueues = 1024

func load(objects *steerObjects) error {
	spec, err := loadSteer()
	if err != nil {
		return err
	}
	spec.Maps["data"].MaxEntries = maxQueues
	spec.Maps["priority"].MaxEntries = maxQueues
	// A program that takes frames in pieces leaves the MTU free. That needs Linux 5.18.
	program := spec.Programs["ramify"]
	program.Flags = unix.BPF_F_XDP_HAS_FRAGS
	if err = spec.LoadAndAssign(objects, nil); errors.Is(err, unix.EINVAL) {
		program.Flags = 0
		err = spec.LoadAndAssign(objects, nil)
	}
	switch {
	case errors.Is(err, unix.EPERM):
		return errors.New("not permitted to load the XDP program; run as root or grant CAP_BPF and CAP_NET_ADMIN")
	case err != nil:
		return fmt.Errorf("loading the XDP program: %w", err)
	}
	return nil
}

func (a *Attachment) attachProgram() error {
	device, err := a.device.link()
	if err != nil {
		return err
	}
	taken := func(err error) bool { return errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EEXIST) }
	attach := func(flags link.XDPAttachFlags) error {
		return a.outwait(taken, func() (err error) {
			a.link, err = link.AttachXDP(link.XDPOptions{Program: a.objects.Ramify, Interface: a.device.index, Flags: flags})
			return err
		})
	}
	// A bond runs a native program on its members, whose frames cannot go to its sockets.
	a.Mode, a.Why, err = Native, "", unix.EOPNOTSUPP
	if device.Type() != "bond" {
		err = attach(link.XDPDriverMode)
	}
	if err != nil && !taken(err) {
		a.Mode, a.Why = Generic, refusal("native XDP", err, device.Attrs().MTU)
		err = attach(link.XDPGenericMode)
	}
	if taken(err) {
		return errors.New("already has an XDP program; stop its owner, perhaps another ramify")
	}
	if err != nil {
		return fmt.Errorf("attaching the XDP program: %w", err)
	}
	return nil
}

// outwait retries while the kernel may still be freeing what a process that
// has just ended held.
func (a *Attachment) outwait(held func(error) bool, try func() error) error {
	const patience, pause = 2 * time.Second, 10 * time.Millisecond
	for start := time.Now(); ; time.Sleep(pause) {
		if err := try(); !held(err) || time.Since(start) > patience {
			return err
		}
		if a.waiting != nil {
			a.waiting()
		}
	}
}

func refusal(feature string, err error, mtu int) string {
	const standardMTU = 1500
	var errno unix.Errno
	switch {
	case mtu > standardMTU && (errors.Is(err, unix.ERANGE) || errors.Is(err, unix.EINVAL)):
		return fmt.Sprintf("the driver refused %s at an MTU of %d", feature, mtu)
	case errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, ebpf.ErrNotSupported):
		return "the driver has no " + feature
	case errors.As(err, &errno):
		err = errno
	}
	return fmt.Sprintf("the driver refused %s: %v", feature, err)
}

// Unserved returns how many frames arrived on a queue that has no socket.
func (a *Attachment) Unserved() (uint64, error) {
	var perCPU []uint64
	err := a.objects.Unserved.Lookup(uint32(0), &perCPU)
	var sum uint64
	for _, n := range perCPU {
		sum += n
	}
	return sum, err
}

// Close gives the device back as it was, from any namespace. Nothing may use
// the sockets any more.
func (a *Attachment) Close() error {
	// Should the driver refuse to let go of the program, that then passes everything.
	var errs []error
	for vlan := range a.roles {
		errs = append(errs, a.Steer(vlan, Role{}))
	}
	if a.link != nil {
		errs = append(errs, a.link.Close())
	}
	errs = append(errs, a.unbind(0))
	if a.device != nil {
		errs = append(errs, a.device.close())
	}
	errs = append(errs, a.objects.Close())
	*a = Attachment{Mode: a.Mode, Why: a.Why}
	return errors.Join(errs...)
}
