package dataplane

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"ramify/internal/linux/xdp"
	"ramify/internal/packet/inet"
)

// A packetSocket hears some of the frames that XDP has left to the kernel. It
// also holds its link in ALLMULTI, which the kernel undoes when it closes.
// A nil one has nothing to collect or close.
type packetSocket struct {
	fd     int
	file   *os.File
	reader sync.WaitGroup
}

// What a filter returns. One byte more than any port carries shows a frame as too long.
var (
	acceptFrame = bpf.RetConstant{Val: maxHeard}
	rejectFrame = bpf.RetConstant{Val: 0}
)

const maxHeard = 16<<10 + 1

// thisVLANOnly comes before every filter. The frames of a subinterface reach its
// trunk's sockets too, with their tags beside them.
var thisVLANOnly = []bpf.Instruction{
	bpf.LoadExtension{Num: bpf.ExtVLANTagPresent},
	bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0, SkipTrue: 3},
	bpf.LoadExtension{Num: bpf.ExtVLANTag},
	bpf.JumpIf{Cond: bpf.JumpBitsNotSet, Val: xdp.VLANs - 1, SkipTrue: 1},
	rejectFrame,
}

// hear passes the frames of a link that a filter accepts to handle, until close.
func hear(ifindex int, filter []bpf.Instruction, handle func(frame []byte)) (*packetSocket, error) {
	program, err := bpf.Assemble(slices.Concat(thisVLANOnly, filter))
	if err != nil {
		return nil, err
	}
	raw := make([]unix.SockFilter, len(program))
	for i, in := range program {
		raw[i] = unix.SockFilter{Code: in.Op, Jt: in.Jt, Jf: in.Jf, K: in.K}
	}

	// Protocol zero receives nothing until the bind, when the filter is in place.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a packet socket: %w", err)
	}
	const buffer = 4 << 20 // the answers of a large LAN to one query
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, buffer) // up to the system's limit
	}
	err = errors.Join(
		unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(raw)), Filter: &raw[0]}),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
		unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &unix.PacketMreq{Ifindex: int32(ifindex), Type: unix.PACKET_MR_ALLMULTI}),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: inet.AllEtherTypes, Ifindex: ifindex}))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("setting up a packet socket: %w", err), unix.Close(fd))
	}
	s := &packetSocket{fd: fd, file: os.NewFile(uintptr(fd), "AF_PACKET")}
	s.reader.Go(func() { s.read(handle) })
	return s, nil
}

func (s *packetSocket) read(handle func(frame []byte)) {
	frame := make([]byte, maxHeard)
	for {
		n, err := s.file.Read(frame)
		if errors.Is(err, os.ErrClosed) {
			return
		}
		if err == nil { // the other errors say, once, that the link went down
			handle(frame[:n])
		}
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
