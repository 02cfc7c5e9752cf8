package daemon

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
	"ramify/pim"
)

// A unicastReader receives the PIM that is addressed to this machine, on any
// interface of one VRF, after the kernel has put its fragments together. It also hears
// what the kernel gets of the PIM to all routers: see ipsec.go.
type unicastReader struct {
	conns   []*net.IPConn
	readers sync.WaitGroup
}

// readUnicast passes each packet and its device's index to handle, from
// goroutines of its own. The payload is handle's only until it returns.
func readUnicast(vrf int, handle func(ifindex int, p pim.Packet)) (*unicastReader, error) {
	u := &unicastReader{}
	for family, network := range [inet.Families]string{"ip4:103", "ip6:103"} {
		conn, err := net.ListenIP(network, nil)
		if errors.Is(err, unix.EAFNOSUPPORT) {
			continue
		}
		var read readFunc
		if err == nil {
			u.conns = append(u.conns, conn)
			read, err = prepare(conn, inet.Family(family), vrf)
		}
		if err != nil {
			return nil, errors.Join(fmt.Errorf("opening a raw %v socket: %w", inet.Family(family), err), u.close())
		}
		u.readers.Go(func() {
			for buffer := make([]byte, 1<<16); ; {
				ifindex, p, err := read(buffer)
				if errors.Is(err, net.ErrClosed) {
					return
				}
				if err == nil {
					handle(ifindex, p)
				}
			}
		})
	}
	return u, nil
}

type readFunc func(buffer []byte) (ifindex int, p pim.Packet, err error)

func prepare(conn *net.IPConn, family inet.Family, vrf int) (readFunc, error) {
	const buffer = 8 << 20 // a burst of Registers
	if err := errors.Join(setOption(conn, unix.SO_RCVBUFFORCE, buffer), setOption(conn, unix.SO_BINDTOIFINDEX, vrf)); err != nil {
		return nil, err
	}
	if family == inet.IPv4 {
		c := ipv4.NewPacketConn(conn)
		return func(b []byte) (int, pim.Packet, error) {
			n, about, from, err := c.ReadFrom(b)
			if err != nil || about == nil {
				return 0, pim.Packet{}, errors.Join(err, errNoControlMessage)
			}
			return about.IfIndex, unicastPacket(from, about.Dst, about.TTL, b[:n]), nil
		}, c.SetControlMessage(ipv4.FlagInterface|ipv4.FlagDst|ipv4.FlagTTL, true)
	}
	c := ipv6.NewPacketConn(conn)
	return func(b []byte) (int, pim.Packet, error) {
		n, about, from, err := c.ReadFrom(b)
		if err != nil || about == nil {
			return 0, pim.Packet{}, errors.Join(err, errNoControlMessage)
		}
		return about.IfIndex, unicastPacket(from, about.Dst, about.HopLimit, b[:n]), nil
	}, c.SetControlMessage(ipv6.FlagInterface|ipv6.FlagDst|ipv6.FlagHopLimit, true)
}

var errNoControlMessage = errors.New("a packet came without its destination")

func unicastPacket(from net.Addr, to net.IP, ttl int, payload []byte) pim.Packet {
	source, _ := netip.AddrFromSlice(from.(*net.IPAddr).IP)
	destination, _ := netip.AddrFromSlice(to)
	if len(to) == net.IPv4len {
		source = source.Unmap()
	}
	return pim.Packet{Source: source, Destination: destination, Protocol: pim.PIM, TTL: uint8(ttl), Payload: payload}
}

func setOption(conn syscall.Conn, name, value int) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	err = raw.Control(func(fd uintptr) { failure = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, name, value) })
	return errors.Join(err, failure)
}

// dropped returns how many packets have found a socket's buffer full.
func (u *unicastReader) dropped() (n uint64) {
	for _, conn := range u.conns {
		raw, err := conn.SyscallConn()
		if err != nil {
			continue
		}
		_ = raw.Control(func(fd uintptr) { // fails only once it is closed
			var info [unix.SK_MEMINFO_VARS]uint32
			size := uint32(unsafe.Sizeof(info))
			_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
			n += uint64(info[unix.SK_MEMINFO_DROPS])
		})
	}
	return n
}

func (u *unicastReader) close() error {
	var errs []error
	for _, c := range u.conns {
		errs = append(errs, c.Close())
	}
	u.readers.Wait()
	return errors.Join(errs...)
}
