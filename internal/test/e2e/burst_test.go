package e2e

import (
	"bytes"
	"fmt"
	"maps"
	"net/netip"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
)

// videoSize is seven packets of a transport stream, which fit a Register whole.
const videoSize = 1316

// A hop is a router, with witnesses of what it is sent and what it sends on.
type hop struct {
	*lab.Router
	before, after *lab.Capture
}

// carried counts the frames that end in a datagram, as it is or in a Register, and
// the different datagrams among them.
func carried(c *lab.Capture) (copies, datagrams int) {
	const headerAndNumber = 16
	seen := map[[headerAndNumber]byte]bool{}
	for _, f := range c.Frames() {
		if at := len(f.Bytes) - videoSize - 8; at > 0 && bytes.HasPrefix(f.Bytes[at+headerAndNumber:], []byte{8, 9, 10, 11}) {
			copies, seen[[headerAndNumber]byte(f.Bytes[at:])] = copies+1, true
		}
	}
	return copies, len(seen)
}

// An account is what has become of the copies that a router was sent.
type account struct {
	got, sent int
	counted   map[string]uint64
}

func (h hop) account() account {
	a := account{counted: map[string]uint64{}}
	a.got, _ = carried(h.before)
	_, a.sent = carried(h.after)
	for _, c := range lab.Show(h.Router, api.Counters) {
		for reason, n := range c.Drops {
			a.counted[reason] += n
		}
		for _, reason := range []string{"no_receivers", "overtaken", "queue_full"} { // of Registers
			a.counted[reason] += c.Control.Refused[reason]
		}
	}
	maps.DeleteFunc(a.counted, func(_ string, n uint64) bool { return n == 0 })
	return a
}

// excess is zero if each copy is the one that was sent on, or is counted once.
func (a account) excess() int { return a.sent + int(total(a.counted)) - a.got }

func TestEachDatagramOfABurstIsDeliveredOrCountedOnce(t *testing.T) {
	// A key frame fits every ring and pool on its way. The longer burst may not.
	const keyFrame, longer = 500, 5000
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l := routed(t, lab.LAN("a", "h1", "r1"), lab.LAN("b", "r1", "r2"), lab.LAN("c", "r2", "r3"), lab.LAN("d", "r3", "h2"))
		modes, ranges := []string{"bidir", "ssbidir", "sparse", "ssm", "dense", "bidir-ump"}, ""
		if f == inet.IPv6 {
			modes = modes[:len(modes)-1]
		}
		for i, mode := range modes {
			first := labtest.Group(f, i<<8)
			ranges += fmt.Sprintf("[[range]]\ngroups = '%v/%d'\nmode = %q\n", first, first.BitLen()-8, mode)
			if mode != "ssm" && mode != "dense" {
				ranges += fmt.Sprintf("rp = '%v'\n", l.Node("r2").Loopback(f))
			}
		}
		routers := startSparse(t, l, f, ranges, "r1", "r2", "r3")
		hops, capture := []hop{}, labtest.Capture(t, l.Links[0])
		for _, link := range l.Links[1:] {
			h := hop{routers[link.Ports[0].Node.Name], capture, labtest.Capture(t, link)}
			hops, capture = append(hops, h), h.after
		}
		labtest.AwaitDF(t, f, l.Node("r1").Port("a"), routers["r1"])

		var sent, received int
		var first, rp, last account
		for i, mode := range modes {
			for j, length := range []int{keyFrame, longer} {
				s := labtest.Sender(t, l.Node("h1"), labtest.Group(f, i<<8+j+1))
				member := joinThrough(t, routers, mode, l.Node("h2"), s)
				s.Size, sent = videoSize, sent+length
				check(t, s.Send(length))
				var got lab.Tally
				err := lab.Await("the accounts to balance", func() bool {
					first, rp, last, got = hops[0].account(), hops[1].account(), hops[2].account(), member.Tally(s, 0, s.Sent())
					// The DR also counts a Register that it could not make, of a datagram that it did forward.
					return first.got == sent && first.excess() >= 0 && first.excess() <= int(first.counted["control_busy"]) &&
						rp.got >= first.sent && rp.excess() == 0 && last.got == rp.sent && last.excess() == 0 &&
						last.sent == received+got.Received && (length == longer || got.Lost == 0)
				})
				if t.Logf("%s: %v", mode, got); err != nil || got.Doubled > 0 || first.counted["wrong_interface"] > 0 {
					t.Fatalf("%v\nr1 %+v\nr2 %+v\nr3 %+v", err, first, rp, last)
				}
				received += got.Received
			}
		}
		t.Logf("r1 %+v\nr2 %+v\nr3 %+v", first, rp, last)
	})
}

// joinThrough makes a host behind r3 a member, and waits until its tree is as far
// as it can come without data: to the RP r2, or in SSM to the source's r1.
func joinThrough(t *testing.T, routers map[string]*lab.Router, mode string, host *lab.Node, s *lab.Sender) *lab.Receiver {
	t.Helper()
	var filter lab.Filter
	if mode == "ssm" || mode == "ssbidir" {
		filter.Include = []netip.Addr{s.Source}
	}
	member, err := host.Ports[0].Join(s.Group, filter)
	check(t, err)
	switch mode {
	case "dense":
		labtest.AwaitMember(t, routers["r3"], s.Group)
	case "ssm":
		awaitSharedTree(t, routers["r1"], s.Group, "b")
	default:
		awaitSharedTree(t, routers["r2"], s.Group, "c")
	}
	return member
}
