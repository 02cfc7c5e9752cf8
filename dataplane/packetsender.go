package dataplane

import (
	"encoding/binary"
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
	"ramify/ring"
)

// A packetSender empties a TX ring into a packet socket, on the thread of the worker
// that flushes it. A nil one has nothing to close.
type packetSender struct {
	from       *ring.Device
	fd         int
	headerless bool

	headers [batchSize]mmsghdr
	data    [batchSize]unix.Iovec
	to      [batchSize]linkAddress
}

type mmsghdr struct {
	unix.Msghdr
	sent uint32
}

// A linkAddress is a sockaddr_ll with room for an address of an IPv6 tunnel.
type linkAddress struct {
	unix.RawSockaddrLinklayer
	_ [8]byte
}

func openPacketSender(from *ring.Device, ifindex int, headerless bool) (*packetSender, error) {
	kind := unix.SOCK_RAW
	if headerless {
		kind = unix.SOCK_DGRAM // which leaves the room that the device wants
	}
	fd, err := unix.Socket(unix.AF_PACKET, kind|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a packet socket: %w", err)
	}
	s := &packetSender{from: from, fd: fd, headerless: headerless}
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_MARK, inet.OwnMark); err != nil {
		return nil, errors.Join(fmt.Errorf("setting up a packet socket: %w", err), s.close())
	}
	growBuffer(fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF)
	for i := range s.headers {
		s.to[i].Family, s.to[i].Ifindex = unix.AF_PACKET, int32(ifindex)
		s.headers[i].Msghdr = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&s.to[i])), Namelen: uint32(unsafe.Sizeof(s.to[i])), Iov: &s.data[i], Iovlen: 1}
	}
	from.OnFlush(s.transmit)
	return s, nil
}

func (s *packetSender) transmit() (dropped int) {
	for batch := s.from.Transmitted(batchSize); len(batch) > 0; batch = s.from.Transmitted(batchSize) {
		for i, d := range batch {
			frame := s.from.Bytes(d)
			s.to[i].Protocol = binary.NativeEndian.Uint16(frame[tagAt:]) // a bridge snoops by it
			if s.headerless {
				frame = withoutPadding(frame[etherLen:])
			}
			s.data[i].Base = &frame[0]
			s.data[i].SetLen(len(frame))
		}
		for next := 0; next < len(batch); {
			sent, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&s.headers[next])), uintptr(len(batch)-next), 0, 0, 0)
			if errno != 0 {
				sent = 1
				dropped++
			}
			next += int(sent)
		}
		s.from.Complete(batch)
		s.from.Take(len(batch))
	}
	return dropped
}

func withoutPadding(ip []byte) []byte {
	length := int(be.Uint16(ip[2:]))
	if familyOf(ip) == inet.IPv6 {
		length = ipv6Len + int(be.Uint16(ip[4:]))
	}
	return ip[:min(length, len(ip))]
}

func (s *packetSender) close() error {
	if s == nil {
		return nil
	}
	return unix.Close(s.fd)
}
