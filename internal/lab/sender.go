package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"ramify/internal/packet/inet"
)

// UDPPort is where the lab's datagrams go.
const UDPPort = 5001

// A Sequence is a datagram's number, from 0 for each Sender. It starts the payload.
type Sequence = uint64

const sequenceLen = 8

// A Sender is an ordinary UDP socket that sends numbered datagrams to a group.
type Sender struct {
	Source netip.Addr
	Group  netip.Addr
	Size   int // of each payload

	conn *net.UDPConn
	sent atomic.Uint64
	lab  *Lab
}

// Sender opens a socket that sends from the port.
func (p *Port) Sender(group netip.Addr) (*Sender, error) {
	return p.SenderFrom(p.Addr(inet.FamilyOf(group)), group)
}

// SenderFrom is Sender for another address of the port.
func (p *Port) SenderFrom(source, group netip.Addr) (*Sender, error) {
	s := &Sender{Source: source, Group: group, Size: 100, lab: p.Node.lab}
	err := p.Node.Do(func() (err error) {
		s.conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(s.Source, 0)))
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", p.Node.Name, err)
	}
	s.lab.onClose(s.conn.Close)
	options := multicastOptionsOf(s.conn, group)
	const ttl = 32
	return s, errors.Join(options.SetMulticastInterface(&net.Interface{Index: p.Index}), options.SetMulticastLoopback(false), s.SetTTL(ttl))
}

// multicastOptions is what the sockets of both families can do.
type multicastOptions interface {
	SetMulticastInterface(*net.Interface) error
	SetMulticastLoopback(bool) error
	JoinGroup(*net.Interface, net.Addr) error
	JoinSourceSpecificGroup(_ *net.Interface, group, source net.Addr) error
	ExcludeSourceSpecificGroup(_ *net.Interface, group, source net.Addr) error
}

func multicastOptionsOf(c net.PacketConn, group netip.Addr) multicastOptions {
	if group.Is4() {
		return ipv4.NewPacketConn(c)
	}
	return ipv6.NewPacketConn(c)
}

// SetTTL sets the TTL or hop limit.
func (s *Sender) SetTTL(ttl int) error {
	if s.Group.Is4() {
		return ipv4.NewPacketConn(s.conn).SetMulticastTTL(ttl)
	}
	return ipv6.NewPacketConn(s.conn).SetMulticastHopLimit(ttl)
}

// Sent returns the number of the next datagram.
func (s *Sender) Sent() Sequence { return s.sent.Load() }

// Send sends n datagrams now. One that fails keeps its number, and counts as lost.
func (s *Sender) Send(n int) error {
	payload := make([]byte, max(s.Size, sequenceLen))
	for i := range payload {
		payload[i] = byte(i)
	}
	for range n {
		binary.BigEndian.PutUint64(payload, s.sent.Add(1)-1)
		if _, err := s.conn.WriteToUDPAddrPort(payload, netip.AddrPortFrom(s.Group, UDPPort)); err != nil {
			return err
		}
	}
	return nil
}

// Stream sends a datagram in each period until stop is called or the lab closes.
func (s *Sender) Stream(period time.Duration) (stop func()) {
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for tick := time.Tick(period); ; {
			_ = s.Send(1) // a link that is down is part of the experiment
			select {
			case <-stopping:
				return
			case <-tick:
			}
		}
	}()
	stop = sync.OnceFunc(func() { close(stopping); <-stopped })
	s.lab.onClose(func() error { stop(); return nil })
	return stop
}
