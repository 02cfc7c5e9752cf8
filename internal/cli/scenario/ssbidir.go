package scenario

import (
	"net/netip"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
)

var ssbidir = scenario{
	name:    "ssbidir",
	summary: "Source-specific BIDIR: carry only the sources that hosts ask for",
	diagram: `
           h1     h3  (sources)
        ====+==+===+====  top
               r1  (has the RPA)
        ====+==+===+====  core
           r2     r3
      left  |      |  right
           h2     h4
`,
	links: []lab.Plan{
		lab.LAN("top", "r1", "h1", "h3"), lab.LAN("core", "r1", "r2", "r3"), lab.LAN("left", "r2", "h2"), lab.LAN("right", "r3", "h4"),
	},
	play: playSSBidir,
}

func playSSBidir(t *run) {
	t.startRouters(t.ranges("ssbidir"))
	var sources []source
	var including, excluding []member
	for _, group := range groups {
		sources = append(sources, t.source("h1", group), t.source("h3", group))
	}
	show := func(h1, h3 []string) {
		t.showLANs(sources, map[string][]string{"h1": h1, "h3": h3})
		t.say("")
		t.showTree(groups[inet.IPv4])
	}

	t.heading("Including a source")
	t.say("h2 joins %v and %v, for the source h1 alone.\n", groups[inet.IPv4], groups[inet.IPv6])
	for _, group := range groups {
		including = append(including, t.join("h2", group, lab.Filter{Include: []netip.Addr{t.address("h1", group)}}))
	}
	show([]string{"top", "core", "left"}, []string{"top"})

	t.heading("Excluding a source")
	t.say("h4 joins for every source but h1.\n")
	for _, group := range groups {
		excluding = append(excluding, t.join("h4", group, lab.Filter{Exclude: []netip.Addr{t.address("h1", group)}}))
	}
	show([]string{"top", "core", "left"}, []string{"top", "core", "right"})

	t.heading("Delivery")
	flows := t.between(sources, excluding)
	t.deliver(append(t.between(sources, including), flows...))

	t.heading("Pruning a source")
	t.say("h2 leaves. Once nobody has objected, h1 goes no further than r1.\n")
	for _, m := range including {
		t.do(func() error { m.Leave(); return nil })
	}
	show([]string{"top"}, []string{"top", "core", "right"})

	t.heading("A plain BIDIR router")
	t.say("r1 is reloaded with mode = \"bidir\". It sends every source, and r3 still filters.")
	t.do(func() error {
		t.across(flows[0], func() error { return t.reload("r1", t.ranges("bidir")) })
		return t.err
	})
	t.say("")
	show([]string{"top", "core"}, []string{"top", "core", "right"})
	t.do(func() error { return t.reload("r1", t.ranges("ssbidir")) }) // for --keep
}
