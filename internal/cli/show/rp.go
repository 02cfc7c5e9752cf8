package show

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"

	"ramify/internal/table"
	"ramify/pim/status"
)

// Ranges prints each mapping of groups, with the way to its RP.
func Ranges(w io.Writer, rows []status.Range) error {
	t := table.New(w, "GROUPS", "MODE", "RP", "ORIGIN", "PRIORITY", "EXPIRES", "UNUSED", "RPF", "GATEWAY", "METRIC")
	scopes := ssmScopes(rows)
	for _, r := range rows {
		name := groups(r.Groups)
		if isSSMScope(r) {
			if r.Groups != scopes[0] {
				continue
			}
			name = "ff3x::/32"
		}
		t.Row(name, r.Mode, addr(r.RP), origin(r), optional(r.Priority), when(r.From.IsValid(), clock(r.Expires)), r.Unused,
			r.Path.Interface, addr(r.Path.Gateway), when(r.RP.IsValid(), metric(r.Path.Metric)))
	}
	notes := unreachable(rows)
	const routableScopes = 13
	if len(scopes) > 0 && len(scopes) < routableScopes {
		notes = append(notes, "ff3x::/32 stands for the scopes that no static range covers")
	}
	if err := t.Close(notes...); err != nil {
		return err
	}
	return rpTrees(w, rows)
}

func isSSMScope(r status.Range) bool { return r.Origin == "default" && r.Groups.Addr().Is6() }

func ssmScopes(rows []status.Range) (scopes []netip.Prefix) {
	for _, r := range rows {
		if isSSMScope(r) {
			scopes = append(scopes, r.Groups)
		}
	}
	return scopes
}

func origin(r status.Range) string { return words(r.Origin, when(r.Override, "override")) }

func optional[T uint8 | uint32](n *T) string {
	if n == nil {
		return ""
	}
	return count(uint64(*n))
}

func unreachable(rows []status.Range) (notes []string) {
	for _, r := range rows {
		if note := fmt.Sprintf("%v is unreachable: %s", r.RP, r.Path.Problem); r.Path.Problem != "" && !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
	}
	return notes
}

// Choices prints the mappings that cover a group, and why all but one lost.
func Choices(w io.Writer, rows []status.Choice) error {
	t := table.New(w, "GROUPS", "MODE", "RP", "ORIGIN", "FROM", "PRIORITY", "HASH", "EXPIRES", "UNUSED")
	var notes []string
	for _, c := range rows {
		for _, r := range c.Ranges {
			t.Row(groups(r.Groups), r.Mode, addr(r.RP), origin(r), addr(r.From), optional(r.Priority), optional(r.Hash),
				when(r.From.IsValid(), clock(r.Expires)), r.Unused)
		}
		if c.Problem != "" {
			notes = append(notes, fmt.Sprintf("%v is not routed: %s", c.Group, c.Problem))
			continue
		}
		notes = append(notes, fmt.Sprintf("%v is %s%s: %s", c.Group, c.Mode, when(c.RP.IsValid(), " with the RP "+addr(c.RP)), reason(c)))
		notes = append(notes, unreachable(c.Ranges[:1])...)
	}
	return t.Close(notes...)
}

// reason says what put the best range ahead of the next.
func reason(c status.Choice) string {
	switch {
	case c.Ranges[0].Origin == "embedded":
		return "the group's address names it"
	case len(c.Ranges) == 1:
		return "one range covers it"
	}
	return cmp.Or(map[string]string{
		"ssm-or-dense":   "such groups take no learned RP",
		"overridden":     "a static range overrides those that are learned",
		"shorter-range":  "the longest range wins",
		"not-bidir":      "BIDIR wins among ranges of one length",
		"worse-origin":   "a BSR wins over Auto-RP, and both over a static range of the same length",
		"negated":        "a negative prefix wins over a positive one",
		"worse-priority": "the lowest priority wins",
		"lower-hash":     "the highest hash wins",
		"lower-address":  "the highest address wins a tie",
		"repeated":       "the mapping agents agree",
	}[c.Ranges[1].Unused], c.Ranges[1].Unused)
}

// Zones prints the BSR of each zone, and then the candidate RPs if there are any.
func Zones(w io.Writer, rows []status.Zone) error {
	t := table.New(w, "ZONE", "STATE", "BSR", "PRIORITY", "HASH-MASK", "UPTIME", "TIMER", "RPF", "GATEWAY")
	var notes []string
	for _, z := range rows {
		var bsr, priority, mask string
		if b := z.BSR; b != nil {
			bsr, priority, mask = addr(b.Address), optional(&b.Priority), optional(&b.HashMask)
		}
		t.Row(zone(z), z.State, bsr, priority, mask, when(z.BSR != nil, clock(z.Uptime)), when(z.Timer > 0, clock(z.Timer)),
			z.Path.Interface, addr(z.Path.Gateway))
		for _, note := range slices.Concat(election(z), z.Problems) {
			notes = append(notes, zone(z)+": "+note)
		}
	}
	if len(rows) == 0 {
		notes = append(notes, "this router does not listen to a BSR")
	}
	if err := t.Close(notes...); err != nil {
		return err
	}
	return candidateRPs(w, rows)
}

func zone(z status.Zone) string {
	if z.Zone.IsValid() {
		return z.Zone.String()
	}
	return strings.ToLower(z.Family)
}

// election says how this router's own candidacy fares.
func election(z status.Zone) []string {
	c := z.Candidate
	if c == nil {
		return nil
	}
	outcome := "waits for better candidates to speak"
	switch {
	case z.BSR == nil:
	case z.BSR.Address == c.Address:
		outcome = "has heard of no better one"
	case z.BSR.Priority > c.Priority:
		outcome = "loses to a higher priority"
	default:
		outcome = "loses to a higher address"
	}
	return []string{fmt.Sprintf("this router stands as %v with priority %d, and %s", c.Address, c.Priority, outcome)}
}

func candidateRPs(w io.Writer, rows []status.Zone) error {
	if !slices.ContainsFunc(rows, func(z status.Zone) bool { return len(z.Advertised)+len(z.Received) > 0 }) {
		return nil
	}
	_, _ = io.WriteString(w, "\n") // the table's write fails too
	t := table.New(w, "ZONE", "CANDIDATE-RP", "GROUPS", "MODE", "PRIORITY", "HOW", "TIMER")
	for _, z := range rows {
		list := func(how string, rps []status.CandidateRP) {
			for _, c := range rps {
				t.Row(zone(z), addr(c.RP), groups(c.Groups), c.Mode, optional(&c.Priority), how, when(c.Timer > 0, clock(c.Timer)))
			}
		}
		list("advertised", z.Advertised)
		list("received", z.Received)
	}
	return t.Close()
}
