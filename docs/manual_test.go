package docs

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// manual returns the pages that are for operators.
func manual() []string {
	pages, _ := filepath.Glob("*.md")
	return append(pages, "../README.md")
}

func TestTheManualIsShortAndNamesNoTest(t *testing.T) {
	const mostWords = 23_000 // as wc counts them
	words := 0
	for _, page := range manual() {
		text := readPage(t, page)
		if words += len(strings.Fields(text)); mention.MatchString(text) {
			t.Errorf("%s names %s", page, mention.FindString(text))
		}
	}
	if words > mostWords {
		t.Errorf("the manual has %d words, and may have %d", words, mostWords)
	}
}

func TestEveryLinkLeadsSomewhere(t *testing.T) {
	link, heading := regexp.MustCompile(`\]\(([\w./-]*)(?:#([\w-]+))?\)`), regexp.MustCompile(`(?m)^#+ (.*)`)
	anchor := func(title string) string {
		return strings.ReplaceAll(regexp.MustCompile(`[^\w -]`).ReplaceAllString(strings.ToLower(title), ""), " ", "-")
	}
	others, _ := filepath.Glob("dev/*.md")
	for _, page := range append(manual(), others...) {
		for _, m := range link.FindAllStringSubmatch(readPage(t, page), -1) {
			target := page
			if m[1] != "" {
				target = filepath.Join(filepath.Dir(page), m[1])
			}
			text, err := os.ReadFile(target)
			found := err == nil && m[2] == ""
			for _, h := range heading.FindAllStringSubmatch(string(text), -1) {
				found = found || anchor(h[1]) == m[2]
			}
			if !found {
				t.Errorf("%s: %s leads nowhere", page, m[0][1:])
			}
		}
	}
}
