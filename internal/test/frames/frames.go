// Package frames counts the AF_XDP frames of another process. It reads the cursors
// that the process shares with the kernel, and so does not rely on its own accounts.
// That needs Linux 6.4.
package frames

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Count returns how many frames a process's sockets have to receive into:
// all that it has put on their fill rings, less all that it has taken from their
// RX rings. It fails while any frame is still on its way in or out.
func Count(pid int) (frames int, err error) {
	var sockets []*xdpSocket
	defer func() {
		for _, s := range sockets {
			err = errors.Join(err, s.close())
		}
	}()
	if sockets, err = borrowSockets(pid); err != nil {
		return 0, err
	}
	// The sums wrap around, as the cursors do. A frame that moves while they are
	// read has been released too late to count, and so shows as busy.
	var released, filled, received, reclaimed, sent uint32
	for _, s := range sockets {
		released += s.rx.consumer.Load()
	}
	for _, s := range sockets {
		if s.tx != nil { // a priority socket has none, and shares its fill ring
			filled += s.fill.producer.Load()
			reclaimed += s.done.consumer.Load()
			sent += s.tx.producer.Load()
		}
	}
	for _, s := range sockets {
		received += s.rx.producer.Load()
	}
	if received != released || sent != reclaimed {
		return 0, fmt.Errorf("%w: %d received and %d sent", ErrOut, received-released, sent-reclaimed)
	}
	return int(filled - released), nil
}

// ErrOut is the error of Count while frames are on their way.
var ErrOut = errors.New("frames have not come back")

// Lose takes a frame off a fill ring, as a process does that fails to put one back.
func Lose(pid int) error {
	sockets, err := borrowSockets(pid)
	if err == nil {
		sockets[0].fill.producer.Add(^uint32(0))
	}
	for _, s := range sockets {
		err = errors.Join(err, s.close())
	}
	return err
}

// An xdpSocket is the rings of another process's AF_XDP socket.
type xdpSocket struct {
	rx, tx, fill, done *cursors
}

type cursors struct {
	producer, consumer *atomic.Uint32
	page               []byte
}

// borrowSockets returns those to close even with an error.
func borrowSockets(pid int) (sockets []*xdpSocket, err error) {
	fds, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	if err != nil {
		return nil, err
	}
	process, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return nil, err
	}
	defer unix.Close(process)
	for _, path := range fds {
		if target, _ := os.Readlink(path); !strings.HasPrefix(target, "socket:") {
			continue
		}
		theirs, _ := strconv.Atoi(filepath.Base(path)) // the kernel has written it
		fd, err := unix.PidfdGetfd(process, theirs, 0)
		if err != nil {
			return sockets, fmt.Errorf("borrowing a socket: %w", err)
		}
		if domain, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN); domain == unix.AF_XDP {
			s := &xdpSocket{}
			sockets, err = append(sockets, s), s.mapRings(fd)
		}
		if err = errors.Join(err, unix.Close(fd)); err != nil {
			return sockets, fmt.Errorf("mapping a socket's rings: %w", err)
		}
	}
	return sockets, nil
}

func (s *xdpSocket) mapRings(fd int) (err error) {
	var at unix.XDPMmapOffsets
	size := uint32(unsafe.Sizeof(at))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_XDP, unix.XDP_MMAP_OFFSETS,
		uintptr(unsafe.Pointer(&at)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return errno
	}
	ring := func(offset int64, at unix.XDPRingOffset) *cursors {
		page, failure := unix.Mmap(fd, offset, int(at.Desc), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
		if failure != nil {
			if offset != unix.XDP_PGOFF_TX_RING {
				err = failure
			}
			return nil
		}
		return &cursors{(*atomic.Uint32)(unsafe.Pointer(&page[at.Producer])), (*atomic.Uint32)(unsafe.Pointer(&page[at.Consumer])), page}
	}
	s.rx, s.tx = ring(unix.XDP_PGOFF_RX_RING, at.Rx), ring(unix.XDP_PGOFF_TX_RING, at.Tx)
	s.fill, s.done = ring(unix.XDP_UMEM_PGOFF_FILL_RING, at.Fr), ring(unix.XDP_UMEM_PGOFF_COMPLETION_RING, at.Cr)
	return err
}

func (s *xdpSocket) close() (err error) {
	for _, c := range []*cursors{s.rx, s.tx, s.fill, s.done} {
		if c != nil {
			err = errors.Join(err, unix.Munmap(c.page))
		}
	}
	return err
}
