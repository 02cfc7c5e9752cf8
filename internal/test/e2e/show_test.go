package e2e

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
	"ramify/pim/wire"
)

// asking returns a command line for a router.
func asking(r *lab.Router, line string) []string {
	return append(strings.Fields(line), "--socket", r.Socket)
}

// wantLines requires a line like each pattern, and none like one that starts with "!".
func wantLines(t *testing.T, what, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		bare, absent := strings.CutPrefix(pattern, "!")
		if regexp.MustCompile("(?m)"+bare).MatchString(text) == absent {
			t.Errorf("%s fails the pattern %s:\n%s", what, pattern, text)
		}
	}
}

func TestShowFiltersAndTakesTheNamesOfOtherRouters(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2"), lab.Wire("c", "r1", "r2"))
	h1, h2, r1 := l.Node("h1"), l.Node("h2"), l.Node("r1")
	routers := labtest.StartAll(t, l, bidirAt(r1, inet.IPv4)+bidirAt(r1, inet.IPv6), "r1", "r2")
	r := routers["r1"]
	source, ssm := h1.Port("a").Addr(inet.IPv4), netip.MustParseAddr("232.1.1.1")
	labtest.Join(t, h2, labtest.Group(inet.IPv4, 1))
	labtest.Join(t, h1, labtest.Group(inet.IPv4, 2))
	labtest.Join(t, h2, labtest.Group(inet.IPv6, 1))
	_, err := h2.Port("b").Join(ssm, lab.Filter{Include: []netip.Addr{source}})
	check(t, err)
	labtest.Await(t, "the state", func() bool {
		return sendsTo(r, ssm, "b") && sendsTo(r, labtest.Group(inet.IPv4, 1), "b") && sendsTo(r, labtest.Group(inet.IPv4, 2), "a") &&
			sendsTo(r, labtest.Group(inet.IPv6, 1), "b") && len(lab.Show(r, api.Neighbors)) == 2
	})

	for line, patterns := range map[string][]string{
		"mroute --group 239.1.0.1":    {` 239\.1\.0\.1 `, ` 239\.0\.0\.0/8 `, `!239\.1\.0\.2`, `!ff05`},
		"mroute --source 10.1.0.0/24": {`^10\.1\.0\.1 +232\.1\.1\.1 `, `!^\*`},
		"mroute --interface a":        {`239\.1\.0\.2`, `232\.1\.1\.1`, `!239\.1\.0\.1`},
		"mroute 232.1.1.1 10.1.0.9":   {`!232`},
		"groups b --family ipv4":      {`239\.1\.0\.1`, `232\.1\.1\.1`, `!^a `, `!ff05`},
		"groups 10.1.0.9":             {`239\.1\.0\.1`, `!232\.1\.1\.1`, `!ff05`},
		"groups 10.1.0.1 232.0.0.0/8": {`232\.1\.1\.1`, `!239`},
		"neighbors a":                 {`!^c `},
		"df b":                        {` b +win`, `! a `},
		"counters b":                  {`^b `, `!^a `},
		"rp --group 239.1.0.0/16":     {`^239\.0\.0\.0/8`, `!^232`},
		"ip mroute":                   {`239\.1\.0\.1`, `!ff05`},
		"ipv6 mroute":                 {`ff05::1:1`, `!239`},
		"ip mroute 239.1.0.2 json":    {`"groups":"239.1.0.2/32"`, `!239\.1\.0\.1`},
		"ip pim neighbor":             {`^c +10\.3\.0\.4 `, `!fe80`},
		"ip pim nei":                  {`^c +10\.3\.0\.4 `},
		"ipv6 pim neighbor c":         {`^c +fe80::4 `, `!10\.3`},
		"ip igmp groups":              {`^a +239\.1\.0\.2 +IGMPv3`, `!MLD`},
		"ipv6 mld groups":             {`^b +ff05::1:1 +MLDv2`, `!IGMP`},
		"ip pim interface":            {`^c +up +10\.3\.0\.2 +1 +10\.3\.0\.4 +self$`, `!fe80`},
		"ipv6 mld interface a":        {`^a +up +fe80::2 +0 +self +self$`, `!^b `},
		"ip pim rp-info":              {`^239\.0\.0\.0/8 +bidir`, `!ff05`},
		"ip pim rp-hash 239.1.1.1":    {`is bidir with the RP 10\.255\.0\.2`},
		"ipv6 pim bsr":                {`^ipv6 `, `!^ipv4 `},
	} {
		wantLines(t, line, ramify(t, asking(r, "show "+line)...), patterns...)
	}
	if rows := lab.Show(r, api.Routes.With(api.Group, "ff05::1:1").With(api.Iface, "b")); len(rows) != 1 {
		t.Errorf("the socket gives %+v", rows)
	}
	for line, complaint := range map[string]string{
		"mroute eth9":                `no interface "eth9" is configured`,
		"mroute --group 10.1.0.1":    `"10.1.0.1" is not a valid group; give a multicast address`,
		"mroute 10.1.0.1 ff05::1":    "differ in family",
		"mroute 239.1.0.1 239.1.0.2": "more than once",
		"ip mroute ff05::1":          "is not IPv4",
		"neighbors 239.1.0.1":        "no filter by group",
		"ip pim nonsense":            `there is no view "nonsense"`,
	} {
		if out, err := exec.Command(labtest.Binary, asking(r, "show "+line)...).CombinedOutput(); err == nil || !strings.Contains(string(out), complaint) {
			t.Errorf("show %s ends with %v: %s", line, err, out)
		}
	}
}

