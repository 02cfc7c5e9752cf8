package lab

import (
	"errors"
	"fmt"
	"net"
	"slices"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// A FilterChange is a socket option that changes a Receiver's sources. Each is
// named by its IPv4 option; IPv6 has the MCAST_ equivalent (RFC 3678).
type FilterChange int

// The first two are for a Receiver that includes sources, the others for the rest.
const (
	AddSource     FilterChange = unix.IP_ADD_SOURCE_MEMBERSHIP
	DropSource    FilterChange = unix.IP_DROP_SOURCE_MEMBERSHIP
	BlockSource   FilterChange = unix.IP_BLOCK_SOURCE
	UnblockSource FilterChange = unix.IP_UNBLOCK_SOURCE
)

// Change applies a change for one sender, on the port where the Receiver joined.
func (r *Receiver) Change(on *Port, change FilterChange, s *Sender) error {
	set := r.changeIPv6
	if s.Group.Is4() {
		set = r.changeIPv4
	}
	if err := set(on, change, s); err != nil {
		return fmt.Errorf("%s: changing the filter of %v for %v: %w", on.Node.Name, s.Group, s.Source, err)
	}
	return nil
}

func (r *Receiver) changeIPv4(on *Port, change FilterChange, s *Sender) error {
	raw, err := r.conn.SyscallConn()
	if err != nil {
		return err
	}
	request := slices.Concat(s.Group.AsSlice(), on.Addr(inet.IPv4).AsSlice(), s.Source.AsSlice()) // struct ip_mreq_source
	failure := raw.Control(func(fd uintptr) { err = unix.SetsockoptString(int(fd), unix.IPPROTO_IP, int(change), string(request)) })
	return errors.Join(failure, err)
}

func (r *Receiver) changeIPv6(on *Port, change FilterChange, s *Sender) error {
	c := ipv6.NewPacketConn(r.conn)
	set := map[FilterChange]func(*net.Interface, net.Addr, net.Addr) error{
		AddSource: c.JoinSourceSpecificGroup, DropSource: c.LeaveSourceSpecificGroup,
		BlockSource: c.ExcludeSourceSpecificGroup, UnblockSource: c.IncludeSourceSpecificGroup,
	}[change]
	return set(&net.Interface{Index: on.Index}, &net.UDPAddr{IP: s.Group.AsSlice()}, &net.UDPAddr{IP: s.Source.AsSlice()})
}
