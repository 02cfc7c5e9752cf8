// Package memif is the shared-memory packet interface of DPDK and VPP, version 2.0.
//
// A client makes the memory, and hands it to a server over a Unix socket. Packets then
// cross in rings of descriptors, a [Queue] at each end. Neither end trusts the other:
// whatever the peer does to the memory or to its descriptors only ends the [Conn].
package memif

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"

	"golang.org/x/sys/unix"
)

const (
	version      = 2 << 8
	messageSize  = 128
	ethernetMode = 0
	toServer     = 1 // a flag of addRing

	maxRegions  = 256
	maxQueues   = 64
	maxLog2Size = 14
)

// A kind is the type of a message on the socket.
type kind uint16

const (
	kindAck kind = iota + 1
	kindHello
	kindInit
	kindAddRegion
	kindAddRing
	kindConnect
	kindConnected
	kindDisconnect
)

// The bodies of the messages. They have no padding.
type (
	ack   struct{}
	hello struct {
		Name                                   name
		LeastVersion, MostVersion              uint16
		LastRegion, LastToClient, LastToServer uint16
		MostLog2Size                           uint8
	}
	initial struct {
		Version uint16
		ID      uint32
		Mode    uint8
		Secret  [24]byte
		Name    name
	}
	addRegion struct {
		Index uint16
		Size  uint64
	}
	addRing struct {
		Flags, Index, Region uint16
		Offset               uint32
		Log2Size             uint8
		PrivateHeader        uint16
	}
	connect    struct{ Interface name }
	disconnect struct {
		Code   uint32
		Reason [96]byte
	}
)

type body interface {
	ack | hello | initial | addRegion | addRing | connect | disconnect
}

type name [32]byte

func nameOf(text string) (n name) {
	copy(n[:len(n)-1], text)
	return n
}

// textOf makes the peer's words safe to print.
func textOf(b []byte) string {
	b, _, _ = bytes.Cut(b, []byte{0})
	quoted := strconv.QuoteToASCII(string(b))
	return quoted[1 : len(quoted)-1]
}

const noFile = -1

// A message is one that has arrived. Its receiver closes the file.
type message struct {
	kind kind
	data []byte
	file int
}

func send[B body](socket *net.UnixConn, k kind, b B, file int) error {
	data := make([]byte, messageSize)
	binary.NativeEndian.PutUint16(data, uint16(k))
	_, _ = binary.Encode(data[2:], binary.NativeEndian, b) // each fits
	var rights []byte
	if file != noFile {
		rights = unix.UnixRights(file)
	}
	_, _, err := socket.WriteMsgUnix(data, rights, nil)
	return err
}

func bodyOf[B body](m message) (b B) {
	_, _ = binary.Decode(m.data, binary.NativeEndian, &b) // each fits
	return b
}

// ErrLeft is the end of a connection whose peer has said goodbye, or just gone.
var ErrLeft = errors.New("the peer has left")

// receive takes a disconnect for an error.
func receive(socket *net.UnixConn) (message, error) {
	data, rights := make([]byte, messageSize+1), make([]byte, unix.CmsgSpace(4))
	n, rightsLen, _, _, err := socket.ReadMsgUnix(data, rights)
	m := message{kind(binary.NativeEndian.Uint16(data)), data[2:], firstFile(rights[:max(rightsLen, 0)])}
	switch {
	case errors.Is(err, io.EOF) || errors.Is(err, unix.ECONNRESET) || err == nil && n == 0:
		err = ErrLeft
	case err != nil:
	case n != messageSize:
		err = fmt.Errorf("a message does not have the %d bytes of memif", messageSize)
	case m.kind == kindDisconnect:
		err = fmt.Errorf("%w: %s", ErrLeft, textOf(new(bodyOf[disconnect](m)).Reason[:]))
	}
	if err != nil {
		m.close()
	}
	return m, err
}

// firstFile closes the others that came with a message.
func firstFile(rights []byte) int {
	first := noFile
	messages, _ := unix.ParseSocketControlMessage(rights)
	for i := range messages {
		files, _ := unix.ParseUnixRights(&messages[i])
		for _, file := range files {
			if first == noFile {
				first = file
			} else {
				_ = unix.Close(file)
			}
		}
	}
	return first
}

func (m *message) close() {
	if m.file != noFile {
		_ = unix.Close(m.file) // nothing was written to it
		m.file = noFile
	}
}

// expect receives a message of one kind, without a file.
func expect[B body](socket *net.UnixConn, k kind) (b B, err error) {
	m, err := receive(socket)
	if m.close(); err == nil && m.kind != k {
		err = fmt.Errorf("a message of type %d came in place of one of type %d", m.kind, k)
	}
	return bodyOf[B](m), err
}
