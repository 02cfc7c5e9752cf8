package xdp

import (
	"errors"
	"fmt"
	"sync"

	"golang.org/x/sys/unix"

	"ramify/ring"
)

// Layout reads the device's. Some drivers change their queues when XDP is attached.
func (a *Attachment) Layout() (Layout, error) {
	l, err := a.device.layout()
	if err != nil {
		return l, a.named(fmt.Errorf("counting queues: %w", err))
	}
	return l, nil
}

// A Sizer adds the sizes of the rings to the frames that a mode needs.
type Sizer func(frames ring.Config) ring.Config

// Bind gives each RX queue of a layout a socket, and closes those of the others.
// It keeps the sockets that there are, unless their frames no longer suit.
func (a *Attachment) Bind(l Layout, size Sizer) error {
	keep := l.RX
	if a.Outgrown(l) {
		keep = 0
	}
	err := a.unbind(keep)
	if err == nil && a.Outgrown(l) && a.Mode == Generic {
		err = a.detachProgram() // the driver may take it at this MTU
	}
	if err == nil && a.link == nil {
		err = a.attachProgram()
	}
	if a.layout = l; err != nil {
		return a.named(err)
	}
	if len(a.Sockets) == 0 {
		err = a.bindAll(size)
	} else if err = a.bindRest(); a.Mode == ZeroCopy && err != nil {
		err = errors.Join(a.named(a.unbind(0)), a.bindAll(size))
	}
	a.TXQueues = min(l.TX, len(a.Sockets))
	return errors.Join(err, a.named(a.expectSplits()))
}

// Outgrown reports whether Bind would close the sockets of the queues that stay.
func (a *Attachment) Outgrown(l Layout) bool {
	differs := func(m Mode) bool { return FramesFor(l.MTU, m) != FramesFor(a.layout.MTU, m) }
	switch {
	case a.layout.MTU == 0:
		return false
	case a.Mode == ZeroCopy:
		return differs(ZeroCopy) || l.Ring != a.layout.Ring
	}
	return differs(Native) || a.Physical() && differs(ZeroCopy)
}

// bindAll finds the best mode that every queue can do.
func (a *Attachment) bindAll(size Sizer) error {
	choice := a.options.Choice
	if a.Mode != Generic {
		why := a.Driver.Objection(ZeroCopy, choice)
		if why == "" {
			err := a.bindZeroCopy(size)
			if err == nil || errors.Is(err, ring.ErrBusy) {
				return err
			}
			if why = a.zeroCopyRefusal(err); a.options.Program.Code == nil {
				_ = a.detachProgram() // it only passes
			}
			if err := a.unbind(0); err != nil {
				return a.named(err)
			}
		}
		if a.Mode, a.Why = Native, why; choice == UseZeroCopy {
			return a.named(choice.refused(why))
		}
		a.noteRisk()
	}
	a.Rings = size(FramesFor(a.layout.MTU, a.Mode))
	err := a.bindRest()
	if len(a.Sockets) == 0 && a.Rings.Span > 1 && errors.Is(err, unix.EINVAL) {
		a.Rings.Span = 1
		err = a.bindRest()
	}
	return err
}

func (a *Attachment) bindZeroCopy(size Sizer) error {
	if a.options.Program.Code == nil {
		if err := a.attachPass(); err != nil {
			return err
		}
	}
	frames := FramesFor(a.layout.MTU, ZeroCopy)
	frames.DriverRing = a.layout.Ring
	a.Mode, a.Why, a.Rings = ZeroCopy, "", size(frames)
	a.noteRisk()
	return a.bindRest()
}

// noteRisk is for a mode that has been named against advice.
func (a *Attachment) noteRisk() {
	if risk := a.Driver.Risk(a.Mode); risk != "" && a.options.Choice != Auto {
		a.Why = "that mode is configured; but " + risk
	}
}

