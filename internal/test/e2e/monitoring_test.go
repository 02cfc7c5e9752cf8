package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
)

func metricsOn(address string) string { return fmt.Sprintf("[metrics]\nlisten = %q\n", address) }

func TestMetricsCountWhatHappensInABoundedSetOfSeries(t *testing.T) {
	t.Parallel()
	const url = "http://127.0.0.1:9760/metrics"
	l, group := single(t), labtest.Group(inet.IPv4, 1)
	n := l.Node("r1")
	r := labtest.Start(t, n, n.Interfaces()+`[[interface]]`+"\n"+`name = 'x\n}#\'`+"\n"+bidirAt(n, inet.IPv4)+metricsOn("localhost:9760"))
	s := labtest.Sender(t, l.Node("h1"), group)
	labtest.ExactlyOnce(t, s, labtest.Join(t, l.Node("h2"), group))
	check(t, s.SetTTL(1))
	check(t, s.Send(7))
	labtest.AwaitFetch(t, n, url, `ramify_drops_total{interface="a",reason="ttl_expired"} 7`+"\n")
	sent, text := labtest.Counters(t, r, "b").TXPackets, labtest.Fetch(n, url)
	wantLines(t, "the metrics", text,
		fmt.Sprintf(`^ramify_packets_total{direction="tx",interface="b"} %d$`, sent),
		fmt.Sprintf(`^ramify_worker_packets_total{direction="tx",interface="b",worker="0"} %d$`, sent-labtest.Offloaded(r)),
		`^ramify_df_elections{interface="b",state="win"} 1$`, `^ramify_dr{family="ipv6",interface="a"} 1$`,
		`^ramify_ranges{mode="bidir",origin="static"} 1$`, `^ramify_interface_up{interface="a"} 1$`, `^go_goroutines `,
		`^`+regexp.QuoteMeta(`ramify_interface_up{interface="x\\n}#\\"} 0`)+`$`, `!239\.`)

	labtest.AwaitFetch(t, n, url+"?"+strings.Repeat("x", 16<<10), "431")
	labtest.AwaitFetch(t, n, url, `ramify_requests_refused_total{server="control"} 0`+"\n"+`ramify_requests_refused_total{server="metrics"} 1`)

	joinMany(t, l.Node("h1").Port("a"), r, 5000)
	after := labtest.Fetch(n, url)
	wantLines(t, "the metrics", after, `^ramify_routes 50\d\d$`)
	if grown := strings.Count(after, "\n") - strings.Count(text, "\n"); grown > 10 {
		t.Errorf("5,000 groups added %d series", grown)
	}
}

func TestAnUnreadLogStopsNothingAndItsLostLinesAreCounted(t *testing.T) {
	t.Parallel()
	l, group := single(t), labtest.Group(inet.IPv4, 1)
	n := l.Node("r1")
	r := labtest.Start(t, n, n.Interfaces(`hello_interval = "1s"`)+bidirAt(n, inet.IPv4)+metricsOn("localhost:9760"))
	check(t, r.Stop())
	unread, log, err := os.Pipe()
	check(t, err)
	defer unread.Close()
	cmd := r.Command()
	cmd.Stderr = log
	r.Process, err = n.Start(cmd)
	check(t, errors.Join(err, log.Close()))
	s, member := labtest.Sender(t, l.Node("h1"), group), labtest.Join(t, l.Node("h2"), group)
	check(t, member.Probe(s))

	labtest.AwaitFetch(t, n, "http://127.0.0.1:9760/metrics", "\nramify_log_lines_lost_total 0\n")
	labtest.Await(t, "a line to be lost", func() bool { // each refusal lists a long file's problems
		check(t, r.Reload(strings.Repeat("x", 200)+" = 1\n"+strings.Repeat("[[range]]\n", 100)))
		return regexp.MustCompile(`\nramify_log_lines_lost_total [1-9]`).MatchString(labtest.Fetch(n, "http://127.0.0.1:9760/metrics"))
	})
	labtest.ExactlyOnce(t, labtest.Sender(t, l.Node("h2"), group.Next()), labtest.Join(t, l.Node("h1"), group.Next()))
	check(t, r.Stop())
}

