package scenario

import (
	"fmt"
	"slices"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/pim/status"
)

var dense = scenario{
	name:    "dense",
	summary: "Dense mode: flood, Assert, prune and graft, with no RP",
	diagram: `
               h1  (source)
               r1
        ====+==+===+====  core
           r2     r3
        ====+==+===+====  lan
           h2     r4
                   |  edge
                  h4
`,
	links: []lab.Plan{
		lab.Wire("top", "r1", "h1"), lab.LAN("core", "r1", "r2", "r3"), lab.LAN("lan", "r2", "r3", "r4", "h2"), lab.LAN("edge", "r4", "h4"),
	},
	play: playDense,
}

func playDense(t *run) {
	t.startRouters(func(*lab.Node) (text string) {
		for _, block := range blocks {
			text += fmt.Sprintf("[[range]]\ngroups = %q\nmode = \"dense\"\n\n", block)
		}
		return text
	})
	t.awaitNeighbors()
	var sources []source
	var near, far []member
	for _, group := range groups {
		sources, near = append(sources, t.source("h1", group)), append(near, t.join("h2", group, lab.Filter{}))
		for _, name := range []string{"r2", "r3"} {
			t.await("h2's report", func() bool {
				return slices.ContainsFunc(lab.Show(t.router(name), api.Groups), func(g status.Group) bool { return g.Group == group })
			})
		}
	}
	crossing := func(lans ...string) { t.showLANs(sources, map[string][]string{"h1": lans}) }

	t.heading("Flood and Assert")
	t.say("h2 has joined %v and %v. No router has state for them.", groups[inet.IPv4], groups[inet.IPv6])
	t.sendOne(t.between(sources, near))
	t.say("The first datagram of h1 is flooded, and reaches h2. Both r2 and r3 forward\nonto lan, until an Assert leaves that to r3. r4 has no member, and prunes.\n")
	crossing("core", "lan")
	t.awaitRoutes("r2", "to lose", flagged(status.FlagPruned))
	t.showRoutes(groups[inet.IPv4], "r2", "r3")

	t.heading("Prune")
	t.say("h2 leaves. Once nobody has objected, the flow goes no further than r1.\n")
	for _, m := range near {
		t.do(func() error { m.Leave(); return nil })
	}
	crossing()
	t.showRoutes(groups[inet.IPv4], "r1")

	t.heading("Graft")
	t.say("h4 joins. Grafts go from r4 to the Assert winner, and on to r1.\n")
	for _, group := range groups {
		far = append(far, t.join("h4", group, lab.Filter{}))
	}
	crossing("core", "lan", "edge")
	t.say("")
	t.showTree(groups[inet.IPv4])

	t.heading("Delivery")
	t.deliver(t.between(sources, far))
}