func (a *Attachment) zeroCopyRefusal(err error) string {
	switch {
	case len(a.Sockets) > 0:
		return refusal(fmt.Sprint("zero-copy on queue ", len(a.Sockets)), err, 0)
	case FramesFor(a.layout.MTU, ZeroCopy).Span > 1:
		return fmt.Sprintf("the driver has no zero-copy above an MTU of %d", nicBuffer-nicOverhead)
	}
	return refusal("zero-copy", err, a.layout.MTU)
}

// bindRest binds the queues that have no socket, in the mode of those that have.
func (a *Attachment) bindRest() error {
	for queue := len(a.Sockets); queue < a.layout.RX; queue++ {
		socket, err := a.open(queue)
		if queue > 0 && !a.layout.Exact && errors.Is(err, unix.EINVAL) {
			break
		}
		if err != nil {
			return err
		}
		a.Sockets = append(a.Sockets, socket)
	}
	return nil
}

// open binds a socket to a queue, and has the program send that queue's frames to it.
func (a *Attachment) open(queue int) (socket *ring.Socket, err error) {
	err = a.outwait(ring.ErrBusy, func() (err error) {
		socket, err = a.openSocket(a.device.index, queue, a.Mode == ZeroCopy, a.Rings)
		return err
	})
	if p := a.options.Program; err == nil {
		if p.Data != nil {
			err = p.Data.Put(uint32(queue), uint32(socket.FD()))
		}
		if p.Priority != nil && socket.Priority() != nil {
			err = errors.Join(err, p.Priority.Put(uint32(queue), uint32(socket.Priority().FD())))
		}
		if err != nil {
			err = errors.Join(err, socket.Close())
		}
	}
	if errors.Is(err, ring.ErrBusy) {
		err = fmt.Errorf("%w; stop the program that holds it", err)
	}
	if err != nil {
		return nil, fmt.Errorf("%s queue %d: %w", a.options.Name, queue, err)
	}
	return socket, nil
}

// Renew replaces one queue's socket, which is the only way to take back what waits
// in a zero-copy TX ring. Calls for different queues may overlap. After an error
// the queue's socket is closed.
func (a *Attachment) Renew(queue int) error {
	if err := a.Sockets[queue].Close(); err != nil {
		return a.named(err)
	}
	socket, err := a.open(queue)
	if err == nil {
		a.Sockets[queue] = socket
	}
	return err
}

// expectSplits tells the program how each queue shows an oversized frame.
func (a *Attachment) expectSplits() error {
	var errs []error
	if splits := a.options.Program.Splits; splits != nil {
		for queue := range a.Sockets {
			errs = append(errs, splits.Put(uint32(queue), splitFor(a.layout.MTU, a.Mode, a.Rings)))
		}
	}
	return errors.Join(errs...)
}

// Drops sums up what the kernel could not hand to the sockets. Bind may lower the counts.
func (a *Attachment) Drops() (sum ring.Drops, err error) {
	for queue, s := range a.Sockets {
		var split steerSplit
		if splits := a.options.Program.Splits; splits != nil && a.Mode == ZeroCopy {
			err = errors.Join(err, splits.Lookup(uint32(queue), &split))
		}
		d, failure := s.Drops()
		sum.RingFull += d.RingFull
		sum.PriorityFull += d.PriorityFull
		sum.NoFrame += d.NoFrame + split.Dropped
		err = errors.Join(err, failure)
	}
	return sum, err
}

// unbind closes the sockets from a queue on. The kernel takes them out of the maps.
func (a *Attachment) unbind(from int) error {
	from = min(from, len(a.Sockets))
	// Each close waits for the kernel's readers, so wait for them together.
	errs := make([]error, len(a.Sockets)-from)
	var wg sync.WaitGroup
	for i, s := range a.Sockets[from:] {
		wg.Go(func() { errs[i] = s.Close() })
	}
	wg.Wait()
	a.Sockets, a.TXQueues = a.Sockets[:from:from], min(a.TXQueues, from)
	return errors.Join(errs...)
}