func TestMetricsAreOffUntilConfiguredAndFollowAReload(t *testing.T) {
	t.Parallel()
	l := single(t)
	n := l.Node("r1")
	r := labtest.Start(t, n, n.Interfaces())
	for _, table := range []string{"tcp", "tcp6"} {
		if sockets, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/%s", r.PID(), table)); err != nil || strings.Count(string(sockets), "\n") != 1 {
			t.Errorf("it has sockets (%v):\n%s", err, sockets)
		}
	}
	check(t, r.Reload(n.Interfaces()+metricsOn("[::1]:9760")))
	labtest.AwaitFetch(t, n, "http://[::1]:9760/readyz", "200 ok")

	var squatter net.Listener
	check(t, n.Do(func() (err error) { squatter, err = net.Listen("tcp", "127.0.0.1:9761"); return err }))
	defer squatter.Close()
	const complaint = "cannot serve metrics on 127.0.0.1:9761: address already in use; choose another `listen` in [metrics]"
	check(t, r.Reload(n.Interfaces()+metricsOn("127.0.0.1:9761")))
	labtest.Await(t, "the refusal", func() bool { return strings.Contains(r.Log(), complaint) })
	labtest.AwaitFetch(t, n, "http://[::1]:9760/healthz", "200 ok")

	check(t, r.Reload(n.Interfaces()+metricsOn(":9760")))
	labtest.AwaitFetch(t, n, "http://127.0.0.1:9760/healthz", "200 ok")
	labtest.AwaitFetch(t, n, "http://127.0.0.1:9760/v1/mroute", "404")
	check(t, r.Reload(n.Interfaces()))
	labtest.AwaitFetch(t, n, "http://127.0.0.1:9760/healthz", "connection refused")

	check(t, r.Stop())
	check(t, os.WriteFile(r.ConfigFile, []byte(n.Interfaces()+metricsOn("127.0.0.1:9761")), 0o644))
	failsWith(t, n, r.Command(), "ramify: "+complaint)
}

func TestReadinessNeedsAnInterface(t *testing.T) {
	t.Parallel()
	const base = "http://127.0.0.1:9760"
	l := single(t)
	n := l.Node("r1")
	config := n.Interfaces() + metricsOn("127.0.0.1:9760")
	labtest.Start(t, n, config)
	labtest.AwaitFetch(t, n, base+"/readyz", "200 ok")
	for _, p := range n.Ports {
		check(t, p.SetUp(false))
	}
	labtest.AwaitFetch(t, n, base+"/readyz", "503 no interface is up")
	labtest.AwaitFetch(t, n, base+"/healthz", "200 ok")
}

func TestTheLogHasNeighborDFAndRPChangesInJSON(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "r2"), lab.Wire("c", "r2", "h2"))
	r1, r2 := l.Node("r1"), l.Node("r2")
	config := func(n, rp *lab.Node) string {
		return n.Interfaces(`hello_interval = "1s"`) + labtest.Range(inet.IPv4, "ssbidir", rp.Loopback(inet.IPv4))
	}
	r := labtest.Start(t, r1, config(r1, r2))
	check(t, r.Stop())
	cmd := r.Command()
	cmd.Args = append(cmd.Args, "--log-format", "json")
	var err error
	r.Process, err = r1.Start(cmd)
	check(t, err)
	awaitEvent := func(want map[string]string) {
		t.Helper()
		labtest.Await(t, fmt.Sprint("the event ", want), func() bool {
			for line := range strings.Lines(r.Log()) {
				var event map[string]json.RawMessage
				if err := json.Unmarshal([]byte(line), &event); err != nil && strings.HasSuffix(line, "\n") {
					t.Fatalf("%v in %s", err, line)
				}
				matches := true
				for key, value := range want {
					matches = matches && string(event[key]) == `"`+value+`"`
				}
				if matches {
					return true
				}
			}
			return false
		})
	}

	peer, address := labtest.Start(t, r2, config(r2, r2)), r2.Port("b").Addr(inet.IPv4).String()
	awaitEvent(map[string]string{"msg": "neighbor up", "interface": "b", "neighbor": address})
	awaitEvent(map[string]string{"msg": "DF changed", "interface": "b", "df": address, "rpa": "10.255.0.3"})
	for f := range inet.Family(inet.Families) {
		awaitNeighbors(t, f, map[string]*lab.Router{"r1": r, "r2": peer})
	}
	wantLines(t, "the neighbors", ramify(t, asking(r, "show neighbors")...), `^b +10\.2\.0\.3 .* dr,bidir,ssbidir$`, `^b +fe80::3 .* dr,bidir$`)
	check(t, peer.Stop())
	awaitEvent(map[string]string{"msg": "neighbor down", "interface": "b", "neighbor": address})
	check(t, r.Reload(config(r1, r1)))
	awaitEvent(map[string]string{"msg": "RP changed", "groups": "239.0.0.0/8", "rp": "10.255.0.2", "previous": "10.255.0.3", "origin": "static"})
	check(t, r.Reload(r1.Interfaces()))
	awaitEvent(map[string]string{"msg": "range withdrawn", "groups": "239.0.0.0/8", "previous": "10.255.0.2"})
}
