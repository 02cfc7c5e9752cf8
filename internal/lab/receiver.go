package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// A Filter is the sources that a Receiver asks for. The zero value is all.
type Filter struct {
	Include, Exclude []netip.Addr
}

// A Receiver is an ordinary UDP socket that has joined a group.
type Receiver struct {
	conn *net.UDPConn
	done chan struct{}

	mu       sync.Mutex
	arrivals map[netip.Addr][]Arrival
}

// An Arrival is a datagram that a Receiver got.
type Arrival struct {
	Sequence Sequence
	At       time.Time
}

// Join opens a socket and joins a group on the port.
func (p *Port) Join(group netip.Addr, filter Filter) (*Receiver, error) {
	conn, err := p.Listen(netip.AddrPortFrom(group, UDPPort), filter)
	if err != nil {
		return nil, err
	}
	r := &Receiver{conn: conn, done: make(chan struct{}), arrivals: map[netip.Addr][]Arrival{}}
	go r.read()
	p.Node.lab.onClose(func() error { r.Leave(); return nil })
	return r, nil
}

// Listen is Join for a caller that reads and closes the socket itself.
func (p *Port) Listen(group netip.AddrPort, filter Filter) (conn *net.UDPConn, err error) {
	err = p.Node.Do(func() (err error) {
		conn, err = bindToGroup(group)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("%s: binding to %v: %w", p.Node.Name, group, err)
	}
	udp := func(a netip.Addr) net.Addr { return &net.UDPAddr{IP: a.AsSlice()} }
	options, on, to := multicastOptionsOf(conn, group.Addr()), &net.Interface{Index: p.Index}, udp(group.Addr())
	if len(filter.Include) == 0 {
		err = options.JoinGroup(on, to)
	}
	for _, source := range filter.Include {
		err = errors.Join(err, options.JoinSourceSpecificGroup(on, to, udp(source)))
	}
	for _, source := range filter.Exclude {
		err = errors.Join(err, options.ExcludeSourceSpecificGroup(on, to, udp(source)))
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: joining %v: %w", p.Node.Name, group.Addr(), err), conn.Close())
	}
	return conn, nil
}

// bindToGroup binds by hand, since package net would bind to every address and
// so receive the groups of the host's other sockets.
func bindToGroup(group netip.AddrPort) (*net.UDPConn, error) {
	domain, at := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Addr: group.Addr().As16(), Port: int(group.Port())})
	if inet.FamilyOf(group.Addr()) == inet.IPv4 {
		domain, at = unix.AF_INET, &unix.SockaddrInet4{Addr: group.Addr().As4(), Port: int(group.Port())}
	}
	fd, err := unix.Socket(domain, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "udp")
	defer file.Close()
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer),
		unix.Bind(fd, at))
	if err != nil {
		return nil, err
	}
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

// socketBuffer is large enough that a slow reader loses nothing.
const socketBuffer = 32 << 20

func (r *Receiver) read() {
	defer close(r.done)
	payload := make([]byte, sequenceLen)
	for {
		n, from, err := r.conn.ReadFromUDPAddrPort(payload)
		if err != nil {
			return
		}
		if n == sequenceLen {
			r.mu.Lock()
			r.arrivals[from.Addr()] = append(r.arrivals[from.Addr()], Arrival{binary.BigEndian.Uint64(payload), time.Now()})
			r.mu.Unlock()
		}
	}
}

// Leave closes the socket, which leaves the group.
func (r *Receiver) Leave() {
	_ = r.conn.Close() // fails only if it has left before
	<-r.done
}

// Arrivals returns what has come from a sender, in order of arrival.
func (r *Receiver) Arrivals(s *Sender) []Arrival {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clip(r.arrivals[s.Source])
}

// A Tally is the fate of some datagrams.
type Tally struct {
	Received, Lost, Doubled int
}

func (t Tally) String() string {
	return fmt.Sprintf("%d received, %d lost, %d doubled", t.Received, t.Lost, t.Doubled)
}

// Tally counts a sender's datagrams from first up to, but not including, end.
func (r *Receiver) Tally(s *Sender, first, end Sequence) Tally {
	var t Tally
	seen := make([]bool, end-first)
	for _, a := range r.Arrivals(s) {
		switch {
		case a.Sequence < first || a.Sequence >= end:
		case seen[a.Sequence-first]:
			t.Doubled++
		default:
			seen[a.Sequence-first] = true
			t.Received++
		}
	}
	t.Lost = len(seen) - t.Received
	return t
}

// FinalTally is Tally once the missing datagrams have had time to come. That a later one
// has come does not show that they are lost: a flow that changes its path overtakes itself.
func (r *Receiver) FinalTally(s *Sender, first, end Sequence) (t Tally) {
	const latest = 2 * time.Second
	_ = AwaitFor(latest, "the missing datagrams", func() bool { // the tally counts them
		t = r.Tally(s, first, end)
		return t.Lost == 0
	})
	return t
}

// Hears reports whether a sender's datagram of some number, or a later one, has come.
func (r *Receiver) Hears(s *Sender, from Sequence) bool {
	arrivals := r.Arrivals(s)
	return len(arrivals) > 0 && arrivals[len(arrivals)-1].Sequence >= from
}

// Probe sends datagrams until one of them arrives.
func (r *Receiver) Probe(s *Sender) error {
	first := s.Sent()
	return Await(fmt.Sprintf("a datagram from %v to %v", s.Source, s.Group), func() bool {
		return r.Hears(s, first) || s.Send(1) == nil && r.Hears(s, first)
	})
}

// LongestGap returns the longest time between two arrivals from a sender, the
// later of them after since.
func (r *Receiver) LongestGap(s *Sender, since time.Time) (longest time.Duration) {
	arrivals := r.Arrivals(s)
	for i := 1; i < len(arrivals); i++ {
		if arrivals[i].At.After(since) {
			longest = max(longest, arrivals[i].At.Sub(arrivals[i-1].At))
		}
	}
	return longest
}
