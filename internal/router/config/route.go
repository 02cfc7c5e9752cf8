package config

import (
	"cmp"
	"fmt"
	"slices"

	"ramify/mfib"
	"ramify/pim"
)

// joinableBits bounds the prefix of a route that joins.
const joinableBits = 10

func readRoutes(tables []*table, names *interfaceNames, limits pim.Limits) []pim.StaticRoute {
	var all []pim.StaticRoute
	type input struct {
		mfib.Key
		from string
	}
	inputs := firstUse[input]{}
	for _, t := range tables {
		r := pim.StaticRoute{
			Key: mfib.Key{
				Groups: need(t, "group", groups),
				Source: get(t, "source", unicast),
			},
			From: need(t, "from", interfaceName),
			To:   need(t, "to", listOf(interfaceName)),
			Join: get(t, "join", boolean),
		}
		checkFamily(t, "source", r.Key.Source, r.Key.Groups)
		if slices.Contains(r.To, r.From) {
			t.fail(t.lineOf("to"), "to: "+quote(r.From)+" is also the route's input", "remove it: no copy goes back where it came from")
		}
		if t.sound("group", "source") {
			if first, repeated := inputs.repeats(input{r.Key, r.From}, t.lineOf("group")); repeated {
				t.fail(t.lineOf("group"), fmt.Sprintf("the route %s is already on line %d", r.Key, first), "keep one, with all its outputs in to")
			}
		}
		if g := r.Key.Groups; r.Join && g.IsValid() && g.Addr().BitLen()-g.Bits() > joinableBits {
			t.fail(t.lineOf("join"), fmt.Sprintf("join: %s has more than %d groups, and each would be reported", g, 1<<joinableBits), "name the groups that are in use")
		}
		names.use(t.lineOf("from"), r.From)
		names.use(t.lineOf("to"), r.To...)
		all = append(all, r)
	}
	if most := cmp.Or(limits.Routes, pim.DefaultLimits().Routes); len(all) > most {
		t := tables[most]
		t.fail(t.line, fmt.Sprintf("%d static routes exceed the limit of %d", len(all), most), "raise routes in [limits]")
	}
	return all
}
