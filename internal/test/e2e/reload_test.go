package e2e

import (
	"fmt"
	"net/netip"
	"os/exec"
	"strings"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

// reloadWith writes a router's file and runs `ramify reload`.
func reloadWith(t *testing.T, r *lab.Router, config, flags string) (output string, err error) {
	t.Helper()
	check(t, r.Write(config))
	out, err := exec.Command(labtest.Binary, asking(r, "reload "+flags)...).CombinedOutput()
	return string(out), err
}

func mustReload(t *testing.T, r *lab.Router, config string) {
	t.Helper()
	if out, err := reloadWith(t, r, config, ""); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
}

func iface(name string, settings ...string) string {
	return fmt.Sprintf("[[interface]]\nname = %q\n%s\n", name, strings.Join(settings, "\n"))
}

func TestReloadPrintsTheDifferenceAndADryRunAppliesNothing(t *testing.T) {
	t.Parallel()
	l := single(t)
	r := labtest.Start(t, l.Node("r1"), iface("a", "dr_priority = 7")+iface("gone"))
	interfaces := func() (names string) {
		for _, i := range lab.Show(r, api.Interfaces) {
			names += i.Name + " "
		}
		return names
	}
	next := iface("a", `hello_interval = "1s"`) + iface("b", "passive = true")
	const difference = `- [[interface]] name = "gone"
~ [[interface]] name = "a"
    dr_priority: 7 -> default
    hello_interval: default -> "1s"
+ [[interface]] name = "b", passive = true
`
	for _, step := range []struct{ config, flags, output, interfaces string }{
		{next, "--dry-run", difference + "Nothing is applied; `ramify reload` applies FILE.\n", "a gone "},
		{next + "pasive = true\n", "", "ramify: the running configuration stays as it is:\n" +
			"FILE:7: unknown key \"pasive\" in [[interface]]; did you mean \"passive\"?\n", "a gone "},
		{next + "[dataplane]\npoll = \"busy\"\n", "-n", "ramify: the running configuration stays as it is:\n" +
			"[dataplane] and limits.routes cannot change while the router runs; restart it\n", "a gone "},
		{next, "", difference + "Applied FILE.\n", "a b "},
		{next + "# a comment\n", "", "FILE is the same as the running configuration.\n", "a b "},
	} {
		out, err := reloadWith(t, r, step.config, step.flags)
		if out = strings.ReplaceAll(out, r.ConfigFile, "FILE"); out != step.output || (err != nil) != strings.HasPrefix(out, "ramify:") {
			t.Errorf("got %v and\n%s\nwant\n%s", err, out, step.output)
		}
		if got := interfaces(); got != step.interfaces {
			t.Errorf("after\n%sthe interfaces are %q, want %q", out, got, step.interfaces)
		}
	}
}

// Streams in every mode cross r2, whose file changes in all that they do not depend on.
func TestReloadsCostOtherFlowsNothing(t *testing.T) {
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "r2"), lab.LAN("c", "r2", "r3"), lab.Wire("d", "r3", "h2"), lab.Wire("side", "r2", "h3"))
	rp := fmt.Sprintf("rp = %q\n", l.Node("r2").Loopback(inet.IPv4))
	modes, ranges := []string{"bidir", "ssbidir", "sparse", "dense", "ssm", "static"}, ""
	group := func(n int) netip.Addr { return labtest.Group(inet.IPv4, n<<8) }
	for n, mode := range modes[:5] {
		ranges += fmt.Sprintf("[[range]]\ngroups = \"%v/24\"\nmode = %q\n%s", group(n), mode, map[bool]string{true: rp}[n < 3])
	}
	labtest.Start(t, l.Node("r1"), l.Node("r1").Interfaces()+ranges+staticRoute(group(5), "a", "b"))
	r3 := labtest.Start(t, l.Node("r3"), l.Node("r3").Interfaces()+ranges+staticRoute(group(5), "c", "d"))
	ranges += staticRoute(group(5), "b", "c")
	r2 := labtest.Start(t, l.Node("r2"), iface("b")+iface("c")+ranges)

	var checks []func()
	for n, mode := range modes {
		s, filter := labtest.Sender(t, l.Node("h1"), group(n)), lab.Filter{}
		if mode == "ssm" {
			filter.Include = []netip.Addr{s.Source}
		}
		member, err := l.Node("h2").Port("d").Join(s.Group, filter)
		check(t, err)
		labtest.AwaitMemberIfDense(t, r3, s.Group)
		check(t, member.Probe(s))
		labtest.ExactlyOnce(t, s, member)
		first, stop := s.Sent(), s.Stream(5*tick)
		checks = append(checks, func() {
			stop()
			end := s.Sent()
			check(t, member.Probe(s))
			if got := member.FinalTally(s, first, end); got.Lost+got.Doubled > 0 {
				t.Errorf("%s: %v", mode, got)
			}
		})
	}

	tuned := []string{`hello_interval = "2s"`, "dr_priority = 9", "igmp_version = 2", "fast_leave = true", `join_prune_interval = "5s"`,
		`boundary = "238.0.0.0/8"`, `source_boundary = "192.0.2.0/24"`, "ttl_threshold = 1", `neighbors = "10.0.0.0/8"`, `static_joins = "239.1.0.77"`}
	for range 2 {
		mustReload(t, r2, iface("b")+iface("c")+iface("side")+iface("absent")+ranges)
		labtest.ExactlyOnce(t, labtest.Sender(t, l.Node("h1"), group(0).Next()), labtest.Join(t, l.Node("h3"), group(0).Next()))
		mustReload(t, r2, iface("side", "passive = true")+iface("b", tuned...)+iface("c", tuned...)+ranges)
		mustReload(t, r2, iface("b")+iface("c")+ranges+bidirAt(l.Node("r1"), inet.IPv6)+staticRoute(group(9), "c", "b")+"[limits]\ngroups = 5000\n")
		mustReload(t, r2, iface("b")+iface("c")+ranges)
	}
	for _, f := range checks {
		f()
	}
}

