package dataplane

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// A hostOutput sends packets on a link through the kernel's IP output, which also gives
// them to the programs that have joined there. Any worker may use it.
type hostOutput struct {
	ifindex int
	sockets [inet.Families]int // negative for a family that the kernel lacks
}

func openHostOutput(ifindex int) (*hostOutput, error) {
	h := &hostOutput{ifindex, [inet.Families]int{-1, -1}}
	for f, o := range [inet.Families]struct{ domain, level, anySource int }{
		{unix.AF_INET, unix.SOL_IP, unix.IP_TRANSPARENT}, {unix.AF_INET6, unix.SOL_IPV6, unix.IPV6_TRANSPARENT},
	} {
		fd, err := unix.Socket(o.domain, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.IPPROTO_RAW)
		if err == nil {
			h.sockets[f] = fd
			growBuffer(fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF)
			err = errors.Join(unix.SetsockoptInt(fd, o.level, o.anySource, 1), unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_MARK, inet.OwnMark),
				unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, ifindex))
		}
		if err != nil && !errors.Is(err, unix.EAFNOSUPPORT) {
			return nil, errors.Join(fmt.Errorf("opening a raw socket: %w", err), h.close())
		}
	}
	return h, nil
}

// send reports whether the kernel took a packet. It is told the source, since IPv4
// goes by that, and not by the header, when it asks whether a program wants the packet.
func (h *hostOutput) send(packet []byte) bool {
	family := familyOf(packet)
	if family == inet.IPv4 && be.Uint16(packet[4:]) == 0 && be.Uint16(packet[6:])&(moreFragments|fragmentOffset) != 0 {
		return false // it would give each of these fragments another identification
	}
	data := unix.Iovec{Base: &packet[0]}
	data.SetLen(len(packet))
	var about struct {
		unix.Cmsghdr
		info [unix.SizeofInet6Pktinfo]byte
	}
	var to unix.RawSockaddrInet6
	size := unix.SizeofInet6Pktinfo
	if family == inet.IPv4 {
		about.Level, about.Type, size = unix.SOL_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo
		*(*unix.Inet4Pktinfo)(unsafe.Pointer(&about.info)) = unix.Inet4Pktinfo{Ifindex: int32(h.ifindex), Spec_dst: [4]byte(packet[12:])}
		*(*unix.RawSockaddrInet4)(unsafe.Pointer(&to)) = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: [4]byte(packet[16:])}
	} else {
		about.Level, about.Type = unix.SOL_IPV6, unix.IPV6_PKTINFO
		*(*unix.Inet6Pktinfo)(unsafe.Pointer(&about.info)) = unix.Inet6Pktinfo{Ifindex: uint32(h.ifindex), Addr: [16]byte(packet[8:])}
		to = unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: [16]byte(packet[24:])}
	}
	about.SetLen(unix.CmsgLen(size))
	m := unix.Msghdr{Name: (*byte)(unsafe.Pointer(&to)), Namelen: unix.SizeofSockaddrInet6, Iov: &data, Iovlen: 1, Control: (*byte)(unsafe.Pointer(&about))}
	m.SetControllen(unix.CmsgLen(size))
	_, _, errno := unix.RawSyscall(unix.SYS_SENDMSG, uintptr(h.sockets[family]), uintptr(unsafe.Pointer(&m)), 0)
	return errno == 0
}

func (h *hostOutput) close() (err error) {
	for f := 0; h != nil && f < inet.Families; f++ {
		if h.sockets[f] >= 0 {
			err = errors.Join(err, unix.Close(h.sockets[f]))
		}
	}
	return err
}

// hostGroups are the groups of a hostOutput, as a worker searches them.
type hostGroups struct {
	*hostOutput
	sorted   []netip.Addr
	lastByte [256]bool
}

// hostGroups returns nil if the port has none.
func (port *Port) hostGroups() *hostGroups {
	if port.hostOutput == nil || len(port.role.HostGroups) == 0 {
		return nil
	}
	h := &hostGroups{hostOutput: port.hostOutput, sorted: port.role.HostGroups}
	for _, group := range h.sorted {
		h.lastByte[group.As16()[15]] = true
	}
	return h
}

// has reports whether an admitted frame is for one of the groups.
func (h *hostGroups) has(frame []byte) bool {
	if frame[0]&1 == 0 || !h.lastByte[frame[5]] {
		return false
	}
	_, group := inet.Addresses(frame[etherLen:], familyOf(frame[etherLen:]))
	return h.hasGroup(group)
}

func (h *hostGroups) hasGroup(group netip.Addr) bool {
	_, found := slices.BinarySearchFunc(h.sorted, group, netip.Addr.Compare)
	return found
}

func (h *hostGroups) hasAny(b *batch, packets []uint8) bool {
	return slices.ContainsFunc(packets, func(i uint8) bool { return h.has(b.frame(i)) })
}
