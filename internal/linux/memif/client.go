package memif

import (
	"cmp"
	"errors"
	"fmt"
	"net"

	"golang.org/x/sys/unix"
)

// A Shape is what a client's memory holds. A field that is zero has DPDK's default.
type Shape struct {
	Readers, Writers int   // one of each
	Log2Size         uint8 // of each ring: 1,024 slots
	Buffer           int   // of each slot: 2,048 bytes
}

// A Client is the end of a connection that has made its memory.
type Client struct {
	*Conn
	watched chan struct{}
}

// Dial connects to a server, as interface zero.
func Dial(path, name string, s Shape) (*Client, error) {
	socket, err := net.DialUnix("unixpacket", nil, &net.UnixAddr{Name: path})
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return nil, fmt.Errorf("no memif server is at %s: %w", path, errno)
	} else if err != nil {
		return nil, err
	}
	c := &Client{newConn(socket), make(chan struct{})}
	if err := c.introduce(name, Shape{max(s.Readers, 1), max(s.Writers, 1), cmp.Or(s.Log2Size, 10), cmp.Or(s.Buffer, 2048)}); err != nil {
		c.end(err)
		c.hangUp()
		c.Release()
		return nil, fmt.Errorf("memif server %s: %w", path, err)
	}
	go func() {
		defer close(c.watched)
		c.watch()
	}()
	return c, nil
}

// Close says goodbye, and frees the memory. Nothing may use the queues any more.
func (c *Client) Close() {
	c.end(errors.New("it has finished"))
	<-c.watched
	c.hangUp()
	c.Release()
}

// tell sends a message that the server acknowledges.
func tell[B body](c *Client, k kind, b B, file int) error {
	failure := send(c.socket, k, b, file)
	_, err := expect[ack](c.socket, kindAck) // which has the reason, if the server gave one
	return cmp.Or(err, failure)
}

// introduce is a client's half of the handshake.
func (c *Client) introduce(name string, s Shape) error {
	h, err := expect[hello](c.socket, kindHello)
	switch c.Peer = textOf(h.Name[:]); {
	case err != nil:
		return err
	case h.LeastVersion > version || h.MostVersion < version:
		return errors.New("it does not speak version 2.0")
	case s.Writers > int(h.LastToServer)+1 || s.Readers > int(h.LastToClient)+1:
		return fmt.Errorf("it takes %d queues at most", min(h.LastToServer, h.LastToClient)+1)
	}
	s.Log2Size = min(s.Log2Size, h.MostLog2Size)
	if err := tell(c, kindInit, initial{Version: version, Name: nameOf(name)}, noFile); err != nil {
		return err
	}
	// Buffers a power of two apart would share a few sets of each cache.
	const line = 64
	stride, ring := uint32(s.Buffer+line)&^(line-1)|line, (ringBytes(s.Log2Size)+line-1)&^(line-1)
	each := ring + stride<<s.Log2Size
	if err := c.makeRegion(uint64(each) * uint64(s.Writers+s.Readers)); err != nil {
		return err
	}
	for n := range s.Writers + s.Readers {
		r := addRing{Flags: toServer, Index: uint16(n), Offset: uint32(n) * each, Log2Size: s.Log2Size}
		if n >= s.Writers {
			r.Flags, r.Index = 0, uint16(n-s.Writers)
		}
		if err := c.makeQueue(r, r.Offset+ring, uint32(s.Buffer), stride); err != nil {
			return err
		}
	}
	failure := send(c.socket, kindConnect, connect{nameOf(name)}, noFile)
	if _, err := expect[connect](c.socket, kindConnected); err != nil || failure != nil {
		return cmp.Or(err, failure)
	}
	for _, q := range c.Readers { // only now, since DPDK's server clears the rings as it connects
		q.header.flagsAndHead.Or(polling)
		q.publish()
	}
	return nil
}

func (c *Client) makeRegion(size uint64) error {
	file, err := unix.MemfdCreate("memif", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return err
	}
	defer unix.Close(file)
	if err = unix.Fallocate(file, 0, 0, int64(size)); err == nil {
		_, err = unix.FcntlInt(uintptr(file), unix.F_ADD_SEALS, unix.F_SEAL_SHRINK)
	}
	if err == nil {
		err = c.addRegion(file, size)
	}
	if err != nil {
		return fmt.Errorf("making %d MB of shared memory: %w", size>>20, err)
	}
	return tell(c, kindAddRegion, addRegion{Size: size}, file)
}

func (c *Client) makeQueue(r addRing, first, size, stride uint32) error {
	signal, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return err
	}
	q, err := c.addQueue(r, signal, r.Flags == toServer)
	if err != nil {
		return err
	}
	q.buffer = size
	q.header.cookie.Store(cookie)
	for i := range q.slots {
		q.slots[i] = descriptor{length: size, offset: first + uint32(i)*stride}
	}
	return tell(c, kindAddRing, r, signal)
}