func TestShowGivesRatesAndExplainsDrops(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, group := single(t), labtest.Group(f, 1)
		r := labtest.StartAll(t, l, bidirAt(l.Node("r1"), f), "r1")["r1"]
		s := labtest.Sender(t, l.Node("h1"), group)
		s.Size = 100
		check(t, labtest.Join(t, l.Node("h2"), group).Probe(s))
		view := api.Rates.With(api.Group, group.String()).With(api.Iface, "b").With(api.Interval, "200ms")

		stop := s.Stream(2 * time.Millisecond)
		row := labtest.AwaitRow(t, r, view, "a rate", func(r api.RouteRate) bool { return r.PPS > 0 })
		if bytes := row.BPS / row.PPS / 8; int(bytes+0.5) != 100+8+f.HeaderLen() || row.PPS > 600 {
			t.Errorf("the rate is %+v", row.Rate)
		}
		wantLines(t, "the rates", ramify(t, asking(r, "show mroute count b --interval 300ms")...), ` 00:00:\d\d +00:0[34]:\d\d +[1-9]\d* +[1-9][\d.]* +[\d.]+k$`)
		stop()
		labtest.AwaitRow(t, r, view, "no rate", func(r api.RouteRate) bool { return r.PPS == 0 && r.Packets > 0 })
		wantLines(t, "the detail", ramify(t, asking(r, "show mroute --detail b --interval 100ms")...), `^  Downstream +b, member, expires 00:0[34]:`, `^  Accepts +a, b$`)

		check(t, s.SetTTL(1))
		check(t, s.Send(1))
		labtest.Await(t, "the drop", func() bool { return labtest.Counters(t, r, "a").Drops["ttl_expired"] == 1 })
		wantLines(t, "the counters", ramify(t, asking(r, "show counters")...), `^ttl_expired: Its TTL`, `!too_big`)
	})
}

// joinMany has a host report some groups, and waits until a router has heard.
func joinMany(t *testing.T, host *lab.Port, r *lab.Router, groups int) {
	const aReport, aBurst, toExclude = 125, 5000, 4
	for first := 0; first < groups; first += aReport {
		report := []byte{0x22, 0, 0, 0, 0, 0, 0, aReport}
		for n := range aReport {
			report = append(append(report, toExclude, 0, 0, 0), labtest.Group(inet.IPv4, first+n).AsSlice()...)
		}
		binary.BigEndian.PutUint16(report[2:], inet.Sum(0).Add(report).Checksum())
		check(t, host.Inject(controlFrame(t, host, inet.IGMP, netip.MustParseAddr("224.0.0.22"), report)))
		if last := labtest.Group(inet.IPv4, first+aReport-1); (first+aReport)%aBurst == 0 {
			labtest.AwaitRow(t, r, api.Groups.With(api.Group, last.String()), "the groups", func(status.Group) bool { return true })
		}
	}
}

