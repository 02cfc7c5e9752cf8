package e2e

import (
	"errors"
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

func withRange(file, newRange string) string {
	interfaces, _, _ := strings.Cut(file, "[[range]]")
	return interfaces + newRange
}

func runIP(t *testing.T, l *lab.Lab, e example) {
	t.Helper()
	if args, ok := strings.CutPrefix(e.line, "ip "); ok {
		_, err := l.Node(e.router).Run("ip", strings.Fields(args)...)
		check(t, err)
	}
}

// startWorkedNetwork runs the network of the BIDIR chapter, with another chapter's changes.
func startWorkedNetwork(t *testing.T, c chapter) (l *lab.Lab, routers map[string]*lab.Router, files map[string]string) {
	t.Helper()
	l, routers = labtest.Build(t, diamond()...), map[string]*lab.Router{}
	base := readChapter(t, "bidir")
	for _, e := range base.commands {
		runIP(t, l, e)
	}
	maps.Copy(base.files, c.files)
	for router, file := range base.files {
		if c.newRange != "" {
			file = withRange(file, c.newRange)
		}
		routers[router] = labtest.Start(t, l.Node(router), file)
	}
	awaitNeighbors(t, inet.IPv4, routers)
	if len(lab.Show(routers["r2"], api.Elections)) > 0 {
		labtest.AwaitDF(t, inet.IPv4, l.Node("r2").Port("lan"), routers["r2"], routers["r3"])
	}
	return l, routers, base.files
}

// awaitOutput repeats an example of `ramify` until it prints what the manual has.
func awaitOutput(t *testing.T, r *lab.Router, e example, meanwhile func()) {
	t.Helper()
	var got string
	if lab.Await(e.line, func() bool {
		meanwhile()
		got = ramify(t, asking(r, strings.TrimPrefix(e.line, "ramify "))...)
		return timeless(got) == timeless(e.output)
	}) != nil {
		t.Errorf("the manual should have:\n%s$ %s\n%s", e.router, e.line, got)
	}
}

func TestTheManualsProcedures(t *testing.T) {
	t.Parallel()
	c := readChapter(t, "failover")
	l, routers, files := startWorkedNetwork(t, chapter{})
	s := labtest.Sender(t, l.Node("h1"), netip.MustParseAddr("239.1.1.1"))
	s.Size = 1472
	member := labtest.Join(t, l.Node("h2"), s.Group)
	labtest.ExactlyOnce(t, s, member)
	ran := map[string]int{}
	for _, e := range c.commands {
		switch r := routers[e.router]; {
		case e.line == "systemctl restart ramify":
			labtest.ExactlyOnce(t, s, member)
			first, stop := s.Sent(), s.Stream(streamPeriod)
			check(t, errors.Join(r.Stop(), r.Restart()))
			labtest.AwaitDF(t, inet.IPv4, l.Node("r3").Port("lan"), routers["r2"], routers["r3"])
			stop()
			end := s.Sent()
			labtest.ExactlyOnce(t, s, member)
			if got := member.FinalTally(s, first, end); got.Lost+got.Doubled > 0 {
				t.Errorf("over the restart: %v", got)
			}
		case e.line == "ramify reload":
			check(t, r.Reload(withRange(files[e.router], c.newRange)))
		case strings.HasPrefix(e.line, "ramify "):
			awaitOutput(t, r, e, func() {})
			labtest.ExactlyOnce(t, s, member)
		default:
			runIP(t, l, e)
		}
		ran[e.line]++
	}
	if ran["systemctl restart ramify"] != 1 || ran["ramify reload"] != len(routers) {
		t.Errorf("the chapter's steps are %v", ran)
	}
}

func TestTheManualsNetworkRunsAsEachChapterSays(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"bidir", "membership", "ssbidir", "sparse", "dense", "ump"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := readChapter(t, name)
			l, routers, _ := startWorkedNetwork(t, c)
			s, filter := labtest.Sender(t, l.Node("h1"), netip.MustParseAddr("239.1.1.1")), lab.Filter{}
			if s.Size = 1464; name == "ssbidir" { // which leaves room for the UMP option
				filter.Include = []netip.Addr{s.Source}
			}
			member, err := l.Node("h2").Port("lan").Join(s.Group, filter)
			check(t, err)
			shown := 0
			for _, e := range c.commands {
				if strings.HasPrefix(e.line, "ramify ") {
					awaitOutput(t, routers[e.router], e, func() { check(t, s.Send(1)) })
					shown++
				}
			}
			if shown == 0 {
				t.Error("the chapter shows nothing")
			}
			labtest.ExactlyOnce(t, s, member)
		})
	}
}
