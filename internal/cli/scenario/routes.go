package scenario

import (
	"fmt"
	"net/netip"
	"slices"

	"ramify/internal/cli/show"
	"ramify/internal/lab"
	"ramify/internal/router/api"
	"ramify/pim/status"
)

// awaitNeighbors waits until each router knows the others on its links, in both families.
func (t *run) awaitNeighbors() {
	for _, r := range t.routers {
		t.await(r.Node.Name+" to meet its neighbors", func() bool {
			want := 0
			for _, own := range r.Node.Ports {
				for _, other := range t.routers {
					if other != r && slices.ContainsFunc(other.Node.Ports, func(p *lab.Port) bool { return p.Link == own.Link }) {
						want += len(groups)
					}
				}
			}
			return len(lab.Show(r, api.Neighbors)) == want
		})
	}
}

// awaitRoutes waits until a router has, for each of the scenarios' groups, a route of some kind.
func (t *run) awaitRoutes(router, what string, has func(status.Route) bool) {
	for _, group := range groups {
		t.await(fmt.Sprint(router, " ", what), func() bool { return slices.ContainsFunc(routesOf(t.router(router), group), has) })
	}
}

func flagged(flag string) func(status.Route) bool {
	return func(r status.Route) bool { return slices.Contains(r.Flags, flag) }
}

// showRoutes prints a group's routes in some routers, as `ramify show mroute` does.
func (t *run) showRoutes(group netip.Addr, routers ...string) {
	for _, name := range routers {
		t.say("\n%s$ ramify show mroute", name)
		t.do(func() error { return show.Routes(t.Out, routesOf(t.router(name), group)) })
	}
}

// sendOne has each source send its first datagram, and waits until the members have it.
func (t *run) sendOne(flows []flow) {
	for _, f := range flows {
		t.do(func() error { return f.from.Send(1) })
		t.await("the first datagram", func() bool { return f.to.Hears(f.from.Sender, 0) })
	}
}
