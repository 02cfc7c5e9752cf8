// Package xdp takes frames off a device: it attaches a program and binds an AF_XDP
// socket to each queue, in the mode that is asked for or the best that works. The
// router attaches a [Steering], and the test tools programs of their own.
//
// The program is held by a BPF link and nothing is pinned, so the kernel
// removes all of it when the process ends, however it ends. Only VLAN tag
// stripping, which Attach may turn off, needs Close to come back on.
//
// One goroutine at a time may use an Attachment, from a thread in the device's
// network namespace. Close works from any.
package xdp

import (
	"errors"
	"fmt"
	"time"

	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"ramify/ring"
)

// Options say what to attach, and where.
type Options struct {
	Name  string
	Index int
	// Program is zero for a caller that only sends. The device then keeps its hook
	// free, unless it needs a program for zero-copy.
	Program  Program
	Choice   Choice
	KeepTags bool // turn VLAN tag stripping off
	// Careful has Auto fail with an Unsuited rather than take a generic mode that has a Risk.
	Careful bool
	Waiting func() // if set, it is called again and again during a wait for the device
}

// An Attachment is a device with a program on it and sockets on its queues.
type Attachment struct {
	Driver Driver
	Mode   Mode
	Why    string // why the mode is not a faster one, or what it risks

	Rings    ring.Config    // of every socket; without its Span if the kernel cannot do that
	Sockets  []*ring.Socket // by queue
	TXQueues int            // the sockets below this number can transmit

	options Options
	device  *device
	link    link.Link
	layout  Layout // that the sockets are for

	openSocket func(ifindex, queue int, zeroCopy bool, c ring.Config) (*ring.Socket, error)
}

// Attach puts a program on a device. Bind then makes the sockets.
func Attach(o Options) (*Attachment, error) {
	a := &Attachment{options: o, Mode: Native, openSocket: ring.Open}
	if err := a.attach(); err != nil {
		return nil, errors.Join(a.named(err), a.Close())
	}
	return a, nil
}

func (a *Attachment) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", a.options.Name, err)
}

func (a *Attachment) attach() (err error) {
	if a.device, err = openDevice(a.options.Index); err != nil {
		return err
	}
	if a.Driver, err = a.device.driver(); err != nil {
		return err
	}
	if err := a.Driver.Check(a.options.Choice); err != nil {
		return err
	}
	if a.options.KeepTags {
		if err := a.device.keepVLANTags(); err != nil {
			return fmt.Errorf("turning VLAN tag stripping off: %w", err)
		}
	}
	return a.attachProgram()
}

// Choice returns the mode that is asked for.
func (a *Attachment) Choice() Choice { return a.options.Choice }

// Physical reports whether the device is a NIC, real or emulated. Its driver may
// refuse other queues, rings or MTUs while a program or socket is on it.
func (a *Attachment) Physical() bool { return !a.Driver.Virtual }

// Choose closes the sockets, so that Bind makes them in another mode. If it can
// tell that the mode is not to be had, it fails and changes nothing.
func (a *Attachment) Choose(c Choice) error {
	if err := a.Driver.Check(c); err != nil {
		return a.named(err)
	}
	moves := c == UseGeneric != (a.Mode == Generic)
	if a.options.Choice = c; moves {
		return a.Release()
	}
	return a.named(a.unbind(0))
}

// Release closes the sockets and takes the program off, until the next Bind.
func (a *Attachment) Release() error { return a.named(errors.Join(a.unbind(0), a.detachProgram())) }

func (a *Attachment) detachProgram() (err error) {
	if a.link != nil {
		err, a.link = a.link.Close(), nil
	}
	return err
}

var errTaken = errors.New("already has an XDP program; stop its owner, perhaps another ramify")

// An Unsuited is the error of a device that is better served without XDP. It says why.
type Unsuited string

func (u Unsuited) Error() string { return string(u) }

const errUpperTaken Unsuited = "a device stacked on it has an XDP program, which rules out another"

// attachProgram settles whether the mode is generic.
func (a *Attachment) attachProgram() error {
	code, choice := a.options.Program.Code, a.options.Choice
	if code == nil {
		return nil
	}
	attrs, err := a.device.attrs()
	if err != nil {
		return err
	}
	why := a.Driver.Objection(Native, choice)
	if why == "" || choice == UseZeroCopy {
		a.Mode, a.Why = Native, ""
		if err = a.hook(link.XDPOptions{Program: code, Flags: link.XDPDriverMode}); err == nil || isTaken(err) {
			return err
		}
		if why = refusal("native XDP", err, attrs.MTU); choice != Auto {
			return choice.refused(why)
		}
	}
	if a.options.Careful && choice == Auto && a.Driver.Risk(Generic) != "" {
		return Unsuited(why)
	}
	a.Mode, a.Why = Generic, why
	a.noteRisk()
	if err = a.hook(link.XDPOptions{Program: code, Flags: link.XDPGenericMode}); err != nil && !isTaken(err) {
		return fmt.Errorf("attaching the XDP program: %w", err)
	}
	return err
}

func isTaken(err error) bool { return errors.Is(err, errTaken) || errors.Is(err, errUpperTaken) }

// attachPass gives a caller that only sends a program, since most drivers transmit
// in zero-copy mode only while they run one. Anybody's will do.
func (a *Attachment) attachPass() error {
	attrs, err := a.device.attrs()
	if err != nil || attrs.Xdp != nil && attrs.Xdp.Attached {
		return err
	}
	pass, err := loadPass()
	if err != nil {
		return err
	}
	defer pass.Close()
	return a.hook(link.XDPOptions{Program: pass, Flags: link.XDPDriverMode})
}

func (a *Attachment) hook(o link.XDPOptions) error {
	o.Interface = a.device.index
	return a.outwait(errTaken, func() error {
		attrs, err := a.device.attrs()
		if err != nil {
			return err
		}
		switch a.link, err = link.AttachXDP(o); {
		case errors.Is(err, unix.EEXIST) && (attrs.Xdp == nil || !attrs.Xdp.Attached):
			return errUpperTaken
		case errors.Is(err, unix.EBUSY), errors.Is(err, unix.EEXIST):
			return errTaken
		}
		return err
	})
}

// outwait retries while the kernel may still be freeing what a process that
// has just ended held.
func (a *Attachment) outwait(held error, try func() error) error {
	const patience, pause = 2 * time.Second, 10 * time.Millisecond
	for start := time.Now(); ; time.Sleep(pause) {
		if err := try(); !errors.Is(err, held) || time.Since(start) > patience {
			return err
		}
		if a.options.Waiting != nil {
			a.options.Waiting()
		}
	}
}

// Close gives the device back as it was. Nothing may use the sockets any more.
func (a *Attachment) Close() error {
	err := errors.Join(a.detachProgram(), a.unbind(0))
	if a.device != nil {
		err, a.device = errors.Join(err, a.device.close()), nil
	}
	return err
}
