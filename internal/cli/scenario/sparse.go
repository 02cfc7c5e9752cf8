package scenario

import (
	"slices"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/pim/status"
)

var sparse = scenario{
	name:    "sparse",
	summary: "Sparse mode: Register, the shared tree, and the switch to the source tree",
	diagram: `
               r1  (the RP)
          west /  \ east
      h1 --- r2 -- r3 --- h2
   (source)    short    (member)
`,
	links: []lab.Plan{
		lab.Wire("first", "r2", "h1"), lab.LAN("west", "r1", "r2"), lab.LAN("east", "r1", "r3"), lab.LAN("short", "r2", "r3"), lab.Wire("last", "r3", "h2"),
	},
	play: playSparse,
}

func playSparse(t *run) {
	switchover := func(rule string) func(*lab.Node) string {
		return func(n *lab.Node) string { return t.ranges("sparse")(n) + "[sparse]\nswitchover = \"" + rule + "\"\n" }
	}
	t.startRouters(switchover("never"))
	t.awaitNeighbors()
	var sources []source
	var members []member

	t.heading("The shared tree")
	t.say("h2 joins %v and %v, and r3 joins towards the RP.\n", groups[inet.IPv4], groups[inet.IPv6])
	for _, group := range groups {
		sources, members = append(sources, t.source("h1", group)), append(members, t.join("h2", group, lab.Filter{}))
	}
	t.awaitRoutes("r1", "to be joined", func(r status.Route) bool { return slices.Contains(r.Out, "east") })
	t.showTree(groups[inet.IPv4])

	t.heading("Register")
	flows := t.between(sources, members)
	t.sendOne(flows)
	t.say("The first datagram of h1 reaches h2 inside a Register from r2 to the RP. The RP\njoins the source, and stops the Registers once the flow comes natively.\n")
	t.showLANs(sources, map[string][]string{"h1": {"west", "east"}})
	for _, s := range sources {
		var sendErr error
		t.await("r2 to stop registering", func() bool {
			sendErr = s.Send(1) // only a Register draws the Register-Stop
			return sendErr != nil || slices.ContainsFunc(routesOf(t.router("r2"), s.Group), flagged(status.FlagRegisterStopped))
		})
		t.do(func() error { return sendErr })
	}
	t.showRegisters("r2")
	t.showRoutes(groups[inet.IPv4], "r2")

	t.heading("The source tree")
	t.say("r3 is reloaded with switchover = \"immediate\", the default. It joins the source\nover short, and prunes it off the shared tree.")
	t.do(func() error {
		t.across(flows[0], func() error {
			if err := t.reload("r3", switchover("immediate")); err != nil {
				return err
			}
			t.await("the switch", func() bool {
				return slices.ContainsFunc(routesOf(t.router("r3"), groups[inet.IPv4]), flagged(status.FlagSPT))
			})
			return t.err
		})
		return t.err
	})
	t.say("")
	t.showLANs(sources, map[string][]string{"h1": {"short"}})
	t.showRoutes(groups[inet.IPv4], "r3")

	t.heading("Delivery")
	t.deliver(flows)
}

func (t *run) showRegisters(router string) {
	t.do(func() error {
		var registers, stops uint64
		for _, c := range lab.Show(t.router(router), api.Counters) {
			registers, stops = registers+c.Control.Sent["register"], stops+c.Control.Received["register-stop"]
		}
		t.say("\n%s has sent %d Registers, and received %d Register-Stops.", router, registers, stops)
		return t.err
	})
}