func TestAStaticJoinPullsAStreamToAHostThatNeverJoins(t *testing.T) {
	t.Parallel()
	inEachMode(t, "bidir ssbidir sparse ssm dense", func(t *testing.T, f inet.Family, mode string) {
		l := chain(t)
		ranges := rangeAt(l.Node("r2"), f, mode)
		r3 := labtest.StartAll(t, l, ranges, "r1", "r2", "r3")["r3"]
		s := labtest.Sender(t, l.Node("h1"), labtest.Group(f, 1))
		join := s.Group.String()
		if strings.HasPrefix(mode, "ss") {
			join += " from " + s.Source.String()
		}
		mustReload(t, r3, iface("c")+iface("d", fmt.Sprintf("static_joins = %q", join))+ranges)
		labtest.AwaitRow(t, r3, api.Groups, "the join", func(g status.Group) bool { return g.Group == s.Group && g.Static })
		labtest.Await(t, "the stream", func() bool {
			check(t, s.Send(1))
			return labtest.Counters(t, r3, "d").TXPackets > 0
		})
		mustReload(t, r3, iface("c")+iface("d")+ranges)
		if sendsTo(r3, s.Group, "d") {
			t.Error("the stream outlasts the join")
		}
	})
}

// Each setting of an interface takes effect when it is loaded, and ends when it goes.
func TestInterfaceSettingsChangeLive(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.LAN("lan", "r1", "r2", "h2"))
	ranges := bidirAt(l.Node("r1"), inet.IPv4)
	r1 := labtest.Start(t, l.Node("r1"), l.Node("r1").Interfaces()+ranges)
	r2 := labtest.Start(t, l.Node("r2"), iface("lan", `hello_interval = "300ms"`)+ranges)
	set := func(settings ...string) { mustReload(t, r1, iface("a")+iface("lan", settings...)+ranges) }
	link := func(r *lab.Router, what string, has func(*status.Link) bool) {
		t.Helper()
		labtest.AwaitRow(t, r, api.Interfaces, what, func(i api.Interface) bool { return i.Name == "lan" && i.IPv4 != nil && has(i.IPv4) })
	}
	s := labtest.Sender(t, l.Node("h1"), labtest.Group(inet.IPv4, 1))
	member := labtest.Join(t, l.Node("h2"), s.Group)
	labtest.ExactlyOnce(t, s, member)

	for setting, drop := range map[string]string{
		`boundary = "239.1.0.0/16"`: "boundary", fmt.Sprintf("source_boundary = %q", s.Source): "boundary", "ttl_threshold = 200": "ttl_threshold",
	} {
		before := labtest.Counters(t, r1, "lan").Drops[drop]
		set(setting)
		blocked := s.Sent()
		check(t, s.Send(10))
		labtest.Await(t, "the drops", func() bool { return labtest.Counters(t, r1, "lan").Drops[drop] >= before+10 })
		set()
		if check(t, member.Probe(s)); member.Tally(s, blocked, blocked+10).Lost != 10 {
			t.Errorf("%s let datagrams through", setting)
		}
	}

	own := l.Node("r1").Port("lan").Addr(inet.IPv4)
	link(r2, "r2 as DR", func(l *status.Link) bool { return l.Neighbors == 1 && l.DR != own })
	set("dr_priority = 100", `hello_interval = "500ms"`)
	link(r2, "r1 as DR", func(l *status.Link) bool { return l.DR == own })
	labtest.AwaitRow(t, r2, api.Neighbors, "the shorter holdtime", func(n status.Neighbor) bool { return n.Address == own && n.Expires <= 2 })
	set(`neighbors = "192.0.2.1"`)
	link(r1, "r2 to be shut out", func(l *status.Link) bool { return l.Neighbors == 0 })
	set()
	link(r1, "r2 to be back", func(l *status.Link) bool { return l.Neighbors == 1 })
	set("passive = true")
	link(r2, "r1 to fall silent", func(l *status.Link) bool { return l.Neighbors == 0 })
	labtest.ExactlyOnce(t, s, member)

	heard := labtest.Capture(t, l.Link("lan"))
	set("igmp_version = 2", "fast_leave = true", `last_member_interval = "25s"`)
	labtest.AwaitRow(t, r1, api.Groups, "an IGMPv2 report", func(g status.Group) bool { return g.Group == s.Group && g.Version == "IGMPv2" })
	member.Leave()
	labtest.Await(t, "the leave, long before a query's time is up", func() bool { return !sendsTo(r1, s.Group, "lan") })
	labtest.Faultless(t, labtest.SentBy(heard, l.Node("r1").Port("lan")))
}
