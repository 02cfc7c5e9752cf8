package sessions

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"ramify/internal/packet/msdp"
)

// A listener serves the sessions of one local address.
type listener struct {
	*net.TCPListener
	cancel   func()
	sessions int
}

// prepare returns what makes a socket fit for a session, before it has an address.
func (set *Set) prepare(s *session) func(_, _ string, c syscall.RawConn) error {
	const networkControl, buffer = 0xc0, 128 << 10
	return func(_, _ string, c syscall.RawConn) error {
		return control(c, func(fd int) error {
			return errors.Join(
				unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, set.owner.VRF),
				unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, buffer),
				unix.SetsockoptInt(fd, unix.SOL_IP, unix.IP_TOS, networkControl),
				s.sign(fd, s.password))
		})
	}
}

func control(c syscall.RawConn, f func(fd int) error) (err error) {
	failure := c.Control(func(fd uintptr) { err = f(int(fd)) })
	return errors.Join(failure, err)
}

// sign gives a socket the peer's key, or with an empty one takes that away (RFC 2385).
func (s *session) sign(fd int, key string) error {
	if s.password == "" {
		return nil
	}
	signature := unix.TCPMD5Sig{Keylen: uint16(len(key))}
	*(*unix.RawSockaddrInet4)(unsafe.Pointer(&signature.Addr)) = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: s.peer.As4()}
	copy(signature.Key[:], key)
	if err := unix.SetsockoptTCPMD5Sig(fd, unix.SOL_TCP, unix.TCP_MD5SIG, &signature); err != nil {
		return fmt.Errorf("the kernel refuses TCP MD5: %w", err)
	}
	return nil
}

func (s *session) signOpen(socket syscall.Conn, key string) error {
	c, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	return control(c, func(fd int) error { return s.sign(fd, key) })
}

func (set *Set) listen(s *session) error {
	l := set.listeners[s.local]
	if l != nil {
		if err := s.signOpen(l, s.password); err != nil {
			return err
		}
	} else {
		config := net.ListenConfig{Control: set.prepare(s), KeepAlive: -1}
		config.SetMultipathTCP(false)
		socket, err := config.Listen(s.ctx, "tcp4", netip.AddrPortFrom(s.local, msdp.Port).String())
		if errors.Is(err, unix.EACCES) {
			return errors.New("listening on port 639 needs CAP_NET_BIND_SERVICE")
		} else if err != nil {
			return err
		}
		ctx, cancel := context.WithCancel(context.Background())
		l = &listener{TCPListener: socket.(*net.TCPListener), cancel: cancel}
		set.listeners[s.local] = l
		go set.accept(ctx, l)
	}
	s.listener = l
	l.sessions++
	return nil
}

func (set *Set) unlisten(s *session) {
	l := s.listener
	if l == nil {
		return
	}
	_ = s.signOpen(l, "") // a key that stays does no harm: nobody takes the connection
	if l.sessions--; l.sessions == 0 {
		l.cancel()
		_ = l.Close()
		delete(set.listeners, s.local)
	}
}

func (set *Set) accept(ctx context.Context, l *listener) {
	const pause = 10 * time.Millisecond // which bounds what strangers can cost
	for ; ctx.Err() == nil; time.Sleep(pause) {
		conn, err := l.AcceptTCP()
		if err != nil {
			continue
		}
		taken := false
		set.tell(ctx, func() {
			s := set.sessions[conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()]
			// It signs again, since a connection that was made before the key was set has none.
			if taken = s != nil && s.listener == l && s.signOpen(conn, s.password) == nil; taken {
				set.adopt(s, conn)
			}
		})
		if !taken {
			_ = conn.Close()
		}
	}
}
