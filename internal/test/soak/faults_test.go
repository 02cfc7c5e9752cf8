package soak

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
)

// A faultKind names a fault and its end, as the summary has them.
type faultKind struct {
	name, mended string
	cause        func(*soak) fault
	blind        bool // no routing can avoid it, so nothing is due while it lasts
}

// A fault is one that has been caused.
type fault struct {
	victim string
	lasts  time.Duration // at least
	mend   func()        // nil if it is over already
}

var faultKinds = []faultKind{
	{name: "SIGKILL", mended: "restart", cause: (*soak).kill},
	{name: "SIGSTOP", mended: "SIGCONT", cause: (*soak).freeze},
	{name: "link down", mended: "link up", cause: (*soak).flap},
	{name: "link deleted", mended: "link made", cause: (*soak).unplug},
	{name: "partition", mended: "merge", cause: (*soak).partition},
	{mended: "packet loss", cause: (*soak).lose, blind: true},
	{mended: "route churn", cause: (*soak).churn, blind: true},
	{name: "netlink overrun", cause: (*soak).overrun},
}

// pick returns one of the items that are not excepted.
func pick[T any](s *soak, items []T, except func(T) bool) T {
	return slices.DeleteFunc(shuffled(s.random, items), except)[0]
}

func never[T any](T) bool { return false }

func (s *soak) kill() fault {
	name := pick(s, routerNames, func(name string) bool { return slices.Contains(s.spared, name) })
	s.audit(name) // its end would hide a leak
	s.began = time.Now()
	s.routers[name].Kill()
	s.unicast.dead[name] = true
	return fault{victim: name, mend: func() {
		check(s.t, s.routers[name].Restart())
		delete(s.unicast.dead, name)
	}}
}

func (s *soak) freeze() fault {
	name := pick(s, routerNames, never)
	thaw := freeze(s.t, s.routers[name])
	s.unicast.dead[name] = true
	return fault{victim: name, mend: func() {
		thaw()
		delete(s.unicast.dead, name)
	}}
}

func (s *soak) setUp(p *lab.Port, up bool) {
	check(s.t, p.SetUp(up))
	s.unicast.down[p] = !up
}

func (s *soak) flap() fault {
	p := pick(s, s.Link(pick(s, core, never).Name).Ports, func(p *lab.Port) bool { return s.routers[p.Node.Name] == nil })
	s.setUp(p, false)
	return fault{victim: p.Link.Name + " at " + p.Node.Name, mend: func() { s.setUp(p, true) }}
}

// unplug makes two routers give up their rings and BPF objects, and make new ones.
func (s *soak) unplug() fault {
	link := s.Link(pick(s, wires, never).Name)
	check(s.t, link.Unplug())
	s.unicast.down[link.Ports[0]] = true
	return fault{victim: link.Name, mend: func() {
		check(s.t, link.Plug())
		s.unicast.down[link.Ports[0]] = false
	}}
}

// partition cuts the mesh in two, through the LAN. Its ports keep their carrier.
func (s *soak) partition() fault {
	side := pick(s, [][]string{{"h1", "r2"}, {"h1", "r2", "h2"}, {"h1", "r2", "r1"}, {"h3", "r5", "r4"}, {"h3", "r5", "r4", "h2"}, {"h3", "r5", "r3"}}, never)
	for _, name := range side {
		s.unicast.apart[name] = true
	}
	set := "{ " + strings.Join(side, ", ") + " }"
	unfilter := s.filterLAN("iifname "+set+" oifname != "+set, "iifname != "+set+" oifname "+set)
	var cut []*lab.Port
	for _, w := range wires {
		if s.unicast.apart[w.Nodes[0]] != s.unicast.apart[w.Nodes[1]] {
			cut = append(cut, s.Link(w.Name).Ports[0])
			s.setUp(cut[len(cut)-1], false)
		}
	}
	return fault{victim: set, mend: func() {
		unfilter()
		for _, p := range cut {
			s.setUp(p, true)
		}
		clear(s.unicast.apart)
	}}
}

