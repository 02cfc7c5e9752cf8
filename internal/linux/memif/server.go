package memif

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// A Server takes one client at a time, whatever its interface id. Its Tap has a
// carrier while there is one. Any goroutine may call its methods.
type Server struct {
	Path     string
	Tap      *Tap
	listener *net.UnixListener
	running  sync.WaitGroup

	mu        sync.Mutex
	conn      *Conn // from the start of its handshake
	connected bool
	closed    bool
	problem   error
}

// Listen makes a socket. It replaces one that nobody listens on.
func Listen(path string, tap *Tap) (*Server, error) {
	address := &net.UnixAddr{Net: "unixpacket", Name: path}
	if file, err := os.Lstat(path); err == nil && file.Mode().Type() == fs.ModeSocket {
		if other, err := net.DialUnix(address.Net, nil, address); err == nil {
			_ = other.Close()
		} else if errors.Is(err, unix.ECONNREFUSED) {
			_ = os.Remove(path) // or the next step says why
		}
	}
	listener, err := net.ListenUnix(address.Net, address)
	if errors.Is(err, unix.EADDRINUSE) {
		return nil, fmt.Errorf("memif socket %s is in use, or is another kind of file; choose another path", path)
	} else if errno, ok := errors.AsType[unix.Errno](err); ok {
		return nil, fmt.Errorf("memif socket %s: %w; choose a directory that the router may write to", path, errno)
	} else if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, 0o660); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return &Server{Path: path, Tap: tap, listener: listener}, nil
}

// Serve takes clients until Close. It reports each that has connected with a nil error,
// and each that has failed or left with the reason.
func (s *Server) Serve(report func(peer string, err error)) {
	s.running.Go(func() {
		idle := make(chan struct{}, 1)
		idle <- struct{}{}
		for {
			socket, err := s.listener.AcceptUnix()
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err != nil { // for want of descriptors
				time.Sleep(100 * time.Millisecond)
				continue
			}
			select {
			case <-idle:
				s.running.Go(func() {
					s.serve(newConn(socket), report)
					idle <- struct{}{}
				})
			case <-time.After(500 * time.Millisecond): // in which to notice that the last has left
				c := newConn(socket)
				c.end(errors.New("another client is connected"))
				c.hangUp()
				report("", c.Err())
			}
		}
	})
}

// ErrClosed is the end of a connection whose server was closed.
var ErrClosed = errors.New("the server has stopped")

func (s *Server) serve(c *Conn, report func(string, error)) {
	defer c.Release()
	s.set(c, false)
	if err := c.welcome(s.Tap.Name); err != nil {
		c.end(err)
	} else {
		defer c.relaySignals()()
		s.set(c, true)
		report(c.Peer, nil)
		c.watch()
	}
	s.set(nil, false)
	c.hangUp()
	report(c.Peer, c.Err())
}

func (s *Server) set(c *Conn, connected bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case c == nil:
		s.problem = s.conn.Err()
	case s.closed:
		c.end(ErrClosed)
	}
	changed := connected != s.connected
	if s.conn, s.connected = c, connected; changed {
		_ = s.Tap.setCarrier(connected) // it fails only if the device has been deleted
	}
}

// Client returns the connection that there is, or nil. The caller must Release it.
func (s *Server) Client() *Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.connected {
		return nil
	}
	s.conn.users.Add(1)
	return s.conn
}

// Status returns the name of the client, or without one why the last has gone.
func (s *Server) Status() (peer string, connected bool, problem error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.connected {
		return s.conn.Peer, true, nil
	}
	return "", false, s.problem
}

// Close ends the connection and removes the socket. The Tap stays.
func (s *Server) Close() error {
	defer s.running.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	if s.closed = true; s.conn != nil {
		s.conn.end(ErrClosed)
	}
	return s.listener.Close()
}

// welcome is a server's half of the handshake.
func (c *Conn) welcome(iface string) (err error) {
	if c.owed, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err != nil {
		return err
	}
	c.files = append(c.files, c.owed)
	if err := send(c.socket, kindHello, hello{nameOf("Ramify"), version, version, maxRegions - 1, maxQueues - 1, maxQueues - 1, maxLog2Size}, noFile); err != nil {
		return ErrLeft
	}
	first, err := expect[initial](c.socket, kindInit)
	switch c.Peer = textOf(first.Name[:]); {
	case err != nil:
		return err
	case first.Version != version:
		return fmt.Errorf("the client speaks version %#x of memif, and not 2.0", first.Version)
	case first.Mode != ethernetMode:
		return errors.New("the client's mode is not Ethernet")
	}
	for done := false; !done && err == nil; {
		if err = send(c.socket, kindAck, ack{}, noFile); err == nil {
			done, err = c.takePart()
		}
	}
	if err == nil && (len(c.Readers) == 0 || len(c.Writers) == 0) {
		err = errors.New("the client needs a ring in each direction")
	}
	if err != nil {
		return err
	}
	for _, q := range slices.Concat(c.Readers, c.Writers) {
		if q.start(); q.broken {
			return c.Err()
		}
	}
	return send(c.socket, kindConnected, connect{nameOf(iface)}, noFile)
}

// takePart takes a region or a ring, and reports whether the client has sent them all.
func (c *Conn) takePart() (done bool, err error) {
	m, err := receive(c.socket)
	defer m.close()
	switch {
	case err != nil || m.kind == kindConnect:
		return true, err
	case m.kind == kindAddRegion:
		r := bodyOf[addRegion](m)
		if int(r.Index) != len(c.regions) || r.Index >= maxRegions {
			return false, fmt.Errorf("region %d is out of order, or beyond the %d that are allowed", r.Index, maxRegions)
		}
		return false, c.addRegion(m.file, r.Size)
	case m.kind != kindAddRing:
		return false, fmt.Errorf("a message of type %d came during the handshake", m.kind)
	}
	if kind, _ := os.Readlink(fmt.Sprint("/proc/self/fd/", m.file)); kind != "anon_inode:[eventfd]" {
		return false, errors.New("a ring came without an eventfd")
	}
	r, signal := bodyOf[addRing](m), m.file
	m.file = noFile
	_, err = c.addQueue(r, signal, r.Flags&toServer == 0)
	return false, err
}
