//go:build interop

package interop

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
)

const (
	fullSize = 1500 - 20 - 8 // the UDP payload that fills a link
	period   = 100 * time.Millisecond
)

var ssmGroups = netip.MustParsePrefix("232.0.0.0/8")

// A triangle is Ramify and two FRRs, each linked to the others and to a host.
// Every router is the RP of some groups, so a case can give out the roles.
type triangle struct {
	*lab.Lab
	captures map[string]*lab.Capture
	groups   int // used so far
}

// groupsOf returns the range whose RP is a node.
func groupsOf(n *lab.Node) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{239, n.Loopback(inet.IPv4).As4()[3], 0, 0}), 16)
}

func (n *triangle) newGroup(in netip.Prefix) netip.Addr {
	n.groups++
	group := in.Addr().As4()
	group[3] = byte(n.groups)
	return netip.AddrFrom4(group)
}

func (n *triangle) host(r router) *lab.Node { return n.Node("h-" + r.node().Name) }

// edge is the link of a router's host.
func edge(r router) string { return "to-" + r.node().Name }

// between is the link that two routers share.
func between(a, b router) string {
	i := slices.IndexFunc(a.node().Ports, func(p *lab.Port) bool { return b.node().Port(p.Link.Name) != nil })
	return a.node().Ports[i].Link.Name
}

func TestSparseModeAndSSMWithFRR(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.LAN("r-a", "r", "a"), lab.LAN("r-b", "r", "b"), lab.LAN("a-b", "a", "b"),
		lab.LAN("to-r", "r", "h-r"), lab.LAN("to-a", "a", "h-a"), lab.LAN("to-b", "b", "h-b"))
	// FRR sets a last hop's SPT bit when it reads its counters: every 31 s, or as
	// its Keepalive Timer runs out.
	ours, theirs := "", "ip pim keep-alive-timer 10\n"
	for _, name := range []string{"r", "a", "b"} {
		groups, rp := groupsOf(l.Node(name)), l.Node(name).Loopback(inet.IPv4)
		ours += fmt.Sprintf("[[range]]\ngroups = %q\nmode = 'sparse'\nrp = %q\n", groups, rp)
		theirs += fmt.Sprintf("ip pim rp %v %v\n", rp, groups)
	}
	n := &triangle{Lab: l, captures: captureAll(t, l, "r")}
	a, b := startFRR(t, guest.Boot(t, l.Node("a")), theirs), startFRR(t, guest.Boot(t, l.Node("b")), theirs)
	r := startRamify(t, l.Node("r"), ours)
	awaitNeighbors(t, r, a, b)
	mustAcceptAll(t, r)

	t.Run("first hop", func(t *testing.T) { n.sparse(t, r, a, b) })
	t.Run("RP", func(t *testing.T) { n.sparse(t, a, r, b) })
	t.Run("last hop", func(t *testing.T) { n.sparse(t, a, b, r) })
	t.Run("FRR prunes a shared tree", func(t *testing.T) { n.sharedTree(t, r, a) })
	t.Run("a member comes after the source", func(t *testing.T) { n.lateMember(t, a, r, b); n.lateMember(t, r, a, b) })
	t.Run("SSM first hop", func(t *testing.T) { n.ssm(t, r, a) })
	t.Run("SSM last hop", func(t *testing.T) { n.ssm(t, a, r) })
	t.Run("SSM in transit", func(t *testing.T) {
		check(t, b.node().AddRoute(l.Link(edge(a)).Subnet(inet.IPv4), r.Node.Port(between(r, b)), 5))
		b.guest.Sync(t)
		guest.Poll(t, "FRR to learn of the detour", func() string { return b.Vtysh(t, fmt.Sprint("show ip rpf ", n.host(a).Ports[0].Addr(inet.IPv4))) },
			func(route string) bool { return strings.Contains(route, "* "+addressOn(r, between(r, b)).String()) })
		n.ssm(t, a, r, b)
	})

	const protocolUnreachable = "icmp.type == 3 && icmp.code == 2"
	for _, p := range r.Node.Ports {
		if answers := labtest.Tshark(t, labtest.SentBy(n.captures[p.Link.Name], p), "-Y", protocolUnreachable); len(answers) > 0 {
			t.Errorf("the kernel has refused packets on %s while Ramify ran:\n%s", p.Link.Name, strings.Join(answers, "\n"))
		}
	}
}

