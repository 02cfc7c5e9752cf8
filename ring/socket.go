package ring

import (
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ErrBusy is the error of Open for a queue that has an AF_XDP socket already.
var ErrBusy = errors.New("already bound by another AF_XDP socket")

var longAgo = time.Unix(1, 0)

// A Socket is an AF_XDP socket on one queue of a device.
type Socket struct {
	Receiver
	Sender
	fd       int
	mappings [][]byte
}

// Open binds a socket to a queue, in the calling thread's network namespace.
// With zeroCopy it fails, mostly with EOPNOTSUPP, unless the driver can do that.
// With a Span it fails with EINVAL before Linux 6.6.
func Open(ifindex, queue int, zeroCopy bool, c Config) (*Socket, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	fd, err := newSocket()
	if err != nil {
		return nil, err
	}
	s := &Socket{
		Sender: Sender{fd: fd, zeroCopy: zeroCopy},
		fd:     fd,
	}
	at := unix.SockaddrXDP{Ifindex: uint32(ifindex), QueueID: uint32(queue), Flags: unix.XDP_USE_NEED_WAKEUP | unix.XDP_COPY}
	if zeroCopy {
		// With NEED_WAKEUP, Intel's drivers stop a queue at the first frame that finds
		// an RX ring full, and with it PIM and the kernel's unicast.
		at.Flags = unix.XDP_ZEROCOPY
	}
	if c.Span > 1 {
		at.Flags |= unix.XDP_USE_SG
	}
	err = s.setUp(c, at)
	if err == nil && c.Priority > 0 {
		err = s.openPriority(c, at)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func newSocket() (int, error) {
	fd, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	switch {
	case errors.Is(err, unix.EPERM):
		return 0, fmt.Errorf("opening an AF_XDP socket: %w; run as root or grant CAP_NET_RAW", err)
	case errors.Is(err, unix.EAFNOSUPPORT):
		return 0, errors.New("this kernel has no AF_XDP; use one built with CONFIG_XDP_SOCKETS")
	case err != nil:
		return 0, fmt.Errorf("opening an AF_XDP socket: %w", err)
	}
	return fd, nil
}

func (s *Socket) setUp(c Config, at unix.SockaddrXDP) error {
	frames, err := s.register(c)
	if err != nil {
		return err
	}
	m := mapper{socket: s, fd: s.fd}
	s.fill.shared = mapRing[Addr](&m, fillRing, c.fillSize())
	s.done.shared = mapRing[Addr](&m, completionRing, c.TX)
	s.rx.shared = mapRing[Desc](&m, rxRing, c.RX)
	s.tx.shared = mapRing[Desc](&m, txRing, c.TX)
	if m.err != nil {
		return m.err
	}
	// In copy mode a system call sends at most 32 packets. Newer kernels can lift that.
	_ = unix.SetsockoptInt(s.fd, unix.SOL_XDP, unix.XDP_MAX_TX_SKB_BUDGET, c.TX)
	s.deal(c, frames)
	switch err := unix.Bind(s.fd, &at); {
	case errors.Is(err, unix.EBUSY):
		return ErrBusy
	case err != nil:
		return fmt.Errorf("binding an AF_XDP socket: %w", err)
	}
	return nil
}

// register makes the frames and has the kernel pin them.
func (s *Socket) register(c Config) ([]byte, error) {
	frames, err := s.mapFrames(c)
	if err != nil {
		return nil, err
	}
	umem := unix.XDPUmemReg{Addr: uint64(uintptr(unsafe.Pointer(&frames[0]))), Len: uint64(c.Locked()), Size: uint32(c.FrameSize)}
	_, _, errno := unix.Syscall6(unix.SYS_SETSOCKOPT, uintptr(s.fd), unix.SOL_XDP, unix.XDP_UMEM_REG,
		uintptr(unsafe.Pointer(&umem)), unsafe.Sizeof(umem), 0)
	switch errno {
	case 0:
		return frames, nil
	case unix.ENOBUFS, unix.EPERM:
		return nil, fmt.Errorf("%d KB of frames exceed the locked-memory limit; raise it (ulimit -l) or grant CAP_IPC_LOCK", c.Locked()>>10)
	default:
		return nil, fmt.Errorf("registering %d KB of frames: %w", c.Locked()>>10, errno)
	}
}

func (s *Socket) mapFrames(c Config) ([]byte, error) {
	size := c.Locked()
	if c.Span > 1 {
		size += joinRoom
	}
	frames, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, fmt.Errorf("allocating %d KB of frames: %w", c.Locked()>>10, err)
	}
	s.mappings = append(s.mappings, frames)
	return frames, nil
}

func (s *Socket) openPriority(c Config, at unix.SockaddrXDP) error {
	fd, err := newSocket()
	if err != nil {
		return err
	}
	m := mapper{socket: s, fd: fd}
	p := &Priority{frames: s.Receiver.frames, fd: fd}
	p.rx.shared = mapRing[Desc](&m, rxRing, c.Priority)
	if c.Span > 1 {
		p.joined = make([]byte, c.Longest())
	}
	at.Flags, at.SharedUmemFD = unix.XDP_SHARED_UMEM, uint32(s.fd)
	if err = m.err; err == nil {
		err = unix.Bind(fd, &at)
	}
	p.file, s.priority = os.NewFile(uintptr(fd), "AF_XDP"), p
	if err != nil {
		return fmt.Errorf("opening a second socket on the queue: %w", err)
	}
	p.conn, err = p.file.SyscallConn()
	return err
}

// FD returns the descriptor to poll and to put in an XSKMAP. It is negative
// for a memory socket.
func (s *Socket) FD() int { return s.fd }

// Priority returns the socket's second receiver, or nil.
func (s *Socket) Priority() *Priority { return s.priority }

// Close frees the queue. Nothing may use the socket or its packets any more.
func (s *Socket) Close() error {
	var err error
	for _, m := range s.mappings {
		err = errors.Join(err, unix.Munmap(m))
	}
	if s.priority != nil {
		err = errors.Join(err, s.priority.file.Close())
	}
	if s.fd >= 0 {
		err = errors.Join(err, unix.Close(s.fd))
	}
	s.mappings, s.priority, s.fd = nil, nil, -1
	return err
}

// Drops are the packets that the kernel could not hand to a socket.
type Drops struct {
	RingFull     uint64 // the RX ring was full
	PriorityFull uint64 // the Priority receiver's ring was full
	NoFrame      uint64 // the packet was larger than a frame, or none was free
}

// Drops returns the kernel's counters. Any goroutine may call it.
func (s *Socket) Drops() (Drops, error) {
	var main, priority unix.XDPStatistics
	var err error
	if s.fd >= 0 {
		main, err = getOption[unix.XDPStatistics](s.fd, unix.XDP_STATISTICS)
	}
	if err == nil && s.priority != nil {
		priority, err = getOption[unix.XDPStatistics](s.priority.fd, unix.XDP_STATISTICS)
	}
	return Drops{main.Rx_ring_full, priority.Rx_ring_full, main.Rx_dropped + priority.Rx_dropped}, err
}

func getOption[T unix.XDPStatistics | unix.XDPMmapOffsets](fd, name int) (value T, err error) {
	size := uint32(unsafe.Sizeof(value))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_XDP, uintptr(name),
		uintptr(unsafe.Pointer(&value)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return value, os.NewSyscallError("getsockopt", errno)
	}
	return value, nil
}

// A ringKind is how the kernel sizes, maps and lays out one of the four rings.
type ringKind struct {
	option int
	page   int64
	layout func(*unix.XDPMmapOffsets) unix.XDPRingOffset
}

var (
	fillRing       = ringKind{unix.XDP_UMEM_FILL_RING, unix.XDP_UMEM_PGOFF_FILL_RING, func(o *unix.XDPMmapOffsets) unix.XDPRingOffset { return o.Fr }}
	completionRing = ringKind{unix.XDP_UMEM_COMPLETION_RING, unix.XDP_UMEM_PGOFF_COMPLETION_RING, func(o *unix.XDPMmapOffsets) unix.XDPRingOffset { return o.Cr }}
	rxRing         = ringKind{unix.XDP_RX_RING, unix.XDP_PGOFF_RX_RING, func(o *unix.XDPMmapOffsets) unix.XDPRingOffset { return o.Rx }}
	txRing         = ringKind{unix.XDP_TX_RING, unix.XDP_PGOFF_TX_RING, func(o *unix.XDPMmapOffsets) unix.XDPRingOffset { return o.Tx }}
)

// A mapper makes the rings of one descriptor and keeps the first error.
type mapper struct {
	socket *Socket
	fd     int
	err    error
}

func mapRing[T Addr | Desc](m *mapper, kind ringKind, size int) shared[T] {
	if m.err != nil {
		return shared[T]{}
	}
	offsets, err := getOption[unix.XDPMmapOffsets](m.fd, unix.XDP_MMAP_OFFSETS)
	if err == nil {
		err = unix.SetsockoptInt(m.fd, unix.SOL_XDP, kind.option, size)
	}
	layout := kind.layout(&offsets)
	var b []byte
	if err == nil {
		length := int(layout.Desc) + size*int(unsafe.Sizeof(*new(T)))
		b, err = unix.Mmap(m.fd, kind.page, length, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
	}
	if err != nil {
		m.err = fmt.Errorf("making an AF_XDP ring of %d entries: %w", size, err)
		return shared[T]{}
	}
	m.socket.mappings = append(m.socket.mappings, b)
	word := func(at uint64) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&b[at])) }
	return shared[T]{
		slots:    unsafe.Slice((*T)(unsafe.Pointer(&b[layout.Desc])), size),
		produced: word(layout.Producer),
		consumed: word(layout.Consumer),
	}
}
