package e2e

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/packet/msdp"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

func msdpPeer(local, peer *lab.Port, settings string) string {
	return fmt.Sprintf("[[msdp_peer]]\naddress = %q\nlocal = %q\n%s\n", peer.Addr(inet.IPv4), local.Addr(inet.IPv4), settings)
}

func ownRP(n *lab.Node) string {
	return n.Interfaces() + labtest.Range(inet.IPv4, "sparse", n.Loopback(inet.IPv4))
}

func TestTwoRPsShareTheirSources(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.LAN("b", "r1", "r2"), lab.Wire("c", "r2", "h2"))
	n1, n2, group := l.Node("r1"), l.Node("r2"), labtest.Group(inet.IPv4, 1)
	capture := labtest.Capture(t, l.Link("b"))
	second := func(settings string) string { return ownRP(n2) + msdpPeer(n2.Port("b"), n1.Port("b"), settings) }
	r2 := labtest.Start(t, n2, second(`password = "wrong"`))
	r1 := labtest.Start(t, n1, ownRP(n1)+"[msdp]\nconnect_retry = 1\n"+msdpPeer(n1.Port("b"), n2.Port("b"), `password = "sesame"`))
	s, member := labtest.Sender(t, l.Node("h1"), group), labtest.Join(t, l.Node("h2"), group)
	labtest.Await(t, "the member", func() bool { return sendsTo(r2, group, "c") })
	why := func(verdict string) {
		t.Helper()
		wantLines(t, "why", ramify(t, asking(r2, fmt.Sprint("why --interval 100ms ", s.Source, " ", group))...), `^Verdict +`+verdict)
	}
	why("msdp-peer-down")

	mustReload(t, r2, second(`password = "sesame"`))
	labtest.AwaitRow(t, r1, api.Peers, "the session", func(p status.Peer) bool { return p.State == status.Established })
	why("no-source-active")
	s.Size = labtest.FullSize(inet.IPv4, 1500)
	check(t, s.Send(1))
	labtest.Await(t, "the first datagram", func() bool { return member.Hears(s, 0) })
	labtest.ExactlyOnce(t, s, member)
	wantLines(t, "show msdp", ramify(t, asking(r2, "show msdp")...), `^10\.2\.0\.2 .*established`)
	wantLines(t, "show msdp sa", ramify(t, asking(r2, "show msdp sa")...), `^10\.1\.0\.1 +239\.1\.0\.1 +10\.2\.0\.2 `)
	if signed := labtest.Tshark(t, capture.Frames(), "-Y", "msdp && tcp.option_kind == 19"); len(signed) < 3 {
		t.Errorf("tshark finds only this signed MSDP: %q", signed)
	}

	mustReload(t, r2, second("password = \"sesame\"\nsa_in = [\"deny 239.1.0.2\"]"))
	group = group.Next()
	labtest.Join(t, l.Node("h2"), group)
	labtest.Await(t, "the member", func() bool { return sendsTo(r2, group, "c") })
	why("sa-refused")
}

func TestABadMSDPPeerCostsOnlyItsSession(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.LAN("a", "bad", "good", "stranger", "r1"), lab.Wire("b", "r1", "h2"))
	n := l.Node("r1")
	port := func(node string) *lab.Port { return l.Node(node).Port("a") }
	r := labtest.Start(t, n, ownRP(n)+msdpPeer(port("r1"), port("bad"), "sa_limit = 100")+msdpPeer(port("r1"), port("good"), ""))
	dial := func(node string) (conn net.Conn) {
		labtest.Await(t, "a connection", func() bool {
			return l.Node(node).Do(func() (err error) {
				conn, err = net.Dial("tcp", netip.AddrPortFrom(port("r1").Addr(inet.IPv4), msdp.Port).String())
				return err
			}) == nil
		})
		t.Cleanup(func() { conn.Close() })
		check(t, conn.SetDeadline(time.Now().Add(lab.Patience)))
		return conn
	}
	announce := func(conn net.Conn, node string, sources int) {
		m := msdp.Message{Type: msdp.SourceActive, RP: port(node).Addr(inet.IPv4)}
		for i := range sources {
			m.Entries = append(m.Entries, msdp.Entry{Source: netip.AddrFrom4([4]byte{192, 0, 2, byte(1 + i)}), Group: labtest.Group(inet.IPv4, 1)})
		}
		_, err := conn.Write(m.Marshal())
		check(t, err)
	}
	good, bad := dial("good"), dial("bad")
	if said, err := io.ReadAll(dial("stranger")); len(said) > 0 || err != nil {
		t.Errorf("a stranger was told %x, %v", said, err)
	}
	announce(bad, "bad", 250)
	_, err := bad.Write([]byte{1, 0, 0})
	check(t, err)
	labtest.AwaitRow(t, r, api.Peers, "the end of the bad session", func(p status.Peer) bool { return p.Resets == 1 && p.Sources == 100 && p.Refused["sa_limit"] == 150 })
	announce(good, "good", 200)
	labtest.AwaitRow(t, r, api.Peers, "the good session", func(p status.Peer) bool { return p.Resets == 0 && p.Sources == 200 })
}
