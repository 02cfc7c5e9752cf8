package manual

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Title returns the lines that open a page. Text is left ragged and unhyphenated,
// so that a flag or a key can be searched for.
func Title(name string, section int, release string) string {
	date := time.Now()
	if seconds, err := strconv.ParseInt(os.Getenv("SOURCE_DATE_EPOCH"), 10, 64); err == nil {
		date = time.Unix(seconds, 0)
	}
	release, _, _ = strings.Cut(release, "+") // a commit would overrun the footer
	return fmt.Sprintf(".TH %s %d %s \"Ramify %s\" \"Ramify Manual\"\n.nh\n.nr HY 0\n.ad l\n.ds AD l\n",
		strings.ToUpper(name), section, date.UTC().Format(time.DateOnly), release)
}

// A page is roff under construction. Its methods take plain text.
type page struct{ strings.Builder }

var (
	escaper = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "~", `\(ti`, "^", `\(ha`)
	code    = regexp.MustCompile("`([^`]*)`")
)

// line writes a line of text, with what is in backquotes in bold.
func (p *page) line(text string) {
	fmt.Fprintf(p, "\\&%s\n", code.ReplaceAllString(escaper.Replace(text), `\fB$1\fR`))
}

func (p *page) section(name string) { fmt.Fprintf(p, ".SH %s\n", name) }

// item writes a term with its meaning below it.
func (p *page) item(term, meaning string) {
	p.WriteString(".TP\n")
	p.line(term)
	p.line(meaning)
}

// verbatim writes lines that keep their breaks and columns.
func (p *page) verbatim(text string) {
	p.WriteString(".nf\n")
	for line := range strings.Lines(text) {
		p.line(strings.TrimSuffix(line, "\n"))
	}
	p.WriteString(".fi\n")
}

// prose writes help text. A paragraph that has an indented line is laid out already.
func (p *page) prose(text string) {
	for i, paragraph := range strings.Split(strings.TrimSpace(text), "\n\n") {
		if i > 0 {
			p.WriteString(".PP\n")
		}
		if strings.Contains(paragraph, "\n ") {
			p.verbatim(paragraph)
		} else {
			p.line(strings.ReplaceAll(paragraph, "\n", " "))
		}
	}
}
