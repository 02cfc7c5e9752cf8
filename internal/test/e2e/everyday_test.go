package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

// Every timer is at its default, so state that waited for a periodic message would take a minute.
func TestClearedStateComesBackAndOtherFlowsLoseNothing(t *testing.T) {
	t.Parallel()
	for n, mode := range []string{"bidir", "ssbidir", "bidir-ump", "sparse", "ssm", "dense"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			f, l := inet.Family(n%2), chain(t)
			if mode == "bidir-ump" {
				f = inet.IPv4
			}
			routers := labtest.StartAll(t, l, rangeAt(l.Node("r2"), f, mode), "r1", "r2", "r3")
			awaitNeighbors(t, f, routers)
			watch := func(n int) (*lab.Sender, *lab.Receiver) {
				s := labtest.Sender(t, l.Node("h1"), labtest.Group(f, n))
				var filter lab.Filter
				if s.Size = labtest.FullSize(f, 1500); mode == "bidir-ump" {
					s.Size -= 8 // for the option
				} else if strings.HasPrefix(mode, "ss") {
					filter.Include = []netip.Addr{s.Source}
				}
				r, err := l.Node("h2").Ports[0].Join(s.Group, filter)
				check(t, err)
				check(t, r.Probe(s))
				t.Cleanup(s.Stream(streamPeriod))
				return s, r
			}
			cleared, viewer := watch(1)
			other, bystander := watch(2)
			heals := func(router string, args ...string) {
				out := ramify(t, append([]string{"clear", "--socket", routers[router].Socket}, args...)...)
				wantLines(t, fmt.Sprint(router, args), out, `cleared: [1-4]$`)
				time.Sleep(50 * time.Millisecond) // for what was on its way
				from := cleared.Sent()
				labtest.Await(t, fmt.Sprint("the stream after ", router, args), func() bool { return viewer.Hears(cleared, from) })
			}

			time.Sleep(time.Second) // for the source trees
			first, group := other.Sent(), cleared.Group.String()
			for _, router := range []string{"r3", "r2", "r1"} {
				if router != "r1" || mode != "bidir" && mode != "ssbidir" && mode != "bidir-ump" { // whose source branches have no state
					heals(router, "routes", group)
				}
			}
			heals("r3", "members", group)
			uptime := func(group netip.Addr) status.Seconds {
				return labtest.AwaitMember(t, routers["r3"], group).Uptime
			}
			if uptime(cleared.Group) >= uptime(other.Group) {
				t.Error("the cleared membership is as old as the other")
			}
			end := other.Sent()
			labtest.Await(t, "the other stream", func() bool { return bystander.Hears(other, end) })
			if tally := bystander.FinalTally(other, first, end); tally.Lost > 0 || tally.Doubled > 0 {
				t.Errorf("the other stream: %v", tally)
			}
			heals("r2", "neighbors", "c")
			wantLines(t, "r3's log", routers["r3"].Log(), "neighbor (down|restarted)")
			wantLines(t, "r1's log", routers["r1"].Log(), "!neighbor down")
		})
	}
}

func TestClearedCountersStartAgainWhileMetricsGoOn(t *testing.T) {
	t.Parallel()
	const url = "http://127.0.0.1:9760/metrics"
	l, group := single(t), labtest.Group(inet.IPv4, 1)
	n, s := l.Node("r1"), labtest.Sender(t, l.Node("h1"), group)
	channels := fmt.Sprintf("channels = ['%v', '%[1]v from %v', '239.9.9.9']\n", group, s.Source)
	r := labtest.Start(t, n, n.Interfaces()+rangeAt(n, inet.IPv4, "dense")+metricsOn("localhost:9760")+channels)
	member := labtest.Join(t, l.Node("h2"), group)
	labtest.ExactlyOnce(t, s, member)
	series := func(name, source string) string {
		return fmt.Sprintf(`ramify_channel_%s{group="%v",source="%s",vrf="default"} `, name, group, source)
	}
	labtest.AwaitFetch(t, n, url, series("outputs", "*")+"1\n")
	packets := func() int {
		total, err := strconv.Atoi(regexp.MustCompile(regexp.QuoteMeta(series("packets_total", "*")) + `(\d+)`).FindStringSubmatch(labtest.Fetch(n, url))[1])
		check(t, err)
		return total
	}
	before, sent := packets(), labtest.Counters(t, r, "b").TXPackets

	wantLines(t, "clear", ramify(t, "clear", "counters", "b", "--socket", r.Socket), "^Interfaces cleared: 1$")
	check(t, s.Send(7))
	labtest.AwaitFetch(t, n, url, fmt.Sprintf(`ramify_packets_total{direction="tx",interface="b"} %d`+"\n", sent+7))
	wantLines(t, "show counters", ramify(t, "show", "counters", "--socket", r.Socket), `^b +0 +0 +7 `, `^a +[1-9]\d\d `, `^b: cleared \d+ s ago`, "!^a: cleared")

	ramify(t, "clear", "routes", "--socket", r.Socket)
	if after := packets(); before < 100 || after != before+7 {
		t.Errorf("the channel had %d packets, and without its route %d", before, after)
	}
	wantLines(t, "the metrics", labtest.Fetch(n, url), regexp.QuoteMeta(series("packets_total", s.Source.String())+strconv.Itoa(before+7))+"$",
		regexp.QuoteMeta(series("outputs", "*"))+"0$", `^ramify_channel_bytes_total{group="239.9.9.9".* 0$`)
}

func TestDebugFollowsMessagesAndStateByItsFilters(t *testing.T) {
	t.Parallel()
	l, group := chain(t), labtest.Group(inet.IPv4, 1)
	routers := labtest.StartAll(t, l, rangeAt(l.Node("r2"), inet.IPv4, "sparse"), "r1", "r2", "r3")
	awaitNeighbors(t, inet.IPv4, routers)
	debug := func(router string, args ...string) *lab.Process {
		p, err := l.Node(router).Start(exec.Command(labtest.Binary, append([]string{"debug", "--socket", routers[router].Socket}, args...)...))
		check(t, err)
		labtest.Await(t, "debug to start", func() bool { return strings.Contains(p.Log(), "Waiting") })
		return p
	}
	clients := map[*lab.Process][]string{
		debug("r3", group.String()): {
			`d in 10\.4\.0\.5 > 224\.0\.0\.22 IGMPv3 `, `d member: membership, group 239\.1\.0\.1, joined true`, `^ +join 10\.255\.0\.3 \(SWR\)`,
			`route: \(\*, 239\.1\.0\.1\) accepts on \[c\], sends to \[d\]`, `route: \(\*, 239\.1\.0\.1\) is gone`, `!hello`, `!route: .*239\.1\.0\.2`,
		},
		debug("r2", "register", "--json"): {`"kind":"register","interface":"b","direction":"in".*"type":"register"`, `"type":"register-stop"`, `!join-prune`},
		debug("r2", "neighbor", "c"):      {`c neighbor: neighbor (down|restarted), neighbor 10\.3\.0\.4`, `c in 10\.3\.0\.4 > 224\.0\.0\.13 PIMv2 hello`, `! b (in|out) `, `!join-prune`},
	}
	labtest.Join(t, l.Node("h2"), group.Next())
	member := labtest.Join(t, l.Node("h2"), group)
	check(t, member.Probe(labtest.Sender(t, l.Node("h1"), group)))
	member.Leave()
	labtest.Await(t, "the leave", func() bool { return !sendsTo(routers["r3"], group, "d") })
	ramify(t, "clear", "neighbors", "--socket", routers["r3"].Socket)
	for p, patterns := range clients {
		labtest.Await(t, patterns[0], func() bool { return regexp.MustCompile(patterns[0]).MatchString(p.Log()) })
		check(t, p.Stop())
		wantLines(t, "debug", p.Log(), patterns...)
	}
	wantLines(t, "the log", routers["r3"].Log(), "!DEBUG")
}

func TestShowConfigPrintsWhatRunsAndAReloadOfItLosesNothing(t *testing.T) {
	t.Parallel()
	l := single(t)
	n, group := l.Node("r1"), labtest.Group(inet.IPv6, 1)
	r := labtest.Start(t, n, n.Interfaces("dr_priority = 7")+bidirAt(n, inet.IPv6))
	s, member := labtest.Sender(t, l.Node("h1"), group), labtest.Join(t, l.Node("h2"), group)
	check(t, member.Probe(s))
	check(t, r.Write("not a configuration"))
	plain, full := ramify(t, "show", "config", "--socket", r.Socket), ramify(t, "show", "config", "--defaults", "--socket", r.Socket)
	wantLines(t, "show config", plain, `^dr_priority = 7$`, `!hello_interval`)
	wantLines(t, "show config --defaults", full, `^dr_priority = 7$`, `^hello_interval = "30s"$`, `!^dr_priority = 1$`)
	check(t, r.Write(plain))
	if changes := lab.Show(r, api.DryRun); len(changes) != 1 || len(changes[0].Changes) > 0 {
		t.Errorf("it differs from what runs: %+v", changes)
	}
	check(t, r.Write(full))
	first, stop := s.Sent(), s.Stream(time.Millisecond)
	ramify(t, "reload", "--socket", r.Socket)
	stop()
	labtest.ExactlyOnce(t, s, member)
	if tally := member.FinalTally(s, first, s.Sent()); tally.Lost > 0 {
		t.Error(tally)
	}
}

func TestTheStartTimeIsAMetricWhereProcHasOnlyProcesses(t *testing.T) {
	t.Parallel()
	n := single(t).Node("r1")
	r := labtest.Start(t, n, n.Interfaces()+metricsOn("localhost:9760"))
	check(t, r.Stop())
	started := time.Now().Unix()
	p, err := n.Start(exec.Command("unshare", append([]string{"-m", "sh", "-c", `mount -t proc -o subset=pid proc /proc && exec "$@"`, "sh"}, r.Command().Args...)...))
	check(t, err)
	r.Process = p
	labtest.AwaitFetch(t, n, "http://127.0.0.1:9760/metrics", "\nprocess_start_time_seconds ")
	text := regexp.MustCompile(`\nprocess_start_time_seconds (\S+)`).FindStringSubmatch(labtest.Fetch(n, "http://127.0.0.1:9760/metrics"))[1]
	if at, _ := strconv.ParseFloat(text, 64); int64(at) < started || int64(at) > time.Now().Unix() {
		t.Errorf("it started at %d, not %s", started, text)
	}
	if _, err := os.Stat(fmt.Sprintf("/proc/%d/root/proc/stat", p.PID())); err == nil {
		t.Error("the router sees all of /proc")
	}
}
