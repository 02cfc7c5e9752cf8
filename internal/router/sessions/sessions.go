// Package sessions is the TCP of MSDP: a connection for each peer, with TCP MD5.
//
// The methods of a Set belong to one goroutine, and never wait for the network. Each
// connection has two goroutines of its own, so a peer that is slow holds up no other.
package sessions

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"

	"ramify/internal/packet/msdp"
)

// An Owner hears what becomes of the sessions, on its own goroutine.
type Owner struct {
	// Call runs a function there and waits for it, unless the context ends first.
	Call      func(context.Context, func()) bool
	Connected func(peer netip.Addr)
	Received  func(peer netip.Addr, bytes []byte)
	Failed    func(peer netip.Addr, why error)
	VRF       int // the index of its device, or zero
}

// A Set is the sessions of one VRF.
type Set struct {
	owner     Owner
	sessions  map[netip.Addr]*session
	listeners map[netip.Addr]*listener // by local address
}

// A session lasts from an Open to its Close.
type session struct {
	peer, local netip.Addr
	password    string
	ctx         context.Context
	cancel      func()
	listener    *listener   // nil unless it waits on one
	conn        *connection // nil for none
}

// New returns a set without sessions.
func New(o Owner) *Set {
	return &Set{owner: o, sessions: map[netip.Addr]*session{}, listeners: map[netip.Addr]*listener{}}
}

// Open connects to a peer, or if its address is the lower, waits for it.
func (set *Set) Open(peer, local netip.Addr, password string) {
	s := &session{peer: peer, local: local, password: password}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	set.sessions[peer] = s
	if peer.Less(local) {
		if err := set.listen(s); err != nil {
			go set.tell(s.ctx, func() { set.owner.Failed(peer, plain(err)) })
		}
		return
	}
	dialer := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, 0)), Control: set.prepare(s), KeepAlive: -1}
	dialer.SetMultipathTCP(false) // which has no MD5
	go func() {
		conn, err := dialer.DialContext(s.ctx, "tcp4", netip.AddrPortFrom(peer, msdp.Port).String())
		if err != nil {
			set.tell(s.ctx, func() { set.owner.Failed(peer, plain(err)) })
		} else if !set.tell(s.ctx, func() { set.adopt(s, conn) }) {
			_ = conn.Close()
		}
	}()
}

// tell runs a function on the owner's goroutine, and reports whether the context lasted until then.
func (set *Set) tell(ctx context.Context, f func()) (told bool) {
	set.owner.Call(ctx, func() {
		if told = ctx.Err() == nil; told {
			f()
		}
	})
	return told
}

// Close ends a session.
func (set *Set) Close(peer netip.Addr) {
	if s := set.sessions[peer]; s != nil {
		s.cancel()
		set.unlisten(s)
		delete(set.sessions, peer)
	}
}

// A connection is one of a session, which a peer that has restarted replaces.
type connection struct {
	net.Conn
	cancel func()
	ready  chan struct{}

	mu      sync.Mutex
	queued  []byte
	writing int // bytes, besides those
}

func (set *Set) adopt(s *session, conn net.Conn) {
	if s.conn != nil {
		s.conn.cancel()
	}
	ctx, cancel := context.WithCancel(s.ctx)
	s.conn = &connection{Conn: conn, cancel: cancel, ready: make(chan struct{}, 1)}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	go s.conn.write(ctx)
	go set.read(ctx, s.peer, conn)
	set.owner.Connected(s.peer)
}

// read gives way after each piece for longer than that took, so that a peer that
// floods gets a fifth of the owner's time at most.
func (set *Set) read(ctx context.Context, peer netip.Addr, conn net.Conn) {
	for piece := make([]byte, 2048); ; {
		n, err := conn.Read(piece)
		if err != nil {
			set.tell(ctx, func() { set.owner.Failed(peer, plain(err)) })
			return
		}
		var took time.Duration
		if !set.tell(ctx, func() {
			start := time.Now()
			set.owner.Received(peer, piece[:n])
			took = time.Since(start)
		}) {
			return
		}
		time.Sleep(4 * took)
	}
}

// Write queues a message.
func (set *Set) Write(peer netip.Addr, message []byte) {
	c := set.sessions[peer].conn
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queued = append(c.queued, message...)
	select {
	case c.ready <- struct{}{}:
	default:
	}
}

// Backlog returns how many bytes the kernel has yet to take.
func (set *Set) Backlog(peer netip.Addr) int {
	c := set.sessions[peer].conn
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.queued) + c.writing
}

func (c *connection) write(ctx context.Context) {
	for {
		c.mu.Lock()
		bytes := c.queued
		c.queued, c.writing = nil, len(bytes)
		c.mu.Unlock()
		if len(bytes) > 0 {
			if _, err := c.Write(bytes); err != nil {
				return // the reader meets the same end
			}
			continue
		}
		select {
		case <-c.ready:
		case <-ctx.Done():
			return
		}
	}
}

// plain leaves the addresses out of an error, since the owner has them.
func plain(err error) error {
	if errors.Is(err, io.EOF) {
		return errors.New("the peer has closed the connection")
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}
