package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/router/why"
	"ramify/internal/test/labtest"
)

// A fault is a way to break h1 -a- r1 -b- r2 -c- h2, where h1 sends and h2 has joined.
// The addresses on a are 10.1.0.1 and .2, on b 10.2.0.2 and .3, and on c 10.3.0.3 and .4.
type fault struct {
	name, mode string
	files      map[string][2]string // in a router's file, a text and what replaces it
	shell      map[string]string
	host       string // how a host errs: see TestWhyNamesTheCause
	ask        string
	verdict    api.Verdict
	says       string
}

func edit(router, text, replacement string) map[string][2]string {
	return map[string][2]string{router: {text, replacement}}
}

func key(router, link, setting string) map[string][2]string {
	return edit(router, iface(link), iface(link, setting))
}

func more(router, table string) map[string][2]string {
	return edit(router, "[[range]]", table+"\n[[range]]")
}

func shell(node, script string) map[string]string { return map[string]string{node: script} }

const (
	dropPIM      = "nft 'add table inet t; add chain inet t i { type filter hook input priority 0; policy drop; }'"
	routeOfGroup = "[[route]]\ngroup = '239.1.0.1'\n"
)

var faults = []fault{
	{name: "the default TTL", mode: "sparse", host: "ttl 1", ask: "r1", verdict: why.TTLExpired, says: "TTL of 1"},
	{name: "a TTL for one hop", mode: "ssm", host: "ttl 2", ask: "r2", verdict: why.TTLExpired, says: "reach b"},
	{name: "a silent source", mode: "bidir", host: "silent", ask: "r1", verdict: why.NoTraffic, says: "Check that the source sends"},
	{name: "a silent source, at the RP", mode: "sparse", host: "silent", ask: "r2", verdict: why.NoTraffic, says: "no Register"},
	{name: "nobody has joined", mode: "dense", host: "absent", ask: "r2", verdict: why.NoMember, says: "join the group"},
	{name: "a join for another source", mode: "ssm", host: "other source", ask: "r2", verdict: why.NoMember, says: "not for this source"},
	{name: "a join without a source", mode: "ssm", host: "any source", ask: "r2", verdict: why.Refused, says: "name the source"},
	{name: "an IGMPv2 host in SSM", mode: "ssm", shell: shell("h2", "sysctl -w net.ipv4.conf.c.force_igmp_version=2"), ask: "r2", verdict: why.Refused, says: "IGMPv3"},
	{name: "a receiver in the wrong subnet", mode: "ssm", shell: shell("h2", "ip -4 address flush dev c; ip address add 10.9.0.4/24 dev c"), ask: "r2", verdict: why.Refused, says: "from 10.9.0.4 on c"},
	{name: "no range at the last hop", mode: "sparse", files: edit("r2", "239.", "238."), ask: "r2", verdict: why.NoRange, says: "Add a [[range]]"},
	{name: "no range at the first hop", mode: "ssm", files: edit("r1", "239.", "238."), ask: "r1", verdict: why.NoRange, says: "Add a [[range]]"},
	{name: "a misspelt interface", mode: "ssm", files: edit("r2", `"c"`, `"cc"`), ask: "r2", verdict: why.LinkDown, says: "cc does not exist. Correct its name in the file, and reload. No [[interface]] names c."},
	{name: "the receivers' interface left out", mode: "ssm", files: edit("r2", iface("c"), ""), ask: "r2", verdict: why.NoMember, says: "on c, add an [[interface]]"},
	{name: "the source's interface left out", mode: "ssm", files: edit("r1", iface("a"), ""), ask: "r1", verdict: why.NoRouteToSource, says: `name = "a"`},
	{name: "the uplink left out", mode: "bidir", files: edit("r2", iface("b"), ""), ask: "r2", verdict: why.NoRouteToRP, says: `name = "b"`},
	{name: "the receivers' link down", mode: "ssm", shell: shell("r2", "ip link set dev c down"), ask: "r2", verdict: why.NoMember, says: "on c, bring that up"},
	{name: "a passive uplink", mode: "ssm", files: key("r2", "b", "passive = true"), ask: "r2", verdict: why.NoNeighbor, says: "Remove `passive`"},
	{name: "a passive downlink, from below", mode: "ssm", files: key("r1", "b", "passive = true"), ask: "r2", verdict: why.NoNeighbor, says: "No Hello has come from 10.2.0.2"},
	{name: "a passive downlink", mode: "ssm", files: key("r1", "b", "passive = true"), ask: "r1", verdict: why.NoNeighbor, says: "Remove `passive`"},
	{name: "a stale list of neighbors", mode: "ssm", files: key("r1", "b", "neighbors = '10.2.0.9'"), ask: "r1", verdict: why.NoNeighbor, says: "Add 10.2.0.3 to `neighbors`"},
	{name: "no route to the source", mode: "ssm", shell: shell("r2", "ip route del 10.1.0.0/24"), ask: "r2", verdict: why.NoRouteToSource, says: "ip route get 10.1.0.1"},
	{name: "no route to the RP", mode: "bidir", shell: shell("r2", "ip route del 10.255.0.2"), ask: "r2", verdict: why.NoRouteToRP, says: "ip route get 10.255.0.2"},
	{name: "a route by a path without PIM", mode: "ssm", shell: shell("r2", "ip route add 10.1.0.1 via 10.2.0.77"), ask: "r2", verdict: why.NoNeighbor, says: "through 10.2.0.77 on b"},
	{name: "two RPs in sparse mode", mode: "sparse", files: map[string][2]string{"r1": {"10.255.0.3", "10.255.0.2"}, "r2": {"10.255.0.3", "10.1.0.2"}}, ask: "r1", verdict: why.Refused, says: "is 10.1.0.2, ours is 10.255.0.2"},
	{name: "Registers to another RP", mode: "sparse", files: edit("r1", "10.255.0.3", "10.3.0.3"), ask: "r2", verdict: why.Refused, says: "with 10.3.0.3"},
	{name: "two RPs in BIDIR", mode: "bidir", files: edit("r2", "10.255.0.2", "10.1.0.2"), ask: "r2", verdict: why.NoDF, says: "10.2.0.2 has another RP"},
	{name: "a firewall at the RP", mode: "sparse", shell: shell("r2", dropPIM), ask: "r1", verdict: why.Unanswered, says: "firewalls"},
	{name: "a firewall at the RP, there", mode: "sparse", shell: shell("r2", dropPIM), ask: "r2", verdict: why.NoTraffic, says: "this machine's too"},
	{name: "an RP that is a host", mode: "sparse", files: edit("r1", "10.255.0.3", "10.3.0.4"), ask: "r1", verdict: why.Unanswered, says: "the address is a router's"},
	{name: "register_accept", mode: "sparse", files: more("r2", "[sparse]\nregister_accept = '192.0.2.0/24'"), ask: "r2", verdict: why.Refused, says: "`register_accept`"},
	{name: "sparse below SSM", mode: "bidir", files: map[string][2]string{"r1": {"bidir\"\nrp", "ssm\"\n#"}, "r2": {"bidir", "sparse"}}, ask: "r1", verdict: why.Refused, says: "source-specific here"},
	{name: "dense below SSM", mode: "dense", files: edit("r1", "dense", "ssm"), ask: "r2", verdict: why.NoTraffic, says: "in dense mode too"},
	{name: "a boundary at the receivers", mode: "ssm", files: key("r2", "c", "boundary = '239.0.0.0/8'"), ask: "r2", verdict: why.Boundary, says: "cross c"},
	{name: "a boundary of sources", mode: "dense", files: key("r1", "a", "source_boundary = '10.1.0.0/24'"), ask: "r1", verdict: why.Boundary, says: "source_boundary"},
	{name: "a TTL threshold", mode: "bidir", files: key("r2", "c", "ttl_threshold = 200"), ask: "r2", verdict: why.Dropped, says: "`ttl_threshold`"},
	{name: "a small MTU", mode: "ssm", shell: shell("r2", "ip link set dev c mtu 1300"), ask: "r2", verdict: why.Dropped, says: "raise the MTU"},
	{name: "the limit of groups", mode: "ssm", files: more("r2", "[limits]\ngroups = 1"), host: "crowded", ask: "r2", verdict: why.Refused, says: "Raise `groups`"},
	{name: "the limit of routes", mode: "ssm", files: more("r1", "[limits]\nroutes = 4"), host: "crowded", ask: "r1", verdict: why.Refused, says: "in [limits]"},
	{name: "a static route without the output", mode: "ssm", files: more("r2", routeOfGroup+"from = 'b'\nto = []"), ask: "r2", verdict: why.NoEntry, says: "does not send to c"},
	{name: "a static route the wrong way round", mode: "ssm", files: more("r1", routeOfGroup+"from = 'b'\nto = 'a'"), ask: "r1", verdict: why.WrongInterface, says: "Correct `from`"},
}

