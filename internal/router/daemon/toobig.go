package daemon

import (
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"ramify/internal/packet/inet"
)

// A tooBigSender tells IPv6 sources of the MTU that their packets exceed (RFC 4443 3.2).
type tooBigSender struct {
	fd    int // negative on a kernel without IPv6
	limit *rate.Limiter
}

func openTooBigSender() (*tooBigSender, error) {
	const perSecond, burst = 100, 50
	s := &tooBigSender{limit: rate.NewLimiter(perSecond, burst)}
	var err error
	if s.fd, err = unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.IPPROTO_ICMPV6); err == nil {
		err = receiveNothing(s.fd)
	}
	if err != nil && !errors.Is(err, unix.EAFNOSUPPORT) {
		return nil, errors.Join(fmt.Errorf("opening a raw IPv6 socket: %w", err), s.close())
	}
	return s, nil
}

// answer tells of the start of a packet that was too big for a port.
func (s *tooBigSender) answer(out *port, packet []byte) {
	const packetTooBig, firstInformational = 2, 128
	d, ok := inet.Parse(packet)
	isError := d.Protocol == inet.ICMPv6 && d.Offset == 0 && len(d.Payload) > 0 && d.Payload[0] < firstInformational // 2.4 (e)
	if !ok || isError || out.attached == nil || !s.limit.Allow() {
		return
	}
	message := append(binary.BigEndian.AppendUint32([]byte{packetTooBig, 0, 0, 0}, uint32(out.attached.MTU())), packet...)
	inVRF := unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(out.instance.vrf.index)})
	if err := unix.Sendmsg(s.fd, message, inVRF, &unix.SockaddrInet6{Addr: d.Source.As16()}, 0); err != nil {
		out.sendFailed(err)
	} else {
		out.tooBigSent++
	}
}

func (s *tooBigSender) close() error {
	if s.fd < 0 {
		return nil
	}
	return unix.Close(s.fd)
}
