package lab_test

import (
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
)

func TestALANCarriesAndCapturesMulticast(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l := labtest.Build(t, lab.LAN("lan", "a", "b", "c"))
		group := netip.MustParseAddr([]string{"239.1.1.1", "ff05::1"}[f])
		capture, err := l.Link("lan").Capture()
		labtest.Check(t, err)
		r, err := l.Node("b").Port("lan").Join(group, lab.Filter{})
		labtest.Check(t, err)
		from := l.Node("a").Port("lan")
		s, err := from.Sender(group)
		labtest.Check(t, err)

		labtest.Check(t, s.Send(10))
		labtest.Await(t, "the datagrams", func() bool { return r.Tally(s, 0, 11) == lab.Tally{Received: 10, Lost: 1} })
		labtest.Await(t, "each frame, once", func() bool {
			other := func(f lab.Frame) bool { return !f.SentBy(from) || f.Packet().TransportLayer() == nil }
			return len(slices.DeleteFunc(slices.Clone(capture.Frames()), other)) == 10
		})
	})
}

func TestAFinalTallyTellsALateDatagramFromALostOne(t *testing.T) {
	t.Parallel()
	l, group := labtest.Build(t, lab.Wire("wire", "a", "b")), labtest.Group(inet.IPv4, 1)
	s, r := labtest.Sender(t, l.Node("a"), group), labtest.Join(t, l.Node("b"), group)
	sent := make(chan error, 1)
	time.AfterFunc(100*time.Millisecond, func() { sent <- s.Send(1) })
	got := r.FinalTally(s, 0, 2)
	if labtest.Check(t, <-sent); got != (lab.Tally{Received: 1, Lost: 1}) {
		t.Errorf("of a late datagram and one that was never sent: %v", got)
	}
}

func TestRouteAllReachesAcrossRouters(t *testing.T) {
	l := labtest.Build(t, lab.Wire("a", "h1", "r1"), lab.LAN("b", "r1", "r2"), lab.Wire("c", "r2", "h2"))
	labtest.Check(t, l.RouteAll())
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		var server net.Listener
		labtest.Check(t, l.Node("h2").Do(func() (err error) {
			server, err = net.Listen("tcp", netip.AddrPortFrom(l.Node("h2").Port("c").Addr(f), 0).String())
			return err
		}))
		defer server.Close()
		labtest.Check(t, l.Node("h1").Do(func() error {
			conn, err := net.DialTimeout("tcp", server.Addr().String(), lab.Patience)
			if err != nil {
				return err
			}
			return conn.Close()
		}))
	})
}

func TestProcessesRunInTheirNodeAndEndWithTheLab(t *testing.T) {
	l := labtest.Build(t, lab.Wire("only", "a", "b"))
	devices, err := l.Node("a").Run("cat", "/proc/net/dev")
	labtest.Check(t, err)
	if !strings.Contains(devices, "only:") {
		t.Errorf("the process sees other devices:\n%s", devices)
	}
	p, err := l.Node("a").Start(exec.Command("sleep", "60"))
	labtest.Check(t, err)
	labtest.Check(t, l.Close())
	if p.Running() {
		t.Error("the process outlived the lab")
	}
}
