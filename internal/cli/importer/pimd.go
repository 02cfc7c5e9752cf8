package importer

import (
	"cmp"
	"slices"
	"strings"
)

// readPimd takes the words of pimd 2 and 3.
func readPimd(c *conversion) {
	c.notes = []string{"pimd serves every interface that it is not told to leave. Add an [[interface]] for each that is missing here."}
	var candidate *table
	var forAll []line
	c.each(func() string {
		w := words(slices.Clone(c.now.words))
		w[0] = strings.ReplaceAll(w[0], "_", "-")
		address := w.after(w[0])
		switch w[0] {
		case "phyint":
			return c.pimdInterface(w)
		case "rp-address":
			c.ranged("", cmp.Or(pimdPrefix(w[min(2, len(w)):]), "224.0.0.0/4"), "sparse").set("rp", address)
		case "bsr-candidate", "cand-bootstrap-router", "rp-candidate", "cand-rp":
			if !isAddress(address) {
				return "Ramify needs the candidate's address; add a [[candidate_bsr]] or [[candidate_rp]]"
			}
			if !strings.Contains(w[0], "rp") {
				c.table("[[candidate_bsr]]").set("address", address).set("priority", w.after("priority"))
			} else if candidate = c.table("[[candidate_rp]]").set("address", address).set("mode", "sparse").set("priority", w.after("priority")); w.after("time", "interval") != "" {
				c.table("[bsr]").set("advertise_interval", w.after("time", "interval"))
			}
		case "group-prefix":
			if candidate == nil {
				return "no candidate RP before it was carried over"
			}
			candidate.add("groups", pimdPrefix(w[1:]))
		case "spt-threshold":
			return c.pimdThreshold(w)
		case "hello-interval", "igmp-query-interval":
			forAll = append(forAll, c.now)
		case "default-route-distance", "default-route-metric", "default-source-preference", "default-source-metric":
			return "Ramify takes metrics from the kernel's routes; see [preference]"
		default:
			_, needless := w.match("no phyint")
			return when(!needless, unknown)
		}
		return ""
	})
	for _, c.now = range forAll {
		for _, t := range c.all("[[interface]]") {
			t.set(strings.ReplaceAll(strings.TrimPrefix(c.now.words[0], "igmp-"), "-", "_"), words(c.now.words).after(c.now.words[0]))
		}
		if len(c.all("[[interface]]")) == 0 {
			c.omitted[c.now.number] = "it is a key of each [[interface]], and the file names none"
		}
	}
	if c.now = (line{}); candidate != nil && !candidate.has("groups") {
		candidate.add("groups", "224.0.0.0/4")
	}
	if !c.table("[[range]]", "", "232.0.0.0/8").has("mode") {
		c.ranged("", "232.0.0.0/8", "ssm")
	}
}

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

// pimdPrefix reads "P/N" or "P masklen N" from the start of some words.
func pimdPrefix(w words) string {
	switch {
	case len(w) == 0 || w[0] == "priority":
		return ""
	case len(w) > 2 && w[1] == "masklen":
		return masked(w[0] + "/" + w[2])
	case !strings.Contains(w[0], "/"):
		return masked(w[0] + "/16") // pimd's default
	}
	return masked(w[0])
}

func (c *conversion) pimdInterface(w words) string {
	name := w.after("phyint")
	switch {
	case slices.Contains(w, "disable"):
		return ""
	case name == "" || isAddress(name):
		return "Ramify needs the interface's name"
	}
	t, left := c.iface(name), []string(nil)
	for i := 2; i < len(w); i++ {
		switch option, value := w[i], w[i:].after(w[i]); option {
		case "igmpv2", "igmpv3":
			t.set("igmp_version", option[len("igmpv"):])
		case "dr-priority":
			t.set("dr_priority", value)
		case "ttl-threshold", "threshold":
			t.set("ttl_threshold", value)
		case "scoped":
			t.add("boundary", pimdPrefix(w[i+1:]))
		case "enable", "masklen":
		default:
			if option[0] > '9' { // not the value of another
				left = append(left, option)
			}
		}
	}
	return when(left != nil, "the interface is carried over, but not its "+strings.Join(left, " and "))
}

func (c *conversion) pimdThreshold(w words) string {
	switch {
	case slices.Contains(w, "infinity"):
		c.table("[sparse]").set("switchover", "never")
	case w.after("rate", "packets") == "0":
	case w.after("rate") != "":
		c.table("[sparse]").set("switchover", w.after("rate")+"kbps")
	default:
		return "Ramify switches at a rate, not after a number of packets; see `switchover`"
	}
	return ""
}
