package sim

import (
	"flag"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/rogpeppe/go-internal/txtar"

	"ramify/internal/packet/inet"
	"ramify/pim"
)

var update = flag.Bool("update", false, "rewrite the transcripts in testdata")

// TestScripts runs the scenarios in testdata, whose README has the language.
// Both families must give the one transcript.
func TestScripts(t *testing.T) {
	paths, _ := filepath.Glob("testdata/*.txtar")
	if len(paths) == 0 {
		t.Fatal("testdata has no scenarios")
	}
	for _, path := range paths {
		for family := range inet.Family(inet.Families) {
			t.Run(strings.TrimSuffix(filepath.Base(path), ".txtar")+"/"+family.String(), func(t *testing.T) {
				a, err := txtar.ParseFile(path)
				if err != nil || len(a.Files) != 2 || a.Files[0].Name != "script" || a.Files[1].Name != "transcript" {
					t.Fatalf("%s must hold a script and a transcript (error: %v)", path, err)
				}
				got := play(t, New(family, 1), string(a.Files[0].Data))
				if *update && family == inet.IPv4 && !t.Failed() {
					a.Files[1].Data = []byte(got)
					if err := os.WriteFile(path, txtar.Format(a), 0o644); err != nil {
						t.Fatal(err)
					}
				}
				if diff := cmp.Diff(string(a.Files[1].Data), got); diff != "" {
					t.Errorf("transcript (-want +got); -update rewrites it:\n%s", diff)
				}
			})
		}
	}
}

// A script is a scenario in progress.
type script struct {
	*Network
	t          *testing.T
	line       string // the current one
	transcript strings.Builder

	rpas    map[string]netip.Addr
	groups  map[netip.Addr]string
	traced  []string // kinds of message, and segments
	dropped []string // each "router segment kind"
	checks  int
}

func play(t *testing.T, n *Network, text string) string {
	t.Helper()
	s := &script{Network: n, t: t, rpas: map[string]netip.Addr{}, groups: map[netip.Addr]string{}}
	s.Observe, s.Drop = s.observe, s.drops
	for line := range strings.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		if words := strings.Fields(line); len(words) > 0 {
			s.line = strings.Join(words, " ")
			s.do(words)
		}
	}
	if s.checks == 0 {
		t.Error("the script expects nothing, so -update could hide any fault")
	}
	return s.transcript.String()
}

// do runs the command whose syntax the words have.
func (s *script) do(words []string) {
	for _, c := range slices.Concat(setUp, actions, expectations) {
		if args, ok := c.match(words); ok {
			if words[0] == "expect" {
				s.checks++
			} else if s.Now() > 0 || words[0] == "start" {
				s.transcript.WriteString("> " + s.line + "\n")
			}
			c.run(s, args)
			return
		}
	}
	s.fatalf("no command has this form")
}

// A command's syntax has keywords in lower case and arguments in upper case. An
// argument that ends in "..." takes the rest of the line.
type command struct {
	syntax string
	run    func(s *script, args []string)
}

func (c command) match(words []string) (args []string, ok bool) {
	parts := strings.Fields(c.syntax)
	for i, part := range parts {
		switch {
		case strings.HasSuffix(part, "..."):
			return append(args, words[i:]...), true
		case i == len(words):
			return nil, false
		case part == strings.ToUpper(part):
			args = append(args, words[i])
		case part != words[i]:
			return nil, false
		}
	}
	return args, len(words) == len(parts)
}

func TestREADMEHasEveryCommand(t *testing.T) {
	readme := string(must(os.ReadFile("testdata/README.md")))
	for _, c := range slices.Concat(setUp, actions, expectations) {
		if !strings.Contains(readme, "`"+c.syntax+"`") {
			t.Errorf("testdata/README.md lacks `%s`", c.syntax)
		}
	}
}

func (s *script) fatalf(format string, args ...any) {
	s.t.Fatalf("%s: %s", s.line, fmt.Sprintf(format, args...))
}

func (s *script) expect(got, want string) {
	if got != want {
		s.t.Errorf("at %v, %s: got %s", s.Now(), s.line, got)
	}
}

// Arguments.

func find[T any](s *script, all []T, name string, nameOf func(T) string) T {
	i := slices.IndexFunc(all, func(v T) bool { return nameOf(v) == name })
	if i < 0 {
		s.fatalf("%s is unknown", name)
	}
	return all[i]
}

func (s *script) router(name string) *Router {
	return find(s, s.Routers, name, func(r *Router) string { return r.Name })
}

func (s *script) host(name string) *Host {
	return find(s, s.Hosts, name, func(h *Host) string { return h.Name })
}

func (s *script) sources(hosts []string) (addrs []netip.Addr) {
	for _, name := range hosts {
		addrs = append(addrs, s.host(name).Addr)
	}
	return addrs
}

func (s *script) segment(name string) *Segment {
	return find(s, s.Segments, name, func(s *Segment) string { return s.Name })
}

func (s *script) port(router, segment string) *Port {
	return find(s, s.router(router).Ports, segment, func(p *Port) string { return p.Segment.Name })
}

func (s *script) number(word string) int {
	n, err := strconv.Atoi(word)
	if err != nil {
		s.fatalf("%v", err)
	}
	return n
}

func (s *script) duration(word string) time.Duration {
	d, err := time.ParseDuration(word)
	if err != nil {
		s.fatalf("%v", err)
	}
	return d
}

// group reads "A1", the first group of range A.
func (s *script) group(word string) netip.Addr {
	g := s.Group(block(word), s.number(word[1:]))
	s.groups[g] = word
	return g
}

func block(word string) int { return int(word[0] - 'A') }

// The transcript.

func (s *script) names(on *Segment) Names {
	return func(a netip.Addr) string {
		if group, ok := s.groups[a]; ok {
			return group
		}
		if owner := on.Owner(a); owner != a.String() {
			return owner
		}
		if i := slices.IndexFunc(s.Hosts, func(h *Host) bool { return h.Addr == a }); i >= 0 {
			return s.Hosts[i].Name
		}
		for _, name := range slices.Sorted(maps.Keys(s.rpas)) {
			if s.rpas[name] == a {
				return name
			}
		}
		return a.String()
	}
}

func (s *script) describe(on *Segment, p pim.Packet) (kind, line string) {
	line = s.names(on).Describe(p)
	kind, _, _ = strings.Cut(line, " ")
	return kind, line
}

func (s *script) drops(from string, on *Segment, p pim.Packet) bool {
	kind, _ := s.describe(on, p)
	return slices.Contains(s.dropped, from+" "+on.Name+" "+kind)
}

func (s *script) observe(from string, on *Segment, p pim.Packet) {
	kind, line := s.describe(on, p)
	if !slices.Contains(s.traced, on.Name) || !slices.Contains(s.traced, kind) {
		return
	}
	if s.drops(from, on, p) {
		line += " (lost)"
	}
	fmt.Fprintf(&s.transcript, "%8.3f  %s  %s: %s\n", s.Now().Seconds(), on.Name, from, line)
}
