package bfd

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net/netip"
	"sync"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// The values of RFC 5881 4 and 5.
const (
	Port            = 3784
	firstSourcePort = 49152
	hopLimit        = 255
)

const udpHeaderLen = 8

// families has what differs between the sockets of the two.
var families = [inet.Families]struct{ domain, level, ttl, class, info, ttlAt int }{
	inet.IPv4: {unix.AF_INET, unix.SOL_IP, unix.IP_TTL, unix.IP_TOS, unix.IP_PKTINFO, 8},
	inet.IPv6: {unix.AF_INET6, unix.SOL_IPV6, unix.IPV6_UNICAST_HOPS, unix.IPV6_TCLASS, unix.IPV6_RECVPKTINFO, 7},
}

func udpSocket(f inet.Family, kind int, prepare func(fd int) error) (int, error) {
	fd, err := unix.Socket(families[f].domain, kind|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.IPPROTO_UDP)
	if err != nil {
		return 0, err
	}
	if f == inet.IPv6 && kind == unix.SOCK_DGRAM {
		err = unix.SetsockoptInt(fd, unix.SOL_IPV6, unix.IPV6_V6ONLY, 1)
	}
	if err = errors.Join(err, prepare(fd)); err != nil {
		return 0, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

func sockaddr(a netip.Addr, port int) unix.Sockaddr {
	if a.Is4() {
		return &unix.SockaddrInet4{Addr: a.As4(), Port: port}
	}
	return &unix.SockaddrInet6{Addr: a.As16(), Port: port}
}

// A listener receives a family's packets: on the port, or if that is taken, as copies.
type listener struct {
	fd     int
	family inet.Family
	vrf    int
	owners *Owners
	raw    bool

	packet [512]byte
	about  [64]byte
}

// Owners counts the listeners of this process that have the port. That of the default VRF
// is in the way of every other's, and they in its way.
type Owners struct {
	mu    sync.Mutex
	count [inet.Families]int
}

func listen(f inet.Family, vrf int, owners *Owners) (l *listener, err error) {
	owners.mu.Lock()
	defer owners.mu.Unlock()
	l = &listener{family: f, vrf: vrf, owners: owners}
	l.fd, err = udpSocket(f, unix.SOCK_DGRAM, func(fd int) error {
		// With SO_REUSEADDR only after the bind, BIRD can take the port from this socket but not lose it.
		reuse := func(on int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, on) }
		return errors.Join(l.prepare(fd), reuse(owners.count[f]), unix.Bind(fd, sockaddr(f.Everywhere().Addr(), Port)), reuse(1))
	})
	if l.raw = errors.Is(err, unix.EADDRINUSE); l.raw {
		l.fd, err = udpSocket(f, unix.SOCK_RAW, l.prepare)
	} else if err == nil {
		owners.count[f]++
	}
	return l, err
}

func (l *listener) close() error {
	l.owners.mu.Lock()
	defer l.owners.mu.Unlock()
	if !l.raw {
		l.owners.count[l.family]--
	}
	return unix.Close(l.fd)
}

// prepare has the kernel drop what has crossed a router, so that no flood from afar fills the socket.
func (l *listener) prepare(fd int) error {
	const (
		ipHeader = 0xfff00000 // SKF_NET_OFF
		buffer   = 4 << 20
	)
	udpHeader := bpf.Instruction(bpf.LoadConstant{Dst: bpf.RegX})
	if l.raw && l.family == inet.IPv4 {
		udpHeader = bpf.LoadMemShift{}
	}
	program, err := bpf.Assemble([]bpf.Instruction{
		bpf.RawInstruction{Op: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: ipHeader + uint32(families[l.family].ttlAt)},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: hopLimit, SkipTrue: 4},
		udpHeader,
		bpf.LoadIndirect{Off: 2, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: Port, SkipTrue: 1},
		bpf.RetConstant{Val: uint32(len(l.packet))},
		bpf.RetConstant{},
	})
	if err != nil {
		return err
	}
	filter := make([]unix.SockFilter, len(program))
	for i, in := range program {
		filter[i] = unix.SockFilter{Code: in.Op, Jt: in.Jt, Jf: in.Jf, K: in.K}
	}
	return errors.Join(
		unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, l.vrf),
		unix.SetsockoptInt(fd, families[l.family].level, families[l.family].info, 1))
}

// read returns the next packet, which lasts until the next call.
func (l *listener) read() (ifindex int, from netip.Addr, packet []byte, err error) {
	n, aboutLen, _, source, err := unix.Recvmsg(l.fd, l.packet[:], l.about[:], 0)
	if err != nil || aboutLen == 0 {
		return 0, from, nil, err
	}
	info, headers := l.about[unix.CmsgLen(0):], 0
	switch s := source.(type) {
	case *unix.SockaddrInet4:
		from, headers = netip.AddrFrom4(s.Addr), 4*int(l.packet[0]&0xf)
	case *unix.SockaddrInet6:
		from, info = netip.AddrFrom16(s.Addr), info[len(s.Addr):]
	}
	if packet = l.packet[:n]; l.raw {
		packet = packet[min(headers+udpHeaderLen, n):]
	}
	return int(binary.NativeEndian.Uint32(info)), from, packet, nil
}

// A sender is one session's socket. A dead neighbour's packets wait for ARP, and would fill a shared one.
type sender struct {
	fd    int
	to    unix.Sockaddr
	about []byte
}

func openSender(to netip.Addr) (*sender, error) {
	const (
		networkControl = 0xc0 // DSCP CS6
		tries          = 64
	)
	f := inet.FamilyOf(to)
	fd, err := udpSocket(f, unix.SOCK_DGRAM, func(fd int) error {
		var err error = unix.EADDRINUSE
		for try := 0; try < tries && errors.Is(err, unix.EADDRINUSE); try++ {
			err = unix.Bind(fd, sockaddr(f.Everywhere().Addr(), firstSourcePort+rand.IntN(1<<16-firstSourcePort)))
		}
		o := families[f]
		return errors.Join(err, unix.SetsockoptInt(fd, o.level, o.ttl, hopLimit), unix.SetsockoptInt(fd, o.level, o.class, networkControl),
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 0))
	})
	return &sender{fd: fd, to: sockaddr(to, Port)}, err
}

func (s *sender) leaveBy(ifindex int, from netip.Addr) {
	if from.Is4() {
		s.about = unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(ifindex), Spec_dst: from.As4()})
	} else {
		s.about = unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(ifindex), Addr: from.As16()})
	}
}

// send takes the link itself, whatever route there is to the neighbour.
func (s *sender) send(packet []byte) error {
	return unix.Sendmsg(s.fd, packet, s.about, s.to, unix.MSG_DONTROUTE)
}
