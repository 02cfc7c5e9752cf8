package bfd

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
	"ramify/mfib"
)

const (
	// burst is how many packets are read before the timers have their turn.
	burst = 256
	// reviewPeriod spaces the looks at whether another program has taken the port.
	reviewPeriod = time.Second
)

// A Host is the router around a Service. Any goroutine may call its functions, which
// must not wait or call the Service.
type Host struct {
	Iface   func(ifindex int) (mfib.Iface, bool)
	Changed func(k Key, alive bool)
	Refused func(on mfib.Iface, why error)
	Log     *slog.Logger

	VRF    int     // the index of its device, or zero
	Owners *Owners // shared by the Services of all VRFs; nil if there is only one
}

// A Service runs the sessions of one family on real sockets. It has those, and its
// goroutine, only while it has a session. Any goroutine may call it.
type Service struct {
	host   Host
	family inet.Family

	mu       sync.Mutex
	table    *Table
	senders  map[Key]*sender
	listener *listener // nil while the goroutine does not run
	wake     int       // an eventfd
	reviewed time.Time
	running  sync.WaitGroup
}

// NewService returns a service without sessions.
func NewService(f inet.Family, h Host) *Service {
	h.Owners = cmp.Or(h.Owners, new(Owners))
	s := &Service{host: h, family: f, senders: map[Key]*sender{}}
	s.table = NewTable((*owner)(s), rand.Uint64())
	return s
}

// Watch is that of a Table, for a session from an address of a device.
func (s *Service) Watch(k Key, ifindex int, from netip.Addr, interval time.Duration) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.listener == nil {
		if err := s.start(); err != nil {
			return fmt.Errorf("opening UDP port %d: %w", Port, err)
		}
	}
	defer s.rouse()
	if s.senders[k] == nil {
		sender, err := openSender(k.Neighbor)
		if err != nil {
			return fmt.Errorf("opening a UDP socket: %w", err)
		}
		s.senders[k] = sender
	}
	s.senders[k].leaveBy(ifindex, from)
	s.table.Watch(time.Now(), k, interval)
	return nil
}

// Unwatch is that of a Table.
func (s *Service) Unwatch(k Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.table.Unwatch(time.Now(), k)
	s.rouse()
}

// Sessions is that of a Table.
func (s *Service) Sessions() []Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.table.Sessions()
}

// Close drops every session without a word, and ends the Service.
func (s *Service) Close() error {
	s.mu.Lock()
	for k := range s.senders {
		(*owner)(s).Ended(k)
	}
	s.rouse()
	s.mu.Unlock()
	s.running.Wait()
	return nil
}

func (s *Service) start() (err error) {
	if s.wake, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return err
	}
	if err := s.listen(time.Now()); err != nil {
		return errors.Join(err, unix.Close(s.wake))
	}
	s.running.Go(s.run)
	return nil
}

func (s *Service) listen(now time.Time) error {
	l, err := listen(s.family, s.host.VRF, s.host.Owners)
	if err != nil {
		return err
	}
	if l.raw && !s.table.following {
		s.host.Log.Info("another program has the BFD port, so its sessions are followed", "family", s.family)
	}
	s.listener, s.reviewed = l, now
	s.table.SetFollowing(now, l.raw)
	return nil
}

func (s *Service) rouse() {
	if s.listener != nil {
		_, _ = unix.Write(s.wake, binary.NativeEndian.AppendUint64(nil, 1)) // if it is full, that rouses too
	}
}

// run waits in the kernel, so that it needs no help from the runtime's timers.
func (s *Service) run() {
	var waits [2]unix.PollFd
	for {
		deadline, goesOn := s.turn(&waits)
		if !goesOn {
			return
		}
		timeout := unix.NsecToTimespec(int64(max(time.Until(deadline), 0)))
		_, _ = unix.Ppoll(waits[:], &timeout, nil) // a signal only ends the wait
	}
}

func (s *Service) turn(waits *[2]unix.PollFd) (deadline time.Time, goesOn bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if waits[0].Revents != 0 {
		var count [8]byte
		_, _ = unix.Read(s.wake, count[:])
	}
	now := time.Now() // so that all that came before it is read
	s.receive()
	s.table.Advance(now)
	if len(s.senders) == 0 || !s.review(now) {
		_, _ = unix.Close(s.wake), s.closeListener()
		return deadline, false
	}
	*waits = [2]unix.PollFd{{Fd: int32(s.wake), Events: unix.POLLIN}, {Fd: int32(s.listener.fd), Events: unix.POLLIN}}
	return earlier(s.table.Deadline(), s.reviewed.Add(reviewPeriod)), true
}

func (s *Service) closeListener() (err error) {
	if s.listener != nil {
		err, s.listener = s.listener.close(), nil
	}
	return err
}

func (s *Service) receive() {
	for range burst {
		ifindex, from, packet, err := s.listener.read()
		if err != nil {
			return
		}
		if iface, ok := s.host.Iface(ifindex); ok {
			if err := s.table.Receive(time.Now(), Key{iface, from}, packet); err != nil {
				s.host.Refused(iface, err)
			}
		}
	}
}

// review binds the port anew while no session is heard, as another program may have taken it.
// One that has given it up may only be restarting, so a Service that follows stays so.
func (s *Service) review(now time.Time) (listening bool) {
	if now.Sub(s.reviewed) < reviewPeriod {
		return true
	}
	s.reviewed = now
	if s.listener.raw || slices.ContainsFunc(s.table.sessions, func(s *session) bool { return s.state != down }) {
		return true
	}
	if err := errors.Join(s.closeListener(), s.listen(now)); err != nil {
		s.host.Log.Error("BFD has stopped", "family", s.family, "error", err)
		return false
	}
	return true
}

// An owner is a Service as its Table's Owner.
type owner Service

func (o *owner) Send(to Key, packet []byte) {
	if s := o.senders[to]; s != nil {
		_ = s.send(packet) // the session's state tells whether packets pass
	}
}

func (o *owner) Changed(k Key, alive bool) { o.host.Changed(k, alive) }

func (o *owner) Ended(k Key) {
	if s := o.senders[k]; s != nil {
		_ = unix.Close(s.fd) // it holds nothing
		delete(o.senders, k)
	}
}
