// Package show prints a router's views as aligned tables, for people. Programs
// read the JSON instead, so a table may change.
package show

import (
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"ramify/pim/status"
)

// SI prints a rate to three digits, in five characters at most.
func SI(n float64) string {
	prefixes := []string{"", "k", "M", "G", "T"}
	for ; n >= 999.5 && len(prefixes) > 1; prefixes = prefixes[1:] {
		n /= 1000
	}
	if n < 1 {
		n = math.Round(n*100) / 100
	}
	return strconv.FormatFloat(n, 'g', 3, 64) + prefixes[0]
}

func addr(a netip.Addr) string {
	if !a.IsValid() {
		return ""
	}
	return a.String()
}

func groups(p netip.Prefix) string {
	if p.IsSingleIP() {
		return p.Addr().String()
	}
	return p.String()
}

func addrs(list []netip.Addr) string {
	names := make([]string, len(list))
	for i, a := range list {
		names[i] = a.String()
	}
	return strings.Join(names, ",")
}

func count(n uint64) string { return strconv.FormatUint(n, 10) }

// nonzero leaves a zero out.
func nonzero(n int) string {
	if n == 0 {
		return ""
	}
	return strconv.Itoa(n)
}

// when returns a word if it applies.
func when(applies bool, word string) string {
	if applies {
		return word
	}
	return ""
}

// words joins those that are not empty.
func words(list ...string) string { return strings.Join(strings.Fields(strings.Join(list, " ")), ",") }

// clock prints a duration in eight characters at most.
func clock(s status.Seconds) string {
	const day = 24 * time.Hour
	switch d := time.Duration(s) * time.Second; {
	case s == status.Never:
		return "never"
	case d >= day:
		return fmt.Sprintf("%dd%02dh", d/day, d%day/time.Hour)
	default:
		return time.Time{}.Add(d).Format(time.TimeOnly)
	}
}

func metric(m *status.Metric) string {
	if m == nil {
		return "infinite"
	}
	return fmt.Sprintf("%d/%d", m.Preference, m.Cost)
}
