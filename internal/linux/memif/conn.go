package memif

import (
	"errors"
	"fmt"
	"math"
	"net"
	"runtime/debug"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A Conn is a connection with its memory. Any goroutine may call its methods.
type Conn struct {
	Peer             string // the name that the other end gives itself
	Readers, Writers []*Queue

	socket  *net.UnixConn
	regions [][]byte
	files   []int
	owed    int // a server's eventfd: some Writers have signals to give
	users   atomic.Int32
	err     atomic.Pointer[error]
}

// handshakeTime is how long either end waits for a connection to be set up.
const handshakeTime = 5 * time.Second

func newConn(socket *net.UnixConn) *Conn {
	c := &Conn{socket: socket}
	c.users.Store(1)
	_ = socket.SetDeadline(time.Now().Add(handshakeTime)) // it fails only on a closed socket
	return c
}

// Err returns why the connection has ended, or nil. Its queues stay safe to use.
func (c *Conn) Err() error {
	if err := c.err.Load(); err != nil {
		return *err
	}
	return nil
}

// end keeps the first reason, and makes watch return.
func (c *Conn) end(why error) {
	if c.err.CompareAndSwap(nil, &why) {
		_ = c.socket.CloseRead()
	}
}

// watch returns when the connection has ended.
func (c *Conn) watch() {
	_ = c.socket.SetDeadline(time.Time{})
	m, err := receive(c.socket)
	if m.close(); err == nil {
		err = fmt.Errorf("a message of type %d came after the connection was made", m.kind)
	}
	c.end(err)
}

// hangUp tells the peer why the connection has ended.
func (c *Conn) hangUp() {
	var d disconnect
	copy(d.Reason[:len(d.Reason)-1], c.Err().Error())
	_ = c.socket.SetWriteDeadline(time.Now().Add(100 * time.Millisecond))
	_ = send(c.socket, kindDisconnect, d, noFile) // it may have gone
	_ = c.socket.Close()
}

// Release frees the memory, once each of the Conn's users has called it.
func (c *Conn) Release() {
	if c == nil || c.users.Add(-1) > 0 {
		return
	}
	for _, region := range c.regions {
		_ = unix.Munmap(region) // it is a whole mapping
	}
	for _, file := range c.files {
		_ = unix.Close(file)
	}
}

// addRegion maps a file, which stays the caller's.
func (c *Conn) addRegion(file int, size uint64) error {
	// Only memory can have seals. Another file could make a page fault wait for ever.
	if _, err := unix.FcntlInt(uintptr(file), unix.F_GET_SEALS, 0); err != nil {
		return errors.New("a region is not shared memory")
	}
	var stat unix.Stat_t
	if err := unix.Fstat(file, &stat); err != nil || size == 0 || size > uint64(stat.Size) {
		return fmt.Errorf("a region is said to have %d bytes, and has %d", size, stat.Size)
	}
	region, err := unix.Mmap(file, 0, int(min(size, math.MaxUint32+1)), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return fmt.Errorf("mapping a region: %w", err)
	}
	c.regions = append(c.regions, region)
	return nil
}

func ringBytes(log2Size uint8) uint32 {
	return uint32(unsafe.Sizeof(header{}) + unsafe.Sizeof(descriptor{})<<log2Size)
}

// addQueue takes over an eventfd, even if it fails.
func (c *Conn) addQueue(r addRing, signal int, writes bool) (*Queue, error) {
	c.files = append(c.files, signal)
	q, queues := &Queue{conn: c, regions: c.regions, signal: signal, writes: writes}, &c.Readers
	if writes {
		queues = &c.Writers
	}
	switch {
	case int(r.Index) != len(*queues) || r.Index >= maxQueues:
		return nil, fmt.Errorf("ring %d is out of order, or beyond the %d that are allowed", r.Index, maxQueues)
	case r.Log2Size > maxLog2Size || r.PrivateHeader != 0:
		return nil, fmt.Errorf("a ring has more than %d slots, or private headers", 1<<maxLog2Size)
	}
	memory := q.bytes(r.Region, r.Offset, ringBytes(r.Log2Size))
	if memory == nil || r.Offset%4 != 0 {
		return nil, errors.New("a ring is outside the shared memory, or not aligned")
	}
	q.header = (*header)(unsafe.Pointer(&memory[0]))
	q.slots = unsafe.Slice((*descriptor)(unsafe.Pointer(&memory[unsafe.Sizeof(header{})])), 1<<r.Log2Size)
	if *queues = append(*queues, q); writes {
		return q, nil
	}
	return q, q.openBell()
}

// start makes a server's queue ready, once the Conn has all its regions.
func (q *Queue) start() {
	defer q.survive(debug.SetPanicOnFault(true))
	if q.regions, q.next = q.conn.regions, uint16(q.header.tail.Load()); q.header.cookie.Load() != cookie {
		q.fail(errors.New("a ring lacks the cookie of memif"))
	} else if !q.writes {
		q.header.flagsAndHead.Or(polling)
	}
}
