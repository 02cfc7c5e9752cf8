package host

import (
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
	"ramify/perf/internal/packet"
)

// A medium carries one frame in each Read and Write.
type medium = io.ReadWriteCloser

// controlOnly passes ARP, IGMP, PIM, ICMPv6 and whatever has hop-by-hop options.
var controlOnly = func() []unix.SockFilter {
	const (
		half, octet = unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, unix.BPF_LD | unix.BPF_B | unix.BPF_ABS
		equal       = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
	)
	return []unix.SockFilter{
		{Code: half, K: 12},
		{Code: equal, K: etherARP, Jt: 9},
		{Code: equal, K: unix.ETH_P_IP, Jf: 2},
		{Code: octet, K: packet.EtherLen + 9},
		{Code: equal, K: unix.IPPROTO_IGMP, Jt: 6, Jf: 4},
		{Code: equal, K: unix.ETH_P_IPV6, Jf: 4},
		{Code: octet, K: packet.EtherLen + 6},
		{Code: equal, K: unix.IPPROTO_HOPOPTS, Jt: 3},
		{Code: equal, K: unix.IPPROTO_ICMPV6, Jt: 2},
		{Code: equal, K: unix.IPPROTO_PIM, Jt: 1},
		{Code: unix.BPF_RET, K: 0},
		{Code: unix.BPF_RET, K: 1 << 16},
	}
}()

// openSocket also has the device accept all multicast, for as long as it is open.
func openSocket(index int) (medium, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a packet socket: %w; run as root or grant CAP_NET_RAW", err)
	}
	file := os.NewFile(uintptr(fd), "AF_PACKET")
	if err := errors.Join(
		unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(controlOnly)), Filter: &controlOnly[0]}),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
		unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &unix.PacketMreq{Ifindex: int32(index), Type: unix.PACKET_MR_ALLMULTI}),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: inet.AllEtherTypes, Ifindex: index}),
	); err != nil {
		return nil, errors.Join(fmt.Errorf("setting a packet socket up: %w", err), file.Close())
	}
	return file, nil
}

// transient reports whether reading may go on: a link that goes down says so once.
func transient(err error) bool { return errors.Is(err, unix.ENETDOWN) }

// congested reports whether a frame was lost as any might be, which the protocols allow for.
func congested(err error) bool { return errors.Is(err, unix.ENOBUFS) }
