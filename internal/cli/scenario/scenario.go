// Package scenario is `ramify lab`: scenarios that build a network, send real
// traffic through it, and tell what the routers did. Each checks what it shows,
// and fails if the network did otherwise.
package scenario

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
)

// A scenario is a network and a story. Nodes whose names start with "r" are
// routers; the rest are hosts.
type scenario struct {
	name, summary string
	diagram       string
	links         []lab.Plan
	play          func(*run)
}

// Each scenario has a file of its own. The first is the default.
var scenarios = []scenario{bidir, ssbidir, sparse, ssm, dense}

// Names lists the scenarios.
func Names() (names []string) {
	for _, s := range scenarios {
		names = append(names, s.name)
	}
	return names
}

// Summary describes the scenarios, one on each line.
func Summary() string {
	var lines []string
	for _, s := range scenarios {
		lines = append(lines, fmt.Sprintf("  %-9s %s", s.name, s.summary))
	}
	return strings.Join(lines, "\n")
}

// Options say what to run.
type Options struct {
	Scenario string // empty for the default
	Binary   string // ramify
	Keep     bool   // leave the network up
	Out      io.Writer
}

// A run is a scenario in progress. After its first error, its steps do nothing.
type run struct {
	Options
	*lab.Lab
	ctx      context.Context
	routers  []*lab.Router
	captures map[*lab.Link]*lab.Capture // of the LANs, once showLANs has run
	err      error
}

// Run plays a scenario. It cleans up, also when ctx ends first.
func Run(ctx context.Context, options Options) (err error) {
	i := slices.IndexFunc(scenarios, func(s scenario) bool { return s.name == options.Scenario || options.Scenario == "" })
	if i < 0 {
		return fmt.Errorf("there is no scenario %q; choose from %s", options.Scenario, strings.Join(Names(), ", "))
	}
	s, build := scenarios[i], lab.Build
	if options.Keep {
		build = lab.BuildLasting
	}
	t := &run{Options: options, ctx: ctx, captures: map[*lab.Link]*lab.Capture{}}
	if t.Lab, err = build(s.links...); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.Close()) }()

	t.do(t.RouteAll)
	t.heading("Topology")
	t.say("%s\n", strings.Trim(s.diagram, "\n"))
	t.showAddresses()
	s.play(t)
	if options.Keep {
		t.keep()
	} else {
		t.say("\nCleaning up. With --keep the network stays, to explore.")
	}
	return t.err
}

// do runs a step, unless the run has failed or been interrupted.
func (t *run) do(step func() error) {
	if t.err == nil && t.ctx.Err() != nil {
		t.err = errors.New("interrupted; the lab is removed")
	}
	if t.err == nil {
		t.err = step()
	}
}

func (t *run) await(what string, holds func() bool) {
	t.do(func() error { return lab.Await(what, func() bool { return t.ctx.Err() != nil || holds() }) })
}

func (t *run) say(format string, args ...any) {
	t.do(func() error {
		_, err := fmt.Fprintf(t.Out, format+"\n", args...)
		return err
	})
}

func (t *run) heading(title string) { t.say("\n== %s ==\n", title) }

// The scenarios' groups, and the ranges that hold them.
var (
	groups = [inet.Families]netip.Addr{netip.MustParseAddr("239.1.1.1"), netip.MustParseAddr("ff05::1:1")}
	blocks = [inet.Families]string{"239.0.0.0/8", "ff05::/16"}
)

// ranges configures both families for a mode whose RP is r1's loopback.
func (t *run) ranges(mode string) func(*lab.Node) string {
	return func(*lab.Node) (text string) {
		for f, block := range blocks {
			text += fmt.Sprintf("[[range]]\ngroups = %q\nmode = %q\nrp = %q\n\n", block, mode, t.Node("r1").Loopback(inet.Family(f)))
		}
		return text
	}
}

// startRouters runs ramify in each router, with its interfaces and the rest of
// its configuration.
func (t *run) startRouters(config func(*lab.Node) string) {
	for _, n := range t.Nodes {
		if strings.HasPrefix(n.Name, "r") {
			t.do(func() error {
				r, err := n.StartRouter(t.Binary, n.Interfaces()+config(n))
				t.routers = append(t.routers, r)
				return err
			})
		}
	}
}

// reload gives a router another configuration. It is a step's work.
func (t *run) reload(name string, config func(*lab.Node) string) error {
	r := t.router(name)
	return r.Reload(r.Node.Interfaces() + config(r.Node))
}

// router may be called only from a step.
func (t *run) router(name string) *lab.Router {
	return t.routers[slices.IndexFunc(t.routers, func(r *lab.Router) bool { return r.Node.Name == name })]
}

func (t *run) keep() {
	for _, r := range t.routers {
		t.do(func() error {
			if r.Running() {
				return nil
			}
			return r.Restart()
		})
	}
	t.do(t.Lab.Keep)
	t.heading("The network is up")
	t.say("Each router's configuration, socket and log are in %s. As root, try:\n", t.Dir)
	t.say("  %s show mroute --socket %s/r1.sock", t.Binary, t.Dir)
	t.say("  ip netns exec ramify-h2 iperf -s -u -B 239.1.1.1")
	t.say("  ip netns exec ramify-h1 iperf -u -c 239.1.1.1 -T 8")
	t.say("  %s lab --clean", t.Binary)
}
