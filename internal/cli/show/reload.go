package show

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"ramify/internal/router/api"
)

// Changes prints the difference that a reload has applied, or would.
func Changes(w io.Writer, r api.Reloaded, applied bool) error {
	var text strings.Builder
	for i, c := range r.Changes {
		switch {
		case c.Key == "":
			sign := map[string]string{"add": "+", "remove": "-"}[c.Action]
			fmt.Fprintf(&text, "%s %s%s\n", sign, c.Table, when(c.Old+c.New != "", ", "+c.Old+c.New))
			continue
		case i == 0 || r.Changes[i-1].Table != c.Table:
			fmt.Fprintf(&text, "~ %s\n", c.Table)
		}
		fmt.Fprintf(&text, "    %s: %s -> %s\n", c.Key, cmp.Or(c.Old, "default"), cmp.Or(c.New, "default"))
	}
	for _, warning := range r.Warnings {
		fmt.Fprintln(&text, warning)
	}
	switch {
	case len(r.Changes) == 0:
		fmt.Fprintf(&text, "%s is the same as the running configuration.\n", r.File)
	case applied:
		fmt.Fprintf(&text, "Applied %s.\n", r.File)
	default:
		fmt.Fprintf(&text, "Nothing is applied; `ramify reload` applies %s.\n", r.File)
	}
	_, err := io.WriteString(w, text.String())
	return err
}
