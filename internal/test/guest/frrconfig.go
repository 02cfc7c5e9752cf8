package guest

import (
	"regexp"
	"slices"
	"strings"
)

// A statement is a line of FRR's configuration.
type statement struct {
	block string // the line that it is indented under, if any
	text  string
}

// furniture is what `show running-config` prints that nobody configured.
var furniture = regexp.MustCompile(`^(|!.*|exit.*|end|Building .*|Current .*|frr .*|hostname .*|no ip(v6)? forwarding)$`)

func statements(config string) (list []statement) {
	block := ""
	for line := range strings.Lines(config) {
		switch text := strings.Join(strings.Fields(line), " "); {
		case furniture.MatchString(text):
		case line[0] == ' ' || line[0] == '\t':
			list = append(list, statement{block, text})
		default:
			list, block = append(list, statement{"", text}), text
		}
	}
	return list
}

// withdrawals returns the lines that undo what is running and not wanted, last
// first, since FRR prints a setting after the one that it depends on.
func withdrawals(running, wanted string) string {
	var lines strings.Builder
	keep := statements(wanted)
	for _, s := range slices.Backward(statements(running)) {
		if slices.Contains(keep, s) || strings.HasPrefix(s.text, "interface ") { // only the kernel can remove one
			continue
		}
		opposite, negative := strings.CutPrefix(s.text, "no ")
		if !negative {
			opposite = "no " + s.text
		}
		if s.block != "" {
			opposite = s.block + "\n " + opposite + "\nexit"
		}
		lines.WriteString(opposite + "\n")
	}
	return lines.String()
}
