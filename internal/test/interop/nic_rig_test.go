//go:build interop

package interop

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

// An appliance is a guest with three NICs: a source is on in, and members on the others.
type appliance struct {
	*guest.Guest
	lab    *lab.Lab
	nic    guest.NIC
	groups int // that have been used
}

var (
	outputs   = []string{"out1", "out2"}
	nics      = append([]string{"in"}, outputs...)
	hostOfNIC = map[string]string{"in": "h0", "out1": "h1", "out2": "h2"}
)

// nicRing is large enough that QEMU's igb, which drops what finds no room, never does.
const nicRing = 1024

func bootAppliance(t *testing.T, m guest.Machine) *appliance {
	t.Helper()
	var plans []lab.Plan
	for _, name := range nics {
		// The wires carry more than the guest's MTU, which the cases set.
		plans = append(plans, lab.Plan{Name: name, Nodes: []string{hostOfNIC[name], "r1"}, MTU: 9000, Queues: map[bool]int{true: m.CPUs}[m.NIC == guest.Virtio]})
	}
	l := routed(t, plans...)
	a := &appliance{Guest: m.Boot(t, l.Node("r1")), lab: l, nic: m.NIC}
	for _, name := range nics { // a link that is set down loses its link-local address, and has to make another
		a.WriteFile(t, "/proc/sys/net/ipv6/conf/"+name+"/addr_gen_mode", []byte("0"), 0)
	}
	if a.setMTU(t, 1500); m.NIC == guest.IGB {
		a.Run(t, "ethtool", "-G", "in", "rx", fmt.Sprint(nicRing))
	}
	return a
}

func (a *appliance) host(nic string) *lab.Port { return a.lab.Node(hostOfNIC[nic]).Port(nic) }

func (a *appliance) setMTU(t *testing.T, mtu int) {
	t.Helper()
	for _, name := range nics {
		a.Run(t, "ip", "link", "set", name, "mtu", fmt.Sprint(mtu))
	}
}

// ranges makes the appliance the root of BIDIR trees in both families.
func (a *appliance) ranges() (text string) {
	for f := range inet.Family(inet.Families) {
		text += labtest.Range(f, "bidir", a.Node.Loopback(f))
	}
	return text
}

// awaitMode requires that every NIC comes up in a mode, for a reason.
func awaitMode(t *testing.T, r *guest.Ramify, mode, why string) {
	t.Helper()
	for _, name := range nics {
		got := guest.AwaitRow(t, r, api.Interfaces, name+" to be up", func(i api.Interface) bool { return i.Name == name && i.State == api.Up })
		if got.XDP != mode || got.Shared != "" {
			t.Fatalf("%s is in mode %s because %s %s, want %s", name, got.XDP, got.XDPWhy, got.Shared, mode)
		}
		mustContain(t, got.XDPWhy, why)
	}
}

func counters(t *testing.T, r *guest.Ramify, name string) api.InterfaceCounters {
	t.Helper()
	return guest.AwaitRow(t, r, api.Counters, "the counters of "+name, func(c api.InterfaceCounters) bool { return c.Interface == name })
}

// A stream runs between ordinary sockets, from the source to a member on each output.
// It keeps few datagrams on their way, so that no machine is too slow for it.
type stream struct {
	*lab.Sender
	members map[string]*member
}

type member struct {
	*net.UDPConn
	next lab.Sequence
}

// newStream returns once the router has the route.
func (a *appliance) newStream(t *testing.T, r *guest.Ramify, f inet.Family) *stream {
	t.Helper()
	a.groups++
	group := labtest.Group(f, a.groups)
	s := &stream{labtest.Sender(t, a.host("in").Node, group), map[string]*member{}}
	for _, name := range outputs {
		conn, err := a.host(name).Listen(netip.AddrPortFrom(group, lab.UDPPort), lab.Filter{})
		check(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		s.members[name] = &member{UDPConn: conn}
	}
	s.awaitRoute(t, r)
	return s
}

func (s *stream) awaitRoute(t *testing.T, r *guest.Ramify) {
	t.Helper()
	guest.AwaitRow(t, r, api.Routes, fmt.Sprint("the route of ", s.Group), func(route status.Route) bool {
		return route.Groups.Addr() == s.Group && len(route.Out) == len(outputs) && len(route.Accept) == len(nics)
	})
}

// carry requires that each member gets each of some datagrams once, whole and in order.
func (s *stream) carry(t *testing.T, datagrams, size int) {
	t.Helper()
	const burst = 50
	s.Size = size
	for end := s.Sent() + lab.Sequence(datagrams); s.Sent() < end; {
		earlier := s.Sent()
		check(t, s.Send(int(min(burst, end-earlier))))
		s.expect(t, earlier, outputs...)
	}
	check(t, s.Send(1)) // a second copy of the last would come before this
	s.expect(t, s.Sent(), outputs...)
}

// expect reads the datagrams of some members, up to but not including one.
func (s *stream) expect(t *testing.T, end lab.Sequence, on ...string) {
	t.Helper()
	want, got := make([]byte, s.Size), make([]byte, s.Size+1)
	for i := range want {
		want[i] = byte(i)
	}
	for _, name := range on {
		m := s.members[name]
		for check(t, m.SetReadDeadline(time.Now().Add(guest.Patience))); m.next < end; m.next++ {
			n, err := m.Read(got)
			if binary.BigEndian.PutUint64(want, m.next); err != nil || !bytes.Equal(got[:n], want) {
				t.Fatalf("%s, %v: for datagram %d of %d bytes came %d bytes that start with %x (%v)", name, s.Group, m.next, s.Size, n, got[:min(n, 8)], err)
			}
		}
	}
}

// carriesBothFamilies is a short check with the largest datagram that an MTU allows.
func (a *appliance) carriesBothFamilies(t *testing.T, r *guest.Ramify, mtu int) {
	t.Helper()
	for f := range inet.Family(inet.Families) {
		a.newStream(t, r, f).carry(t, 200, mtu-f.HeaderLen()-8)
	}
}
