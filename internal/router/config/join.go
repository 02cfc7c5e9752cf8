package config

import (
	"fmt"
	"strings"

	"ramify/internal/packet/inet"
	"ramify/pim"
)

// join parses "GROUP" or "GROUP from SOURCE".
func join(v value) (j pim.Join, faults []fault) {
	const remedy = `write one like "239.1.1.1" or "232.1.1.1 from 192.0.2.1"`
	words := strings.Fields(v.text)
	if len(words) != 1 && (len(words) != 3 || !strings.EqualFold(words[1], "from")) {
		return j, v.wrong("is not a join", remedy)
	}
	word := func(i int) value { return value{kind: v.kind, line: v.line, text: words[i]} }
	group, faults := groups(word(0))
	if j.Group = group.Addr(); faults == nil && len(words) == 3 {
		j.Source, faults = unicast(word(2))
	}
	switch {
	case faults != nil:
		return j, faults
	case !group.IsSingleIP():
		return j, v.wrong("is several groups", "list each of them")
	case j.Source.IsValid() && j.Source.Is4() != j.Group.Is4():
		return j, v.wrong("mixes IPv4 and IPv6", remedy)
	}
	return j, nil
}

func checkJoins(t *table, i *pim.Interface) {
	for _, j := range i.StaticJoins {
		if inet.Covers(i.Boundary, j.Group) || inet.Covers(i.SourceBoundary, j.Source) {
			t.fail(t.lineOf("static_joins"), fmt.Sprintf("static_joins: the join of %v is within this interface's boundary", j.Group), "remove it from one of the two")
		}
	}
}