// build starts the network with its fault, and returns the routers and the sender.
func (f fault) build(t *testing.T) (map[string]*lab.Router, *lab.Sender) {
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "r2"), lab.Wire("c", "r2", "h2"))
	for node, script := range f.shell {
		labtest.Shell(t, l.Node(node), script)
	}
	routers, rp := map[string]*lab.Router{}, l.Node("r1")
	if f.mode == "sparse" {
		rp = l.Node("r2")
	}
	for _, name := range []string{"r1", "r2"} {
		n, change := l.Node(name), f.files[name]
		file := iface(n.Ports[0].Link.Name) + iface(n.Ports[1].Link.Name) + rangeAt(rp, inet.IPv4, f.mode)
		if !strings.Contains(file, change[0]) {
			t.Fatalf("%q is not in\n%s", change[0], file)
		}
		routers[name] = labtest.Start(t, n, strings.Replace(file, change[0], change[1], 1))
	}

	s, h2 := labtest.Sender(t, l.Node("h1"), labtest.Group(inet.IPv4, 1)), l.Node("h2")
	s.Size = labtest.FullSize(inet.IPv4, 1500)
	switch f.host {
	case "absent":
	case "other source":
		joinFor(t, h2, &lab.Sender{Source: s.Source.Next(), Group: s.Group}, "ssm")
	case "any source":
		labtest.Join(t, h2, s.Group)
	case "crowded":
		for n := range 8 {
			joinFor(t, h2, &lab.Sender{Source: s.Source, Group: labtest.Group(inet.IPv4, 2+n)}, f.mode)
		}
		labtest.Await(t, "the limit", func() bool { return strings.Contains(routers[f.ask].Log(), "_limit") })
		fallthrough
	default:
		joinFor(t, h2, s, f.mode)
	}
	if ttl, short := strings.CutPrefix(f.host, "ttl "); short {
		check(t, s.SetTTL(int(ttl[0]-'0')))
	}
	if f.host != "silent" {
		t.Cleanup(s.Stream(2 * streamPeriod))
	}
	return routers, s
}

