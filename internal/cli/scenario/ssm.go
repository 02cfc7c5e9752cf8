package scenario

import (
	"net/netip"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
)

var ssm = scenario{
	name:    "ssm",
	summary: "Source-specific multicast: a tree for each channel, with no configuration",
	diagram: `
           h1     h3  (sources)
        ====+==+===+====  top
               r1
         west /  \ east
            r2    r3
       left  |    |  right
            h2    h4
`,
	links: []lab.Plan{
		lab.LAN("top", "r1", "h1", "h3"), lab.LAN("west", "r1", "r2"), lab.LAN("east", "r1", "r3"), lab.Wire("left", "r2", "h2"), lab.Wire("right", "r3", "h4"),
	},
	play: playSSM,
}

// channels are groups in the ranges of RFC 4607.
var channels = [inet.Families]netip.Addr{netip.MustParseAddr("232.1.1.1"), netip.MustParseAddr("ff35::8000:1")}

func playSSM(t *run) {
	t.startRouters(func(*lab.Node) string { return "" })
	var sources []source
	for _, group := range channels {
		sources = append(sources, t.source("h1", group), t.source("h3", group))
	}
	subscribe := func(host, source string) (members []member) {
		for _, group := range channels {
			members = append(members, t.join(host, group, lab.Filter{Include: []netip.Addr{t.address(source, group)}}))
		}
		return members
	}

	t.heading("Two channels of one group")
	t.say("The routers' files name only their interfaces. In %v and %v,\nh2 subscribes to the source h1, and h4 to h3.\n", channels[inet.IPv4], channels[inet.IPv6])
	left, right := subscribe("h2", "h1"), subscribe("h4", "h3")
	t.showLANs(sources, map[string][]string{"h1": {"top", "west"}, "h3": {"top", "east"}})
	t.say("")
	t.showTree(channels[inet.IPv4])

	t.heading("Delivery")
	t.deliver(append(t.between(sources, left), t.between(sources, right)...))

	t.heading("Leaving a channel")
	t.say("h2 leaves, and r2 prunes its branch.\n")
	for _, m := range left {
		t.do(func() error { m.Leave(); return nil })
	}
	t.showLANs(sources, map[string][]string{"h1": {"top"}, "h3": {"top", "east"}})
}
