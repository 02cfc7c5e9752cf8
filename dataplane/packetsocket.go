package dataplane

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// A tap says which frames a packetSocket is to hear.
type tap struct {
	ifindex      int
	headerless   bool
	filter       filter
	outgoing     bool // also those that this machine's programs send
	data         bool // they may be merged or tagged, and are then described
	allMulticast bool // hold the link in ALLMULTI, with an inet.Marker, until the socket closes
}

// A heard is a frame from a packetSocket, with an Ethernet header even if it came
// without.
type heard struct {
	frame    []byte
	outgoing bool
	tag      tag
	merge    merge
}

// A packetSocket hears copies of frames that the kernel handles, and so takes nothing
// from it. A nil one has nothing to collect or close.
type packetSocket struct {
	tap
	fd         int
	file       *os.File
	reader     sync.WaitGroup
	reading    atomic.Bool   // a frame may be in hand
	unreadable atomic.Uint64 // merged packets that the kernel could not describe
}

// maxHeard holds the largest IP packet with its headers.
const maxHeard = 1<<16 + ipv6Len + etherLen

// hear opens a tap on the port's own frames.
func (port *Port) hear(t tap, handle func(heard)) (*packetSocket, error) {
	t.ifindex, t.headerless, t.filter = port.link.Index, port.link.Headerless, slices.Concat(onVLANs(0), t.filter)
	return t.open(handle)
}

// open passes the frames to handle, until close.
func (t tap) open(handle func(heard)) (*packetSocket, error) {
	// Protocol zero receives nothing until the bind, when the filter is in place.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a packet socket: %w", err)
	}
	s := &packetSocket{tap: t, fd: fd}
	growBuffer(fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF)
	errs := []error{s.setFilter(t.filter)}
	for option, on := range map[int]bool{unix.PACKET_IGNORE_OUTGOING: !t.outgoing, unix.PACKET_VNET_HDR: t.data, unix.PACKET_AUXDATA: t.data} {
		if on {
			errs = append(errs, unix.SetsockoptInt(fd, unix.SOL_PACKET, option, 1))
		}
	}
	if t.allMulticast {
		all := unix.PacketMreq{Ifindex: int32(t.ifindex), Type: unix.PACKET_MR_ALLMULTI}
		errs = append(errs, unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &all))
	}
	if mac := inet.Marker(); t.allMulticast && !t.headerless {
		marker := unix.PacketMreq{Ifindex: int32(t.ifindex), Type: unix.PACKET_MR_MULTICAST, Alen: uint16(len(mac))}
		copy(marker.Address[:], mac[:])
		errs = append(errs, unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &marker))
	}
	if err := errors.Join(append(errs, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: inet.AllEtherTypes, Ifindex: t.ifindex}))...); err != nil {
		return nil, errors.Join(fmt.Errorf("setting up a packet socket: %w", err), unix.Close(fd))
	}
	s.file = os.NewFile(uintptr(fd), "AF_PACKET")
	conn, _ := s.file.SyscallConn() // it fails only for a nil file
	s.reader.Go(func() { s.read(conn, handle) })
	return s, nil
}

// growBuffer makes room for a burst, such as the answers of a large LAN to one query.
func growBuffer(fd, force, upToLimit int) {
	const size = 4 << 20
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, force, size) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, upToLimit, size)
	}
}

func (s *packetSocket) setFilter(f filter) error {
	if s.headerless {
		f = f.headerless()
	}
	return slices.Concat(notOurs, f).attach(s.fd)
}

// A message is the room for one recvmsg. Idle sockets hold none.
type message struct {
	from  unix.RawSockaddrLinklayer
	merge merge
	about struct {
		unix.Cmsghdr
		unix.TpacketAuxdata
	}
	bytes [maxHeard]byte
}

var messages = sync.Pool{New: func() any { return new(message) }}

func (s *packetSocket) read(conn syscall.RawConn, handle func(heard)) {
	var empty bool
	burst := func(uintptr) bool {
		m := messages.Get().(*message)
		defer messages.Put(m)
		s.reading.Store(true)
		defer s.reading.Store(false)
		empty = false
		for n := 0; n < batchSize && !empty; n++ {
			switch h, errno := s.receive(m); errno {
			case 0:
				handle(h)
			case unix.EAGAIN:
				empty = true
			case unix.EINVAL:
				s.unreadable.Add(1)
			default: // it says, once, that the link went down
			}
		}
		return !empty
	}
	for conn.Read(burst) == nil {
		continue // until the socket is closed
	}
}

func (s *packetSocket) receive(m *message) (heard, unix.Errno) {
	frame, start := m.bytes[:], 0
	if s.headerless {
		start = etherLen
	}
	parts := [2]unix.Iovec{{Base: (*byte)(unsafe.Pointer(&m.merge))}, {Base: &frame[start]}}
	if parts[1].SetLen(len(frame) - start); s.data {
		parts[0].SetLen(int(unsafe.Sizeof(m.merge)))
	}
	header := unix.Msghdr{Name: (*byte)(unsafe.Pointer(&m.from)), Namelen: unix.SizeofSockaddrLinklayer, Iov: &parts[0], Control: (*byte)(unsafe.Pointer(&m.about))}
	header.SetIovlen(len(parts))
	header.SetControllen(int(unsafe.Sizeof(m.about)))
	m.merge, m.about.Status = merge{}, 0
	n, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&header)), 0)
	if errno != 0 {
		return heard{}, errno
	}
	h := heard{frame: frame[:start+int(n)-int(parts[0].Len)], outgoing: m.from.Pkttype == unix.PACKET_OUTGOING, merge: m.merge}
	if m.about.Status&unix.TP_STATUS_VLAN_VALID != 0 {
		h.tag = tag(m.about.Vlan_tci)
	}
	if h.merge.checksumStart += uint16(start); s.headerless {
		addEthernet(h.frame)
	}
	return h, 0
}

// addEthernet writes the header that an IP packet would have on a LAN into the room before it.
func addEthernet(frame []byte) {
	clear(frame[:etherLen])
	family := familyOf(frame[etherLen:])
	be.PutUint16(frame[tagAt:], [inet.Families]uint16{etherIPv4, etherIPv6}[family])
	if len(frame) >= etherLen+family.HeaderLen() {
		_, to := inet.Addresses(frame[etherLen:], family)
		*(*inet.MAC)(frame) = inet.GroupMAC(to)
	}
}

func familyOf(packet []byte) inet.Family {
	if packet[0]>>4 == 6 {
		return inet.IPv6
	}
	return inet.IPv4
}

// awaitEmpty returns when the frames that the socket has now are handled, or at a deadline.
func (s *packetSocket) awaitEmpty(deadline time.Time) {
	for s != nil && time.Now().Before(deadline) {
		if next, _ := unix.IoctlGetInt(s.fd, unix.SIOCINQ); next == 0 && !s.reading.Load() {
			return
		}
		time.Sleep(spinTime)
	}
}

// collect adds the kernel's drops since the last call to a count.
func (s *packetSocket) collect(drops *uint64) error {
	if s == nil {
		return nil
	}
	stats, err := unix.GetsockoptTpacketStats(s.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	if err == nil {
		*drops += uint64(stats.Drops) // reading resets the kernel's count
	}
	return err
}

func (s *packetSocket) close() error {
	if s == nil {
		return nil
	}
	defer s.reader.Wait()
	return s.file.Close()
}