func TestAHundredThousandRoutesStreamWhileHellosGoOn(t *testing.T) {
	const groups = 100_000
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.LAN("b", "r1", "r2"))
	capture, routers := labtest.Capture(t, l.Link("b")), map[string]*lab.Router{}
	for _, name := range []string{"r1", "r2"} {
		routers[name] = labtest.Start(t, l.Node(name), l.Node(name).Interfaces(`hello_interval = "250ms"`)+bidirAt(l.Node("r1"), inet.IPv4))
	}
	r := routers["r1"]
	joinMany(t, l.Node("h1").Port("a"), r, groups)
	labtest.Await(t, "the neighbors", func() bool { return len(lab.Show(routers["r2"], api.Neighbors)) == 2 })
	losses := func() int { return strings.Count(r.Log()+routers["r2"].Log(), "neighbor down") }
	hellos := func() int {
		return len(slices.DeleteFunc(labtest.SentBy(capture, r.Node.Port("b")), func(f lab.Frame) bool {
			_, hello := pimIn(f).(*wire.Hello)
			return !hello
		}))
	}
	lost := losses()

	for view, want := range map[string]int{"ip mroute": groups + 1, "groups 239.0.0.0/8": groups} {
		cmd := exec.Command(labtest.Binary, asking(r, "show --json "+view)...)
		pipe, err := cmd.StdoutPipe()
		check(t, err)
		check(t, cmd.Start())
		rows, last := 0, netip.Addr{}
		for lines := bufio.NewScanner(pipe); lines.Scan(); {
			_, rest, isRow := strings.Cut(lines.Text(), `":"239.`) // the group is the first such field
			if !isRow {
				continue
			}
			group := netip.MustParseAddr("239." + rest[:strings.IndexAny(rest, `/"`)])
			if !last.Less(group) {
				t.Fatalf("%s has %v after %v", view, group, last)
			}
			if rows, last = rows+1, group; rows == groups/2 { // a reader that stalls holds up nothing
				before := hellos()
				labtest.Await(t, "more Hellos", func() bool { return hellos() >= before+4 })
			}
		}
		if err := cmd.Wait(); err != nil || rows != want {
			t.Errorf("%s has %d rows, not %d: %v", view, rows, want, err)
		}
	}
	if losses() > lost {
		t.Error("a neighbor was lost")
	}
}

func TestTheControlSocketIsClosedToOtherUsers(t *testing.T) {
	t.Parallel()
	defer syscall.Umask(syscall.Umask(0))
	l := single(t)
	r := labtest.StartAll(t, l, "", "r1")["r1"]
	check(t, os.Chmod(l.Dir, 0o755))
	asNobody := func() (rows []json.RawMessage, complaint string) {
		cmd, stderr := exec.Command(labtest.Binary, asking(r, "show interfaces --json")...), new(strings.Builder)
		cmd.Stderr, cmd.SysProcAttr = stderr, &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
		out, _ := cmd.Output()
		_ = json.Unmarshal(out, &rows)
		return rows, stderr.String()
	}
	if rows, complaint := asNobody(); len(rows) > 0 || !strings.Contains(complaint, "is open only to the router's user") {
		t.Errorf("another user gets %d rows and %q", len(rows), complaint)
	}
	// It was the socket that kept them out, and not its folder.
	check(t, os.Chown(r.Socket, 65534, 65534))
	if rows, complaint := asNobody(); len(rows) != 2 {
		t.Errorf("its owner gets %d rows and %q", len(rows), complaint)
	}
}