func TestWhyNamesTheCause(t *testing.T) {
	t.Parallel()
	for _, f := range faults {
		t.Run(f.name, func(t *testing.T) {
			t.Parallel()
			routers, s := f.build(t)
			var d api.Diagnosis
			if lab.AwaitFor(lab.Patience, "", func() bool {
				d = lab.Show(routers[f.ask], whyView(s))[0]
				return d.Verdict == f.verdict && strings.Contains(d.Reason+" "+d.Remedy, f.says)
			}) != nil {
				t.Errorf("the verdict is %s: %s %s\nwant %s with %q", d.Verdict, d.Reason, d.Remedy, f.verdict, f.says)
			}
		})
	}
}

func TestAHealthyNetworkGetsNoComplaint(t *testing.T) {
	t.Parallel()
	networks := map[string]map[string]*lab.Router{}
	for _, mode := range []string{"bidir", "ssbidir", "sparse", "ssm", "dense"} {
		routers, s := fault{mode: mode}.build(t)
		networks[mode] = routers
		for _, r := range routers {
			awaitVerdict(t, r, s, why.Forwarding, "sent to")
			wantLines(t, "why with a group alone", ramify(t, asking(r, fmt.Sprint("why --interval 200ms ", s.Group))...), `^Verdict +forwarding`)
		}
	}
	// The broken one starts last, so by its third look the others have had theirs.
	broken, _ := fault{mode: "sparse", shell: shell("r2", dropPIM)}.build(t)
	const complaint = "a stream has a lasting fault"
	check(t, lab.AwaitFor(2*lab.Patience, "the complaint", func() bool { return strings.Contains(broken["r1"].Log(), complaint) }))
	time.Sleep(6 * time.Second)
	if log := broken["r1"].Log(); strings.Count(log, complaint) != 1 || !strings.Contains(log, "verdict=registers-unanswered") {
		t.Errorf("the first hop should complain once:\n%s", log)
	}
	for mode, routers := range networks {
		for _, r := range routers {
			wantLines(t, "the log in "+mode, r.Log(), "!"+complaint)
		}
	}
}

func TestStatusRPFAndADeletedSocket(t *testing.T) {
	t.Parallel()
	routers, s := fault{mode: "ssm"}.build(t)
	r := routers["r2"]
	awaitVerdict(t, r, s, why.Forwarding, "")
	show := func(words string, want ...string) {
		t.Helper()
		wantLines(t, words, ramify(t, asking(r, "show "+words)...), want...)
	}
	show("rpf 10.1.0.1", `^Path +10.1.0.1 is through 10.2.0.2 on b, a PIM neighbor`, `^Route +10.1.0.0/24 .* from static`, `^Metric .* cost 10`)
	show("rpf 192.0.2.1", "is unreachable", "!^Route")
	show("status", `^Version +\S`, `^Uptime +00:00:`, `is the running\s+configuration`)
	check(t, r.Write(iface("b")))
	show("status", `differs`)
	check(t, r.Write("[nonsense]"))
	show("status", `cannot\s+be\s+applied`, "nonsense")

	for range 2 {
		check(t, os.Remove(r.Socket))
		labtest.Await(t, "the socket", func() bool { _, err := os.Stat(r.Socket); return err == nil })
		show("neighbors", `^b +10.2.0.2 `)
	}
}
