package memif

import (
	"encoding/binary"
	"runtime/debug"
	"time"

	"golang.org/x/sys/unix"
)

// A reader that is to sleep asks the writer for a signal on an eventfd. The peer can make a
// read or write of that block, so whoever uses a server's Queue does neither.

var oneSignal = binary.NativeEndian.AppendUint64(nil, 1)

// openBell gives a reader its Bell. It is edge-triggered, so nobody need read the eventfd.
func (q *Queue) openBell() (err error) {
	if q.bell, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return err
	}
	q.conn.files = append(q.conn.files, q.bell)
	return unix.EpollCtl(q.bell, unix.EPOLL_CTL_ADD, q.signal, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET})
}

// Bell returns a descriptor that becomes readable at the first frame after Listen.
func (q *Queue) Bell() int { return q.bell }

// Listen comes before the last Read ahead of a sleep. It reports whether the writer was told
// only now. One that has no fence may then miss that, so the sleep should be short.
func (q *Queue) Listen() (fresh bool) {
	var events [1]unix.EpollEvent
	_, _ = unix.EpollWait(q.bell, events[:], 0) // which only silences it
	if q.broken || q.listening {
		return false
	}
	defer q.survive(debug.SetPanicOnFault(true))
	q.listening = true
	q.header.flagsAndHead.And(^uint32(polling))
	return true
}

// announce has the reader of a ring signalled.
func (c *Conn) announce(q *Queue) {
	if q.buffer != 0 { // a client made the eventfd itself
		_, _ = unix.Write(q.signal, oneSignal) // fails only if it is full of signals
	} else if !q.owed.Swap(true) {
		_, _ = unix.Write(c.owed, oneSignal)
	}
}

// relaySignals gives a server's signals on another goroutine, until stop.
func (c *Conn) relaySignals() (stop func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		for count := make([]byte, len(oneSignal)); c.Err() == nil; {
			_, _ = unix.Read(c.owed, count)
			for _, q := range c.Writers {
				if q.owed.Swap(false) {
					_, _ = unix.Write(q.signal, oneSignal)
				}
			}
		}
	}()
	return func() {
		_, _ = unix.Write(c.owed, oneSignal)
		for {
			select {
			case <-done:
				return
			case <-time.After(time.Millisecond): // the peer has filled an eventfd
				for _, q := range c.Writers {
					_, _ = unix.Preadv2(q.signal, [][]byte{make([]byte, len(oneSignal))}, -1, unix.RWF_NOWAIT)
				}
			}
		}
	}
}
