// Man5 makes the page ramify.toml(5) of the manual's configuration chapter, and
// of the sections in which other chapters describe a table.
//
//	man5 VERSION DOCS >ramify.toml.5
package main

import (
	"fmt"
	"io/fs"
	"log"
	"os"
	"regexp"
	"strings"

	"github.com/cpuguy83/go-md2man/v2/md2man"

	"ramify/internal/cli/manual"
)

const (
	// The first heading becomes a title, which gives way to ours.
	opening = "# title\n\n# NAME\n\nramify.toml - the configuration of the Ramify multicast router\n\n" +
		"# SYNOPSIS\n\n**/etc/ramify/ramify.toml**\n\n# DESCRIPTION\n"
	closing = "\n# SEE ALSO\n\n**ramify**(8), **ramify-check**(8), **ramify-run**(8)\n\n" +
		"The pages and files that are named here are in **/usr/share/doc/ramify**.\n"
)

var (
	heading = regexp.MustCompile(`(?m)^##+ `)
	table   = regexp.MustCompile(`(?m)(^\|.*\n)+`)
	outside = regexp.MustCompile(`\[([^\]]+)\]\((?:#|https?:)[^)]*\)`)
	page    = regexp.MustCompile(`\[([^\]]+)\]\(([\w-]+\.md)[^)]*\)`)
	file    = regexp.MustCompile(`\[([^\]]+)\]\([\w-]+\.toml\)`)
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: man5 VERSION DOCS")
	}
	text, err := gather(os.DirFS(os.Args[2]))
	if err != nil {
		log.Fatal(err)
	}
	text = file.ReplaceAllString(page.ReplaceAllString(outside.ReplaceAllString(text, "$1"), "$1 ($2)"), "$1")
	text = table.ReplaceAllStringFunc(text, definitions)
	_, sections, _ := strings.Cut(string(md2man.Render([]byte(opening+text+closing))), ".SH")
	if _, err := fmt.Print(manual.Title("ramify.toml", 5, os.Args[1]), ".SH", sections); err != nil {
		log.Fatal(err)
	}
}

// gather returns the page's Markdown, without a title.
func gather(docs fs.FS) (string, error) {
	const chapter = "configuration.md"
	whole, err := fs.ReadFile(docs, chapter)
	if err != nil {
		return "", err
	}
	_, text, _ := strings.Cut(string(whole), "\n")
	names, _ := fs.Glob(docs, "*.md") // the pattern is sound
	for _, name := range names {
		other, err := fs.ReadFile(docs, name)
		if err != nil {
			return "", err
		}
		for _, section := range heading.Split(string(other), -1) {
			if name != chapter && strings.HasPrefix(section, "`[") {
				text += fmt.Sprintf("\n## %s\nThere is more in %s.\n", section, name)
			}
		}
	}
	return text, nil
}

// definitions rewrites a table, which a terminal has no room for, as a list of
// its first column's terms. The last column leads and the others follow by name.
func definitions(table string) string {
	var rows [][]string
	for line := range strings.Lines(table) {
		rows = append(rows, strings.Split(strings.Trim(strings.TrimSpace(line), "|"), "|"))
	}
	var list strings.Builder
	headings, last := rows[0], len(rows[0])-1
	for _, row := range rows[2:] {
		var facts []string
		if meaning := strings.TrimSpace(row[last]); meaning != "" {
			facts = append(facts, meaning)
		}
		for i := 1; i < last; i++ {
			if cell := strings.TrimSpace(row[i]); cell != "" {
				facts = append(facts, strings.TrimSpace(headings[i])+": "+cell)
			}
		}
		fmt.Fprintf(&list, "%s\n: %s.\n\n", strings.TrimSpace(row[0]), strings.Join(facts, ". "))
	}
	return list.String()
}
