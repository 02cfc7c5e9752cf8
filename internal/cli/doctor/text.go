package doctor

import (
	"cmp"
	"fmt"
	"io"
	"strings"
)

// WriteText prints findings for an 80-column terminal. A fix is never folded, so
// that it can be pasted.
func WriteText(w io.Writer, findings []Finding) error {
	const (
		columns = "  %-7s  %-10s  %s\n"
		room    = 80 - 23
	)
	var text strings.Builder
	count := map[Level]int{}
	for i, f := range findings {
		if i == 0 || f.Interface != findings[i-1].Interface {
			fmt.Fprintln(&text, cmp.Or(f.Interface, "This machine"))
		}
		level, check := f.Level, f.Check
		for _, line := range fold(f.Message, room) {
			fmt.Fprintf(&text, columns, level, check, line)
			level, check = "", ""
		}
		if f.Fix != "" {
			fmt.Fprintf(&text, columns, "", "  to mend:", f.Fix)
		}
		count[f.Level]++
	}
	fmt.Fprintf(&text, "\n%s, %s.\n", plural(count[Error], "error"), plural(count[Warning], "warning"))
	_, err := io.WriteString(w, text.String())
	return err
}

func fold(text string, width int) (lines []string) {
	for word := range strings.FieldsSeq(text) {
		if last := len(lines) - 1; last >= 0 && len(lines[last])+1+len(word) <= width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}