// lose drops each copy that the LAN's bridge makes by itself, so routers come to disagree.
func (s *soak) lose() fault {
	percent := 10 * (1 + s.random.IntN(3))
	s.traffic.setLossy(true)
	unfilter := s.filterLAN(fmt.Sprint("numgen random mod 100 < ", percent))
	return fault{victim: fmt.Sprint(percent, "%"), lasts: holdtime, mend: func() {
		unfilter()
		s.traffic.setLossy(false)
	}}
}

// filterLAN drops the frames that match any of some nftables expressions.
func (s *soak) filterLAN(matches ...string) (undo func()) {
	nft := func(commands string) string {
		out, err := s.Link(lan.Name).Switch.Run("nft", commands)
		check(s.t, err)
		return out
	}
	commands := "add table bridge soak; add chain bridge soak faults { type filter hook forward priority 0; }"
	for _, match := range matches {
		commands += "; add rule bridge soak faults " + match + " counter drop"
	}
	nft(commands)
	began := time.Now()
	return func() {
		s.endure(time.Until(began.Add(4 * period)))
		if rules := nft("list table bridge soak"); strings.Count(rules, "packets 0 ") == len(matches) {
			s.t.Fatalf("nftables dropped nothing:\n%s", rules)
		}
		nft("delete table bridge soak")
	}
}

// churn changes the links' costs twenty times in a second or so, and once more at its end.
func (s *soak) churn() fault {
	change := func() { s.unicast.costs[pick(s, core, never).Name] = usualCost * (1 + s.random.IntN(4)) }
	for range 20 {
		change()
		s.unicast.converge()
		s.watch()
	}
	return fault{mend: change}
}

// overrun stops a router for a moment, fills its netlink socket with news of one
// irrelevant route, and changes the cost of its way to the RP. Nothing but the
// overrun tells it of that, and checkWayToRP requires that it knows.
func (s *soak) overrun() fault {
	r := s.routers[pick(s, routerNames, func(name string) bool { return name == rpName })]
	toRP := func() way { return s.unicast.installed[r.Node][hostPrefix(s.Node(rpName).Loopback(inet.IPv4))] }
	before, irrelevant := toRP(), netip.MustParsePrefix("192.0.2.0/24")
	thaw := freeze(s.t, r)
	defer thaw()

	drops := s.netlinkDrops(r)
	labtest.Await(s.t, "an overrun", func() bool {
		for range 100 {
			check(s.t, r.Node.AddRoute(irrelevant, before.via, 1))
			check(s.t, r.Node.DeleteRoute(irrelevant, before.via, 1))
		}
		return s.netlinkDrops(r) > drops
	})
	drops = s.netlinkDrops(r)
	for toRP().metric == before.metric {
		s.unicast.costs[pick(s, core, never).Name] = usualCost * (1 + s.random.IntN(4))
		s.unicast.converge()
	}
	hidden := s.netlinkDrops(r) - drops
	if hidden == 0 {
		s.t.Fatalf("the overrun hid nothing from %s", r.Node.Name)
	}
	return fault{victim: fmt.Sprintf("%s, hiding %d changes", r.Node.Name, hidden)}
}

// netlinkDrops returns how many notifications the kernel has dropped in a router's
// namespace, where only the router asks for any.
func (s *soak) netlinkDrops(r *lab.Router) (sum int) {
	table, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/netlink", r.PID()))
	check(s.t, err)
	rows := strings.Split(strings.TrimSpace(string(table)), "\n")
	column := slices.Index(strings.Fields(rows[0]), "Drops")
	for _, row := range rows[1:] {
		n, err := strconv.Atoi(strings.Fields(row)[column])
		check(s.t, err)
		sum += n
	}
	return sum
}

// freeze stops a router until thaw is called, or the test ends.
func freeze(t *testing.T, r *lab.Router) (thaw func()) {
	p := r.Process
	check(t, p.Signal(syscall.SIGSTOP))
	thaw = sync.OnceFunc(func() { _ = p.Signal(syscall.SIGCONT) }) // fails only if it has ended
	t.Cleanup(thaw)
	labtest.Await(t, "each thread to stop", func() bool {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", p.PID()))
		return !slices.ContainsFunc(threads, func(file string) bool {
			status, _ := os.ReadFile(file) // one that has ended is not listed next time
			return !strings.Contains(string(status), "State:\tT")
		})
	})
	return thaw
}
