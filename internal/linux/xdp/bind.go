package xdp

import (
	"errors"
	"fmt"
	"sync"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"ramify/ring"
)

// Queues counts the device's queues. Some drivers change them when XDP is attached.
func (a *Attachment) Queues() (Queues, error) {
	q, err := a.device.countQueues()
	if err != nil {
		return q, fmt.Errorf("%s: counting queues: %w", a.name, err)
	}
	return q, nil
}

// Bind gives each of some queues a socket, and closes those of the others. It
// keeps the sockets that there are; the rings, which need a Priority receiver,
// count only if there are none. The thread must be in the device's namespace.
func (a *Attachment) Bind(q Queues, rings ring.Config) error {
	if rings.Priority == 0 {
		return fmt.Errorf("%s: the rings have no Priority receiver for PIM", a.name)
	}
	if err := a.unbind(q.RX); err != nil {
		return fmt.Errorf("%s: %w", a.name, err)
	}
	for queue := len(a.Sockets); queue < q.RX; queue++ {
		err := a.bind(queue, rings)
		if queue > 0 && !q.exact && errors.Is(err, unix.EINVAL) {
			break
		}
		if errors.Is(err, ring.ErrBusy) {
			err = fmt.Errorf("%w; stop the program that holds it", err)
		}
		if err != nil {
			return fmt.Errorf("%s queue %d: %w", a.name, queue, err)
		}
	}
	a.TXQueues = min(q.TX, len(a.Sockets))
	return nil
}

// Reset closes the sockets, so that Bind can make them for another MTU. The
// driver gets another chance at native XDP, if it has refused that.
func (a *Attachment) Reset() error {
	err := a.unbind(0)
	if err == nil && a.Mode == Generic && a.link != nil {
		err, a.link = a.link.Close(), nil
	}
	if err == nil && a.link == nil {
		err = a.attachProgram()
	}
	if err != nil {
		return fmt.Errorf("%s: %w", a.name, err)
	}
	return nil
}

func (a *Attachment) bind(queue int, rings ring.Config) (err error) {
	var socket *ring.Socket
	if queue == 0 {
		socket, err = a.openFirst(rings)
	} else {
		socket, err = a.open(queue, a.Mode == ZeroCopy, a.Rings)
	}
	if err != nil {
		return err
	}
	a.Sockets = append(a.Sockets, socket)
	return errors.Join(
		a.objects.Data.Update(uint32(queue), uint32(socket.FD()), ebpf.UpdateAny),
		a.objects.Priority.Update(uint32(queue), uint32(socket.Priority().FD()), ebpf.UpdateAny))
}

// openFirst finds the best that the driver and the kernel can do.
func (a *Attachment) openFirst(rings ring.Config) (socket *ring.Socket, err error) {
	a.Rings = rings
	if a.Mode != Generic {
		a.Mode, a.Why = ZeroCopy, ""
		if socket, err = a.open(0, true, rings); err == nil || errors.Is(err, ring.ErrBusy) {
			return socket, err
		}
		a.Mode, a.Why = Native, refusal("zero-copy", err, 0)
		if rings.Span > 1 {
			a.Why = refusal("zero-copy of jumbo frames", err, 0)
		}
	}
	if socket, err = a.open(0, false, rings); rings.Span > 1 && errors.Is(err, unix.EINVAL) {
		a.Rings.Span = 1
		return a.open(0, false, a.Rings)
	}
	return socket, err
}

func (a *Attachment) open(queue int, zeroCopy bool, rings ring.Config) (socket *ring.Socket, err error) {
	err = a.outwait(func(err error) bool { return errors.Is(err, ring.ErrBusy) }, func() (err error) {
		socket, err = ring.Open(a.device.index, queue, zeroCopy, rings)
		return err
	})
	return socket, err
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
