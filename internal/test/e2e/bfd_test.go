package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/router/bfd"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

// slowBFD is for tests that count failures, which a slow machine must not add to.
const slowBFD = `bfd = "300ms"`

func awaitSession(t *testing.T, r *lab.Router, with *lab.Port, f inet.Family, state string) api.BFDSession {
	t.Helper()
	return labtest.AwaitRow(t, r, api.BFD, fmt.Sprint("BFD ", state, " with ", with.Primary(f)), func(s api.BFDSession) bool {
		return s.Interface == with.Link.Name && s.Neighbor == with.Primary(f) && s.State == state
	})
}

func hasNeighbor(r *lab.Router, p *lab.Port, f inet.Family) bool {
	_, found := lab.Find(r, api.Neighbors, func(n status.Neighbor) bool { return n.Address == p.Primary(f) })
	return found
}

// The holdtime is further off than the lab's patience, so only BFD can end the outage.
func TestBFDReplacesAKilledDF(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l := routed(t, diamond()...)
		c, r3 := startContest(t, l, f), l.Node("r3").Port("lan")
		for _, r := range []*lab.Router{c.r2, c.r3} {
			check(t, r.Reload(r.Node.Interfaces(`bfd = "20ms"`, `offer_interval = "5ms"`)+bidirAt(l.Node("r1"), f)))
		}
		awaitSession(t, c.r2, r3, f, "up")
		c.awaitDF(t, f, c.r3)
		awaitSession(t, c.r2, r3, f, "up")

		stop, killed := c.down.Stream(tick), time.Now()
		c.r3.Kill()
		after := c.down.Sent()
		labtest.Await(t, "the stream to return", func() bool { return c.atH2.Hears(c.down, after) })
		stop()
		t.Logf("the stream paused for %v", c.atH2.LongestGap(c.down, killed))
		wantShown(t, c.r2, "bfd lan", `^lan +`+r3.Primary(f).String()+` +down .* 1000ms .* the neighbor fell silent`)
		c.awaitDF(t, f, c.r2)
	})
}

func TestBFDFailsOnlyForSilence(t *testing.T) {
	t.Parallel()
	l := labtest.Build(t, lab.LAN("lan", "r1", "r2", "h1"))
	n1, n2, host := l.Node("r1"), l.Node("r2"), l.Node("h1")
	r1, r2, far := labtest.Start(t, n1, n1.Interfaces(slowBFD)), labtest.Start(t, n2, n2.Interfaces(slowBFD)), n2.Port("lan")
	each := func(state string, failures uint64, neighbor bool) {
		t.Helper()
		for f := range inet.Family(inet.Families) {
			if s := awaitSession(t, r1, far, f, state); s.Failures != failures {
				t.Errorf("want %d failures of %+v", failures, s)
			}
			labtest.Await(t, fmt.Sprint("a neighbor: ", neighbor), func() bool { return hasNeighbor(r1, far, f) == neighbor })
		}
	}
	each("up", 0, true)

	// Of a packet from afar and one from the link, only the second reaches the router.
	for f := range inet.Family(inet.Families) {
		check(t, host.Do(func() error {
			to := n1.Port("lan").Addr(f)
			conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(to, bfd.Port)))
			if err != nil {
				return err
			}
			defer conn.Close()
			setTTL := [inet.Families]func(int) error{ipv4.NewConn(conn).SetTTL, ipv6.NewConn(conn).SetHopLimit}[f]
			for _, ttl := range []int{254, 255} {
				if err = setTTL(ttl); err == nil {
					_, err = conn.Write([]byte("no BFD"))
				}
				if err != nil {
					return err
				}
			}
			return nil
		}))
	}
	malformed := func() uint64 { return labtest.Counters(t, r1, "lan").Control.Refused["malformed"] }
	labtest.Await(t, "the bad packets", func() bool { return malformed() >= inet.Families })

	check(t, r2.Reload(n2.Interfaces()))
	each("down", 0, true)
	check(t, r2.Reload(n2.Interfaces(slowBFD)))
	each("up", 0, true)
	check(t, r2.Signal(syscall.SIGSTOP))
	each("down", 1, false)
	check(t, r2.Signal(syscall.SIGCONT))
	each("up", 1, true)
	check(t, r2.Stop())
	labtest.Await(t, "the sessions to end", func() bool { return len(lab.Show(r1, api.BFD)) == 0 })
	if n := malformed(); n != inet.Families {
		t.Errorf("%d packets were malformed", n)
	}
}

// birdBFD runs BIRD with a session to a port in each family.
func birdBFD(t *testing.T, n *lab.Node, with *lab.Port) *lab.Process {
	t.Helper()
	return runBIRD(t, n, fmt.Sprintf(`
		log stderr all;
		router id %v;
		protocol device {}
		protocol bfd {
			debug { events };
			interface "*" { interval 300 ms; multiplier 3; };
			neighbor %v dev "lan";
			neighbor %v dev "lan" local %v;
		}`, n.Loopback(inet.IPv4), with.Primary(inet.IPv4), with.Primary(inet.IPv6), n.Port("lan").Primary(inet.IPv6)))
}

func awaitBIRD(t *testing.T, bird *lab.Process, with *lab.Port, change string, times int) {
	t.Helper()
	for f := range inet.Family(inet.Families) {
		labtest.Await(t, fmt.Sprint("BIRD to go ", change, " with ", with.Primary(f)), func() bool {
			seen := 0
			for line := range strings.Lines(bird.Log()) {
				if strings.Contains(line, fmt.Sprintf("Session to %v changed", with.Primary(f))) && strings.Contains(line, change) {
					seen++
				}
			}
			return seen >= times
		})
	}
}

// r1 has sessions with the BIRD of r2, whose own Ramify follows those.
func TestBFDWithBIRDAndBesideIt(t *testing.T) {
	t.Parallel()
	l := labtest.Build(t, lab.LAN("lan", "r1", "r2"))
	n1, n2 := l.Node("r1"), l.Node("r2")
	p1, p2 := n1.Port("lan"), n2.Port("lan")
	r1, r2 := labtest.Start(t, n1, n1.Interfaces(slowBFD)), labtest.Start(t, n2, n2.Interfaces(slowBFD))
	each := func(r *lab.Router, with *lab.Port, state string, following bool) {
		t.Helper()
		for f := range inet.Family(inet.Families) {
			labtest.AwaitRow(t, r, api.BFD, fmt.Sprint("BFD ", state, ", following: ", following), func(s api.BFDSession) bool {
				return s.Neighbor == with.Primary(f) && s.State == state && s.Following == following
			})
		}
	}
	each(r2, p1, "up", false)
	bird := birdBFD(t, n2, p1)
	each(r2, p1, "up", true)
	each(r1, p2, "up", false)
	awaitBIRD(t, bird, p1, "to Up", 1)

	downs := strings.Count(bird.Log(), "from Up to Down") / inet.Families
	check(t, r1.Signal(syscall.SIGSTOP))
	awaitBIRD(t, bird, p1, "from Up to Down", downs+1)
	labtest.Await(t, "r2 to lose r1", func() bool { return len(lab.Show(r2, api.Neighbors)) == 0 })
	check(t, r1.Signal(syscall.SIGCONT))
	each(r2, p1, "up", true)
	labtest.Await(t, "both to have their neighbors", func() bool {
		return len(lab.Show(r1, api.Neighbors))+len(lab.Show(r2, api.Neighbors)) == 2*inet.Families
	})

	bird.Kill()
	each(r1, p2, "down", false)
	wantLines(t, "the log", r1.Log(), "BFD has lost a neighbor")
}
