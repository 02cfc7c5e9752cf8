package setups

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"ramify/internal/lab"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
)

// burst sends one payload from a port, for the kernel to split if size is less than its length.
func burst(t *testing.T, from *lab.Port, s *lab.Sender, payload []byte, size int) {
	t.Helper()
	check(t, from.Node.Do(func() error {
		conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(s.Source, 0)))
		if err != nil {
			return err
		}
		defer conn.Close()
		about := unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(from.Index), Addr: s.Source.As16()})
		hops := option(unix.SOL_IPV6, unix.IPV6_HOPLIMIT, binary.NativeEndian.AppendUint32(nil, 8))
		if s.Group.Is4() {
			about = unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(from.Index), Spec_dst: s.Source.As4()})
			hops = option(unix.SOL_IP, unix.IP_TTL, binary.NativeEndian.AppendUint32(nil, 8))
		}
		if about = append(about, hops...); size < len(payload) {
			about = append(about, option(unix.SOL_UDP, unix.UDP_SEGMENT, binary.NativeEndian.AppendUint16(nil, uint16(size)))...)
		}
		_, _, err = conn.WriteMsgUDPAddrPort(payload, about, netip.AddrPortFrom(s.Group, lab.UDPPort+1))
		return err
	}))
}

func option(level, kind int32, value []byte) []byte {
	b := make([]byte, unix.CmsgSpace(len(value)))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&b[0]))
	header.Level, header.Type = level, kind
	header.SetLen(unix.CmsgLen(len(value)))
	copy(b[unix.CmsgLen(0):], value)
	return b
}

// keepsDatagrams requires that bursts and fragmented datagrams arrive as they were sent.
func keepsDatagrams(t *testing.T, from, to *lab.Port) {
	t.Helper()
	for _, f := range families {
		s := fullSender(t, from, labtest.Group(f, 1))
		labtest.ExactlyOnce(t, s, join(t, to, s.Group))
		conn, err := to.Listen(netip.AddrPortFrom(s.Group, lab.UDPPort+1), lab.Filter{})
		check(t, err)
		check(t, conn.SetReadBuffer(1<<20))
		for _, c := range []struct{ length, size int }{{1000, 200}, {13_000, 1316}, {40 * s.Size, s.Size}, {5000, 5000}, {30_000, 30_000}} {
			payload, got := make([]byte, c.length), make([]byte, 1<<16)
			rand.Read(payload)
			burst(t, from, s, payload, c.size)
			for want := range slices.Chunk(payload, c.size) {
				check(t, conn.SetReadDeadline(time.Now().Add(lab.Patience)))
				if n, err := conn.Read(got); !bytes.Equal(got[:n], want) {
					t.Fatalf("%v, %d bytes in datagrams of %d: for one of %d came %d other bytes (%v)", f, c.length, c.size, len(want), n, err)
				}
			}
		}
		check(t, conn.Close())
	}
}

func TestMergedPacketsLeaveAsTheDatagramsThatWereSent(t *testing.T) {
	t.Parallel()
	const bridge = "ip link add name a type bridge mcast_snooping 0; ip link set under master a"
	for name, script := range map[string]string{
		"a bridge":  bridge,
		"a macvlan": "ip link add name a link under type macvlan mode bridge", // which reassembles IPv4
		"GRO":       bridge + "; ethtool -K under gro on rx-udp-gro-forwarding on",
		"conntrack": bridge + `; ip link set dev a type bridge nf_call_iptables 1 nf_call_ip6tables 1
			nft 'table inet t { chain c { type filter hook input priority 0; ct state established accept; }; }'`,
	} {
		t.Run(name, func(t *testing.T) {
			testenv.Tool(t, "nft")
			l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2"))
			r1 := l.Node("r1")
			if replace(t, r1.Port("a"), script); name == "GRO" {
				sh(t, l.Node("h1"), "ethtool -K a tx-udp-segmentation off tso off")
			}
			awaitInterface(t, labtest.Start(t, r1, r1.Interfaces()+ranges("bidir", r1)), "a", inMode("socket"))
			keepsDatagrams(t, l.Node("h1").Ports[0], l.Node("h2").Ports[0])
		})
	}
	t.Run("a program on the router", func(t *testing.T) {
		l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2"))
		r1 := l.Node("r1")
		labtest.Start(t, r1, r1.Interfaces()+ranges("bidir", r1))
		keepsDatagrams(t, r1.Port("a"), l.Node("h2").Ports[0])
	})
}
