package port

import (
	"encoding/binary"
	"time"

	"golang.org/x/sys/unix"

	"ramify/ring"
)

// A Feed has the packets that Steer takes. One thread may use it.
type Feed interface {
	// Poll passes on those that wait, without their Ethernet addresses but with their Unix
	// times of arrival. It returns how many there were.
	Poll(take func(frame []byte, arrived int64)) int
	// Wait returns when there may be more, or after a short time.
	Wait()
}

const (
	feedBatch = 256
	feedIdle  = 20 * time.Millisecond
)

// Feed takes over what Steer would only count. Outputs may follow it, but not come before.
func (p *Port) Feed() (Feed, error) {
	if p.shared != nil {
		p.shared.borrowed.Add(1)
		return p.shared, p.shared.connect(1)
	}
	sockets, err := p.bind(0, func(c ring.Config, queues int) ring.Config {
		c.RX, c.TX = 16384, 1024
		for n := queues; n > 4 && c.RX > 2048; n /= 2 {
			c.RX /= 2
		}
		return c
	})
	p.feeding = err == nil
	f := &socketFeed{sockets: sockets}
	for _, socket := range sockets {
		f.polls = append(f.polls, unix.PollFd{Fd: int32(socket.FD()), Events: unix.POLLIN})
	}
	return f, err
}

// A socketFeed reads all the queues of a device, so a flow may move between them.
type socketFeed struct {
	sockets []*ring.Socket
	polls   []unix.PollFd
}

func (f *socketFeed) Poll(take func([]byte, int64)) (taken int) {
	for _, socket := range f.sockets {
		batch := socket.Receive(feedBatch)
		for _, d := range batch {
			frame := socket.Bytes(d)
			take(frame, int64(binary.NativeEndian.Uint64(frame))) // see steer in meter.c
		}
		socket.Recycle(batch)
		taken += len(batch)
	}
	return taken
}

// Wait never spins. The kernel has timed each packet, so a nap costs nothing but
// room in the ring, and it spares the receiving CPU a wake-up for each packet.
func (f *socketFeed) Wait() {
	const nap = 100 * time.Microsecond
	_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(nap))), nil)
	_, _ = unix.Poll(f.polls, int(feedIdle.Milliseconds())) // whatever the cause, the rings are next
}
