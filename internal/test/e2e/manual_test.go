package e2e

import (
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
)

// A chapter is what a page of the manual says of its worked network.
type chapter struct {
	files    map[string]string // by router
	newRange string            // replaces that of every file
	commands []example
}

// An example is a command at a router's prompt, and what it prints.
type example struct{ router, line, output string }

func readChapter(t *testing.T, name string) chapter {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(testenv.Module(), "docs", name+".md"))
	check(t, err)
	c := chapter{files: map[string]string{}}
	for _, m := range regexp.MustCompile("(?s)```toml\n# (r\\d|every router)\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		if m[1] == "every router" {
			c.newRange = m[2]
		} else {
			c.files[m[1]] = m[2]
		}
	}
	for _, block := range regexp.MustCompile("(?s)```console\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		for line := range strings.Lines(block[1]) {
			if router, command, isPrompt := strings.Cut(line, "$ "); isPrompt {
				c.commands = append(c.commands, example{router: router, line: strings.TrimSpace(command)})
			} else {
				c.commands[len(c.commands)-1].output += line
			}
		}
	}
	return c
}

// timeless leaves out of a table its spacing, its times and its counts.
func timeless(table string) string {
	words := strings.Fields(table)
	for i, word := range words {
		if strings.Trim(word, "0123456789:") == "" {
			words[i] = "0"
		}
	}
	return strings.Join(words, " ")
}

func TestTheManualsNetworkRunsAsEachChapterSays(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"bidir", "membership", "ssbidir", "sparse", "dense", "ump"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l, base, c := labtest.Build(t, diamond()...), readChapter(t, "bidir"), readChapter(t, name)
			for _, e := range base.commands {
				if args, ok := strings.CutPrefix(e.line, "ip "); ok {
					_, err := l.Node(e.router).Run("ip", strings.Fields(args)...)
					check(t, err)
				}
			}
			maps.Copy(base.files, c.files)
			routers := map[string]*lab.Router{}
			for router, file := range base.files {
				if c.newRange != "" {
					file, _, _ = strings.Cut(file, "[[range]]")
					file += c.newRange
				}
				routers[router] = labtest.Start(t, l.Node(router), file)
			}
			awaitNeighbors(t, inet.IPv4, routers)
			if len(lab.Show(routers["r2"], api.Elections)) > 0 {
				labtest.AwaitDF(t, inet.IPv4, l.Node("r2").Port("lan"), routers["r2"], routers["r3"])
			}

			s, filter := labtest.Sender(t, l.Node("h1"), netip.MustParseAddr("239.1.1.1")), lab.Filter{}
			if s.Size = 1464; name == "ssbidir" { // which leaves room for the UMP option
				filter.Include = []netip.Addr{s.Source}
			}
			member, err := l.Node("h2").Port("lan").Join(s.Group, filter)
			check(t, err)
			shown := 0
			for _, e := range c.commands {
				if line, ok := strings.CutPrefix(e.line, "ramify "); ok {
					var got string
					if shown++; lab.Await(line, func() bool {
						check(t, s.Send(1))
						got = ramify(t, asking(routers[e.router], line)...)
						return timeless(got) == timeless(e.output)
					}) != nil {
						t.Errorf("%s.md should have:\n%s$ %s\n%s", name, e.router, e.line, got)
					}
				}
			}
			if shown == 0 {
				t.Error("the chapter shows nothing")
			}
			labtest.ExactlyOnce(t, s, member)
		})
	}
}
