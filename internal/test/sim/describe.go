package sim

import (
	"fmt"
	"net/netip"
	"strings"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/internal/packet/mtrace"
	"ramify/pim"
	"ramify/pim/wire"
)

// Names gives addresses the names that a transcript uses, so that it reads the
// same in both families.
type Names func(netip.Addr) string

// Describe puts a valid control packet on one line, whose first word is its kind.
func (name Names) Describe(p pim.Packet) string {
	if p.Protocol == pim.IGMP && mtrace.Is(p.Payload) {
		return "mtrace"
	}
	if p.Protocol != pim.PIM {
		return name.membership(must(gmp.Parse(p.Payload, p.Source, p.Destination)))
	}
	switch m := must(wire.Parse(p.Payload, p.Source, p.Destination)).(type) {
	case *wire.Hello:
		return fmt.Sprintf("hello %ds", *m.Holdtime)
	case *wire.Election:
		line := fmt.Sprint(m.Subtype, " ", name(m.RPA), " ", metric(m.Metric))
		if m.Target.IsValid() {
			line += fmt.Sprint(" to ", name(m.Target), " ", metric(m.TargetMetric))
		}
		return line
	case *wire.JoinPrune:
		return fmt.Sprint(m.Type(), " to ", name(m.Upstream), ":", name.groupSets(m.Groups))
	case *wire.Graft:
		return fmt.Sprint(m.Type(), " to ", name(p.Destination), ":", name.groupSets(m.Groups))
	case *wire.GraftAck:
		return fmt.Sprint(m.Type(), " to ", name(p.Destination), ":", name.groupSets(m.Groups))
	case *wire.StateRefresh:
		return fmt.Sprint(m.Type(), " ", name.flow(m.Source, m.Group.Prefix.Addr()), " ", metric(m.Metric), " /", m.MaskLen, " TTL ", m.TTL,
			bit(m.PruneIndicator, "P"), bit(m.PruneNow, "N"), bit(m.AssertOverride, "O"))
	case *wire.Assert:
		return name.assert(m)
	case *wire.Register:
		return name.register(m, inet.FamilyOf(p.Source)) + " to " + name(p.Destination)
	case *wire.RegisterStop:
		return fmt.Sprint(m.Type(), " ", name.flow(m.Source, m.Group.Prefix.Addr()), " to ", name(p.Destination))
	default:
		return m.Type().String()
	}
}

func (name Names) flow(source, group netip.Addr) string {
	if source.IsUnspecified() {
		return "(*," + name(group) + ")"
	}
	return "(" + name(source) + "," + name(group) + ")"
}

func (name Names) assert(m *wire.Assert) string {
	line := fmt.Sprint(m.Type(), " ", name.flow(m.Source, m.Group.Prefix.Addr()))
	switch {
	case m.Metric.Infinite():
		return line + " cancel"
	case m.RPT:
		line += " rpt"
	}
	return line + " " + metric(m.Metric)
}

func (name Names) register(m *wire.Register, f inet.Family) string {
	return fmt.Sprint(m.Type(), " ", name.flow(inet.Addresses(m.Packet, f)), bit(m.Null, "null"), bit(m.Border, "border"))
}

// bit returns the word for a flag that is set, after a space.
func bit(set bool, word string) string {
	if set {
		return " " + word
	}
	return ""
}

func metric(m wire.Metric) string {
	if m == wire.InfiniteMetric() {
		return "infinite"
	}
	return fmt.Sprint(m.Preference, "/", m.Cost)
}

func (name Names) groupSets(sets []wire.GroupSet) string {
	var b strings.Builder
	for _, set := range sets {
		list := func(action string, sources []wire.Source) {
			for _, s := range sources {
				source, group, tree := name(s.Addr), name(set.Group.Prefix.Addr()), ""
				switch {
				case s.Wildcard && !set.Group.Prefix.IsSingleIP():
					source, group, tree = "*", "*", ","+source
				case s.Wildcard:
					source = "*"
				case s.RPT:
					tree = ",rpt"
				}
				fmt.Fprintf(&b, " %s(%s,%s%s)", action, source, group, tree)
			}
		}
		list("Join", set.Joins)
		list("Prune", set.Prunes)
	}
	return b.String()
}

func (name Names) membership(msg gmp.Message) string {
	if d, ok := msg.(*gmp.Discovery); ok {
		return d.Kind.String()
	}
	if q, ok := msg.(*gmp.Query); ok {
		if !q.Group.IsValid() {
			return "query"
		}
		return "query " + name.list(q.Group, q.Sources)
	}
	words := []string{"report"}
	for _, r := range msg.(*gmp.Report).Records {
		words = append(words, fmt.Sprintf("%v(%s)", r.Type, name.list(r.Group, r.Sources)))
	}
	return strings.Join(words, " ")
}

func (name Names) list(group netip.Addr, sources []netip.Addr) string {
	words := []string{name(group)}
	for _, s := range sources {
		words = append(words, name(s))
	}
	return strings.Join(words, ",")
}