// sparse follows a flow of full-size datagrams from its first Register, through
// the switch to the source tree, to the Prunes after its member has left.
func (n *triangle) sparse(t *testing.T, first, rp, last router) {
	t.Helper()
	group := n.newGroup(groupsOf(rp.node()))
	s, member := labtest.Sender(t, n.host(first), group), labtest.Join(t, n.host(last), group)
	s.Size = fullSize
	awaitSharedTree(t, rp, group, between(rp, last))

	// Nobody has joined the source, so its first datagram travels only in a Register.
	check(t, s.Send(1))
	awaitRoute(t, first, s, "be joined", func(r route) bool { return r.Out != "" })
	if _, decapsulates := rp.(ramify); decapsulates { // FRR joins the source, but drops the datagram
		guest.Await(t, "the registered datagram", func() bool { return member.Hears(s, 0) })
	}

	stop, short := s.Stream(period), between(first, last)
	defer stop()
	awaitRoute(t, last, s, "switch to the source tree", func(r route) bool { return r.SPT && r.In == short && r.Out == edge(last) })
	awaitRoute(t, first, s, "send on the source tree alone", func(r route) bool { return r.RegisterStopped && r.Out == short })
	awaitPruned(t, rp, s)
	stop()
	n.onlyOn(t, s, member, edge(first), short, edge(last))
	t.Log("from the first datagram on:", member.Tally(s, 0, s.Sent()))

	member.Leave()
	awaitPruned(t, last, s)
	awaitPruned(t, first, s)
	if _, prunes := last.(ramify); prunes { // FRR follows its Prune(*,G) with a Join, if it has pruned a source
		awaitSharedTree(t, rp, group, "")
	}
	n.silent(t, s, first, last)
}

// sharedTree joins and leaves a group that has no source.
func (n *triangle) sharedTree(t *testing.T, rp, last router) {
	t.Helper()
	group := n.newGroup(groupsOf(rp.node()))
	member := labtest.Join(t, n.host(last), group)
	awaitSharedTree(t, rp, group, between(rp, last))
	member.Leave()
	awaitSharedTree(t, rp, group, "")
}

// lateMember has the RP stop a source that nobody wants, and remember it.
func (n *triangle) lateMember(t *testing.T, first, rp, last router) {
	t.Helper()
	s := labtest.Sender(t, n.host(first), n.newGroup(groupsOf(rp.node())))
	stop := s.Stream(period)
	defer stop()
	awaitRoute(t, first, s, "stop registering", func(r route) bool { return r.RegisterStopped && r.Out == "" })
	stop()
	member := labtest.Join(t, n.host(last), s.Group)
	defer member.Leave()
	awaitDelivery(t, s, member)
}

// ssm follows a channel along a path of routers.
func (n *triangle) ssm(t *testing.T, path ...router) {
	t.Helper()
	first, last := path[0], path[len(path)-1]
	s, member := n.channel(t, first, last)
	s.Size = fullSize
	links := []string{edge(first)}
	for i := range path[1:] {
		links = append(links, between(path[i], path[i+1]))
	}
	links = append(links, edge(last))
	for i, r := range path {
		awaitForwarding(t, r, s, links[i], links[i+1])
	}
	n.onlyOn(t, s, member, links...)

	member.Leave()
	for _, r := range path {
		awaitPruned(t, r, s)
	}
	n.silent(t, s, first, last)
}

// channel subscribes one router's host to a new SSM channel from another's.
func (n *triangle) channel(t *testing.T, first, last router) (*lab.Sender, *lab.Receiver) {
	t.Helper()
	s := labtest.Sender(t, n.host(first), n.newGroup(ssmGroups))
	return s, join(t, n.host(last), s)
}

// onlyOn requires that a member gets each datagram once, by way of some links
// and with no copy on any other.
func (n *triangle) onlyOn(t *testing.T, s *lab.Sender, member *lab.Receiver, links ...string) {
	t.Helper()
	from := s.Sent()
	labtest.ExactlyOnce(t, s, member)
	n.wantCarriers(t, s, from, links...)
}

// silent requires that a flow no longer leaves its link. Another, which is sent
// after it and arrives, shows that the routers have had time to forward it.
func (n *triangle) silent(t *testing.T, s *lab.Sender, first, last router) {
	t.Helper()
	from := s.Sent()
	check(t, s.Send(20))
	later, member := n.channel(t, first, last)
	defer member.Leave()
	awaitDelivery(t, later, member)
	n.wantCarriers(t, s, from, edge(first))
}

func (n *triangle) wantCarriers(t *testing.T, s *lab.Sender, from lab.Sequence, links ...string) {
	t.Helper()
	for _, name := range links { // a capture may lag behind
		labtest.Await(t, "the flow on "+name, func() bool { return carried(n.captures[name].Frames(), s, from) > 0 })
	}
	for name, c := range n.captures {
		if got := carried(c.Frames(), s, from); got > 0 && !slices.Contains(links, name) {
			t.Errorf("%s carried %d datagrams of a flow that belongs on %v", name, got, links)
		}
	}
}
