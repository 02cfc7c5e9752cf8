package scenario

import (
	"slices"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/table"
)

var bidir = scenario{
	name:    "bidir",
	summary: "BIDIR-PIM: elect DFs, build a tree, and recover from the loss of a DF",
	diagram: `
              h1
              |  top
              r1  (has the RPA)
       left  /  \  right
           r2    r3
        ====+====+====+====  lan
                 |    |
                 r4   h3
          edge   |
                 h2
`,
	links: []lab.Plan{
		lab.Wire("top", "r1", "h1"), lab.Wire("left", "r1", "r2"), lab.Wire("right", "r1", "r3"),
		lab.LAN("lan", "r2", "r3", "r4", "h3"), lab.Wire("edge", "r4", "h2"),
	},
	play: playBidir,
}

func playBidir(t *run) {
	t.startRouters(t.ranges("bidir"))
	t.heading("Designated Forwarders")
	t.showDFs()

	t.heading("The tree")
	t.say("h1, h2 and h3 join %v and %v.\n", groups[inet.IPv4], groups[inet.IPv6])
	var members []member
	var sources []source
	for _, group := range groups {
		for _, host := range []string{"h1", "h2", "h3"} {
			members = append(members, t.join(host, group, lab.Filter{}))
		}
		sources = append(sources, t.source("h1", group), t.source("h2", group))
	}
	flows := t.between(sources, members)
	t.awaitFlows(flows)
	t.showTree(groups[inet.IPv4])

	t.heading("Delivery")
	t.deliver(flows)

	t.heading("Stopping the LAN's DF")
	t.do(func() error {
		df, _ := t.dfOn(t.Link("lan"), inet.IPv4)
		t.say("%s gets SIGTERM.", df)
		t.across(flows[0], t.router(df).Stop)
		return t.err
	})
	t.say("")
	t.showDFs()
	t.say("")
	t.showTree(groups[inet.IPv4])
	t.say("")
	t.deliver(flows)
}

// showDFs waits for the elections to end, and prints their outcome.
func (t *run) showDFs() {
	rows := table.New(t.Out, "LINK", "IPV4 DF", "IPV6 DF")
	for _, link := range t.Links {
		var dfs [inet.Families]string
		for f := range dfs {
			t.await("a DF on "+link.Name, func() (agreed bool) {
				dfs[f], agreed = t.dfOn(link, inet.Family(f))
				return agreed
			})
		}
		rows.Row(link.Name, dfs[inet.IPv4], dfs[inet.IPv6])
	}
	t.do(func() error { return rows.Close() })
}

// dfOn returns a link's DF, if its running routers all name the same one.
func (t *run) dfOn(link *lab.Link, f inet.Family) (df string, agreed bool) {
	var votes []string
	for _, r := range t.routers {
		for _, e := range lab.Show(r, api.Elections) {
			if e.Interface == link.Name && inet.FamilyOf(e.RPA) == f {
				if e.State != "win" && e.State != "lose" {
					return "", false
				}
				votes = append(votes, t.owner(e.DF))
			}
		}
	}
	if votes = slices.Compact(votes); len(votes) != 1 {
		return "", false
	}
	return votes[0], votes[0] != ""
}
