package soak

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/internal/cli/show"
	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
	"ramify/pim/status"
)

// The mesh survives the loss of any one link between routers.
//
//	       .---- r1 ----.
//	h1 -- r2            r3 ---.
//	      |             |     r5 -- h3
//	   ===+==+===lan=+==+==   |
//	         h2      r4 ------'
var (
	routerNames = []string{"r1", "r2", "r3", "r4", "r5"}
	hosts       = []string{"h1", "h2", "h3"}
	wires       = []lab.Plan{wire("r1", "r2"), wire("r1", "r3"), wire("r3", "r5"), wire("r4", "r5")}
	lan         = lab.LAN("lan", "r2", "r3", "r4", "h2")
	core        = append(slices.Clone(wires), lan)
	edges       = []lab.Plan{wire("h1", "r2"), wire("h3", "r5")}
)

const rpName = "r1"

func wire(a, b string) lab.Plan { return lab.Wire(a+b, a, b) }

// A mode has a group in each of its families.
type mode struct {
	name     string
	needsRP  bool
	electsDF bool
	families []inet.Family
}

var (
	both  = []inet.Family{inet.IPv4, inet.IPv6}
	modes = []mode{
		{name: "bidir", needsRP: true, electsDF: true, families: both},
		{name: "ssbidir", needsRP: true, electsDF: true, families: both},
		{name: "sparse", needsRP: true, families: both},
		{name: "ssm", families: both},
		{name: "dense", families: both},
		{name: "bidir-ump", needsRP: true, families: both[:1]},
	}
)

const (
	holdtime = 3 * time.Second // of a Hello

	linkTimers = `hello_interval = "850ms"
join_prune_interval = "1s"
propagation_delay = "100ms"
override_interval = "400ms"
query_interval = "2s"
query_response_interval = "500ms"`

	metricsAddress = "127.0.0.1:9760"
	metrics        = "[metrics]\nlisten = '" + metricsAddress + "'\n"

	modeTimers = `[sparse]
keepalive = "10s"
assert_time = "10s"
register_suppression = "11s"
[dense]
prune_holdtime = "4s"
state_refresh_interval = "1s"
graft_retry = "500ms"
`
)

// A mesh is the routers, and the unicast routing between them.
type mesh struct {
	*lab.Lab
	t       *testing.T
	routers map[string]*lab.Router
	unicast *unicast
}

func startMesh(t *testing.T) *mesh {
	testenv.Tool(t, "nft")
	m := &mesh{Lab: labtest.Build(t, slices.Concat(core, edges)...), t: t, routers: map[string]*lab.Router{}}
	m.unicast = startUnicast(t, m.Lab)
	config := metrics + modeTimers
	for i, mode := range modes {
		for _, f := range mode.families {
			config += fmt.Sprintf("[[range]]\ngroups = '%v'\nmode = %q\n", labtest.Group(f, i+1), mode.name)
			if mode.needsRP {
				config += fmt.Sprintf("rp = '%v'\n", m.Node(rpName).Loopback(f))
			}
		}
	}
	for _, name := range routerNames {
		m.routers[name] = labtest.Start(t, m.Node(name), m.Node(name).Interfaces(linkTimers)+config)
	}
	return m
}

// catchUp gives each router's control plane the turns that an Assert takes, however
// slow the machine. It gives up on a router that is stopped or dead.
func (m *mesh) catchUp() {
	const turns = 8
	awake := slices.Collect(maps.Values(m.routers))
	for range turns {
		awake = slices.DeleteFunc(awake, func(r *lab.Router) bool {
			ctx, cancel := context.WithTimeout(m.t.Context(), time.Second)
			defer cancel()
			_, err := api.Neighbors.Get(ctx, r.Client)
			return err != nil
		})
	}
}

// reaches reports whether the faults of the moment leave a stream its way.
func (m *mesh) reaches(s *stream) bool {
	reached := m.unicast.waysTo(s.from.Ports[0].Link, s.from)
	_, member := reached[s.to]
	_, rp := reached[m.Node(rpName)]
	return member && (rp || !s.mode.needsRP)
}

// disagreement returns how some router's neighbours, or its way to the RP, differ
// from the topology.
func (m *mesh) disagreement() error {
	for _, name := range routerNames {
		if r := m.routers[name]; !m.unicast.dead[name] {
			if err := errors.Join(m.checkNeighbors(r), m.checkWayToRP(r)); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
	}
	return nil
}

func (m *mesh) checkNeighbors(r *lab.Router) error {
	var got, want []string
	for _, n := range lab.Show(r, api.Neighbors) {
		got = append(got, fmt.Sprint(n.Address, "%", n.Interface))
	}
	for _, own := range r.Node.Ports {
		for _, peer := range m.unicast.peers(own) {
			for _, f := range both {
				if m.routers[peer.Node.Name] != nil {
					want = append(want, fmt.Sprint(peer.Primary(f), "%", own.Link.Name))
				}
			}
		}
	}
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		return fmt.Errorf("its neighbours are %v, not %v", got, want)
	}
	return nil
}

// checkWayToRP reads the metrics that a router offers in DF elections. The view
// of ranges would not do: it asks the kernel afresh.
func (m *mesh) checkWayToRP(r *lab.Router) error {
	elections := lab.Show(r, api.Elections)
	for _, f := range both {
		rp := m.Node(rpName).Loopback(f)
		want, routed := m.unicast.installed[r.Node][hostPrefix(rp)]
		for _, own := range r.Node.Ports {
			if !routed || own.Link == want.via.Link || len(m.unicast.peers(own)) == 0 {
				continue
			}
			if !slices.ContainsFunc(elections, func(e status.Election) bool {
				return e.RPA == rp && e.Interface == own.Link.Name && e.Metric != nil && int(e.Metric.Cost) == want.metric
			}) {
				return fmt.Errorf("on %s it does not offer its way to %v, of metric %d", own.Link.Name, rp, want.metric)
			}
		}
	}
	return nil
}

// describe logs each router's routes for the group that an error is about.
func (m *mesh) describe(err error) {
	bad, ok := errors.AsType[*inexact](err)
	if !ok {
		return
	}
	var text strings.Builder
	for _, name := range routerNames {
		if !m.unicast.dead[name] {
			fmt.Fprintf(&text, "%s:\n", name)
			check(m.t, show.Routes(&text, lab.Show(m.routers[name], api.Routes.With(api.Group, bad.sender.Group.String()))))
		}
	}
	m.t.Logf("the links cost %v, and the routes are:\n%s", m.unicast.costs, &text)
}

func hostPrefix(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }
