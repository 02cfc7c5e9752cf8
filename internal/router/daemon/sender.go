package daemon

import (
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
	"ramify/pim"
)

// A sender transmits control packets through the kernel's raw sockets. They
// never wait behind data in a TX ring, and tcpdump sees them.
type sender struct {
	sockets map[socketKind]int
}

type socketKind struct {
	family   inet.Family
	protocol pim.Protocol
	alert    bool // its packets have the Router Alert option
}

func openSender() (*sender, error) {
	s := &sender{sockets: map[socketKind]int{}}
	for _, kind := range []socketKind{
		{inet.IPv4, pim.PIM, false}, {inet.IPv4, pim.IGMP, true}, {inet.IPv4, pim.IGMP, false}, {inet.IPv6, pim.PIM, false}, {inet.IPv6, pim.MLD, true},
	} {
		domain := [inet.Families]int{unix.AF_INET, unix.AF_INET6}[kind.family]
		fd, err := unix.Socket(domain, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, int(kind.protocol))
		if errors.Is(err, unix.EAFNOSUPPORT) {
			continue // no interface has an address of the family either
		}
		if err == nil {
			s.sockets[kind] = fd
			err = kind.setOptions(fd)
		}
		if err != nil {
			return nil, errors.Join(fmt.Errorf("opening a raw %v socket: %w", kind.family, err), s.close())
		}
	}
	return s, nil
}

func (kind socketKind) setOptions(fd int) error {
	const (
		networkControl = 0xc0     // DSCP CS6
		buffer         = 16 << 20 // one stalled link's queue must not fill it
	)
	// The host's own stack hears our queries, so that its memberships stay
	// alive on snooping switches.
	queries, loop := kind.alert, 0
	if queries {
		loop = 1
	}
	set := func(level, name, value int) error { return unix.SetsockoptInt(fd, level, name, value) }
	err := errors.Join(set(unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, buffer), receiveNothing(fd))
	if kind.protocol != pim.PIM {
		err = errors.Join(err, set(unix.SOL_SOCKET, unix.SO_MARK, inet.OwnMark))
	}

	// A transparent socket can say goodbye from an address that has just gone.
	if kind.family == inet.IPv4 {
		err = errors.Join(err, set(unix.SOL_IP, unix.IP_TOS, networkControl), set(unix.SOL_IP, unix.IP_TRANSPARENT, 1),
			set(unix.SOL_IP, unix.IP_MULTICAST_LOOP, loop), set(unix.SOL_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT))
		if queries {
			err = errors.Join(err, unix.SetsockoptString(fd, unix.SOL_IP, unix.IP_OPTIONS, routerAlert4))
		}
		return err
	}
	err = errors.Join(err, set(unix.SOL_IPV6, unix.IPV6_TCLASS, networkControl), set(unix.SOL_IPV6, unix.IPV6_TRANSPARENT, 1),
		set(unix.SOL_IPV6, unix.IPV6_MULTICAST_LOOP, loop))
	if queries {
		err = errors.Join(err, unix.SetsockoptString(fd, unix.SOL_IPV6, unix.IPV6_HOPOPTS, routerAlert6))
	}
	return err
}

func receiveNothing(fd int) error {
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET}})
}

const (
	routerAlert4 = "\x94\x04\x00\x00"                 // RFC 2113
	routerAlert6 = "\x00\x00\x05\x02\x00\x00\x01\x00" // RFC 2711, padded, as a hop-by-hop header
)

// send transmits a packet on a link, or with the index of a VRF or zero as the kernel
// routes it. The kernel fragments what does not fit.
func (s *sender) send(ifindex int, p pim.Packet) error {
	family := inet.FamilyOf(p.Destination)
	fd, ok := s.sockets[socketKind{family, p.Protocol, p.RouterAlert}]
	if !ok {
		return unix.EAFNOSUPPORT
	}
	if family == inet.IPv4 {
		about := unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(ifindex), Spec_dst: p.Source.As4()})
		about = appendTTL(about, unix.SOL_IP, unix.IP_TTL, p.TTL)
		return unix.Sendmsg(fd, p.Payload, about, &unix.SockaddrInet4{Addr: p.Destination.As4()}, 0)
	}
	about := unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(ifindex), Addr: p.Source.As16()})
	about = appendTTL(about, unix.SOL_IPV6, unix.IPV6_HOPLIMIT, p.TTL)
	return unix.Sendmsg(fd, p.Payload, about, &unix.SockaddrInet6{Addr: p.Destination.As16()}, 0)
}

// appendTTL adds a control message that holds one int.
func appendTTL(about []byte, level, kind int32, ttl uint8) []byte {
	const size = 4
	header := unix.Cmsghdr{Level: level, Type: kind}
	header.SetLen(unix.CmsgLen(size))
	message := make([]byte, unix.CmsgSpace(size))
	_, _ = binary.Encode(message, binary.NativeEndian, header) // it fits
	binary.NativeEndian.PutUint32(message[unix.CmsgLen(0):], uint32(ttl))
	return append(about, message...)
}

func (s *sender) close() error {
	var errs []error
	for _, fd := range s.sockets {
		errs = append(errs, unix.Close(fd))
	}
	return errors.Join(errs...)
}
