package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// A Frame is an Ethernet frame that a Capture saw.
type Frame struct {
	At    time.Time // by the kernel, however late it was read
	Bytes []byte
}

// SentBy reports whether the frame has a port's source address.
func (f Frame) SentBy(p *Port) bool { return inet.MAC(f.Bytes[6:]) == p.MAC }

// Packet decodes the frame.
func (f Frame) Packet() gopacket.Packet {
	return gopacket.NewPacket(f.Bytes, layers.LayerTypeEthernet, gopacket.NoCopy)
}

// A Capture records frames, in order, until the lab closes.
type Capture struct {
	mu     sync.Mutex
	frames []Frame
}

// Capture records what the nodes send to a LAN. It listens at the bridge, since
// a packet socket beside a router would not see the router's AF_XDP traffic.
func (link *Link) Capture() (*Capture, error) {
	if link.Switch == nil {
		return nil, fmt.Errorf("link %s is a wire; only a LAN can be captured", link.Name)
	}
	bridge, err := link.Switch.Netlink.LinkByName(bridgeName)
	if err != nil {
		return nil, err
	}
	return link.Switch.capture(0, bridge.Attrs().Index)
}

// Capture records what the kernel receives on the port.
func (p *Port) Capture() (*Capture, error) { return p.Node.capture(p.Index, 0) }

// capture listens on one interface, or with index 0 on all but one.
func (n *Node) capture(index, except int) (*Capture, error) {
	file, err := n.packetSocket(&unix.SockaddrLinklayer{Protocol: inet.AllEtherTypes, Ifindex: index})
	if err != nil {
		return nil, err
	}
	conn, err := file.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	c := &Capture{}
	var reader sync.WaitGroup
	reader.Go(func() { c.read(conn, except) })
	n.lab.onClose(func() error { defer reader.Wait(); return file.Close() })
	return c, nil
}

func (n *Node) packetSocket(at *unix.SockaddrLinklayer) (file *os.File, err error) {
	err = n.Do(func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		if err != nil {
			return err
		}
		file = os.NewFile(uintptr(fd), "AF_PACKET")
		return errors.Join(
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer),
			unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
			unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1),
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1),
			unix.Bind(fd, at))
	})
	if err != nil {
		return nil, fmt.Errorf("%s: opening a packet socket: %w", n.Name, err)
	}
	return file, nil
}

func (c *Capture) read(conn syscall.RawConn, except int) {
	buffer, about := make([]byte, maxFrame), make([]byte, 128)
	_ = conn.Read(func(fd uintptr) bool { // until the file is closed
		for {
			n, told, _, from, err := unix.Recvmsg(int(fd), buffer, about, 0)
			if errors.Is(err, unix.EAGAIN) {
				return false
			}
			if from, ok := from.(*unix.SockaddrLinklayer); ok && err == nil && from.Ifindex != except {
				c.mu.Lock()
				c.frames = append(c.frames, frameOf(slices.Clone(buffer[:n]), about[:told]))
				c.mu.Unlock()
			}
		}
	})
}

// frameOf reads a frame's control messages: its time, and the VLAN tag that the kernel
// has taken out of it.
func frameOf(bytes, about []byte) Frame {
	var (
		at  unix.Timespec
		aux unix.TpacketAuxdata
	)
	messages, _ := unix.ParseSocketControlMessage(about) // the kernel's own are sound
	for _, m := range messages {
		if m.Header.Level == unix.SOL_PACKET {
			_, _ = binary.Decode(m.Data, binary.NativeEndian, &aux)
		} else {
			_, _ = binary.Decode(m.Data, binary.NativeEndian, &at)
		}
	}
	if aux.Status&unix.TP_STATUS_VLAN_VALID != 0 {
		bytes = slices.Insert(bytes, 12, binary.BigEndian.AppendUint32(nil, uint32(aux.Vlan_tpid)<<16|uint32(aux.Vlan_tci))...)
	}
	return Frame{time.Unix(at.Unix()), bytes}
}

const maxFrame = 1 << 16

// Frames returns the frames so far, in a slice that is the caller's.
func (c *Capture) Frames() []Frame {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.frames)
}

// WritePcap writes frames as a capture file.
func WritePcap(w io.Writer, frames []Frame) error {
	file := pcapgo.NewWriter(w)
	err := file.WriteFileHeader(maxFrame, layers.LinkTypeEthernet)
	for _, f := range frames {
		if err == nil {
			err = file.WritePacket(gopacket.CaptureInfo{Timestamp: f.At, CaptureLength: len(f.Bytes), Length: len(f.Bytes)}, f.Bytes)
		}
	}
	return err
}

// Inject sends Ethernet frames out of the port as they are.
func (p *Port) Inject(frames ...[]byte) error {
	file, err := p.injector()
	for _, f := range frames {
		if err == nil {
			_, err = file.Write(f)
		}
	}
	return err
}

// injector keeps its socket, because closing one takes the kernel a while.
func (p *Port) injector() (file *os.File, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.raw == nil {
		if p.raw, err = p.Node.packetSocket(&unix.SockaddrLinklayer{Ifindex: p.Index}); err == nil {
			p.Node.lab.onClose(p.raw.Close)
		}
	}
	return p.raw, err
}
