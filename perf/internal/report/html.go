package report

import (
	_ "embed" // the page
	"fmt"
	"html/template"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"ramify/perf/internal/result"
	"ramify/perf/internal/unit"
)

//go:embed page.html
var pageSource string

func parsePage() (*template.Template, error) {
	return template.New("page").Funcs(template.FuncMap{
		"px": func(x float64) string { return strconv.FormatFloat(x, 'f', 1, 64) },
		"mood": func(cell string) string {
			switch result.Verdict(cell) {
			case result.Met, result.Faster:
				return "good"
			case result.Missed, result.Slower:
				return "bad"
			default:
				return ""
			}
		},
	}).Parse(pageSource)
}

// A tile is a headline figure.
type tile struct{ Link, Figure, Caption string }

// A document is what the template shows.
type document struct {
	Title, Subject, Heading, Where string
	Started                        time.Time
	Tiles                          []tile
	Sections                       []section
	Facts                          [][2]string
	Config                         string
}

func (p document) write(w io.Writer) error {
	t, err := parsePage()
	if err != nil {
		return err
	}
	return t.Execute(w, p)
}

// HTML writes the report.
func HTML(w io.Writer, r *result.Result) error {
	// A reader wants the judgements first.
	all, m := sections(r), r.Machine
	slices.SortStableFunc(all, func(a, b section) int { return slices.Index(Closing, b.ID) - slices.Index(Closing, a.ID) })
	where := fmt.Sprintf(" · %s, %d CPUs · Linux %s", m.CPU, m.CPUs, m.Kernel)
	return document{"Multicast benchmark", r.Setup.Device, Heading(r), where, r.Started, tiles(r), all, facts(r), r.Setup.Config}.write(w)
}

func tiles(r *result.Result) (all []tile) {
	if len(r.Throughput) > 0 {
		t := r.Throughput[0]
		all = append(all, tile{"throughput", pps(t.Best.Forwarded()), fmt.Sprintf("of %v copies, without loss", t.Label())})
	}
	if len(r.Latency) > 0 {
		all = append(all, tile{"latency", r.Latency[0].All.P50.String(), "median latency at " + pps(r.Latency[0].Intended)})
	}
	if len(r.Join) > 0 {
		all = append(all, tile{"join", r.Join[0].All.P50.String(), "median join delay"})
	}
	if c := r.Capacity; c != nil && len(c.Steps) > 0 {
		all = append(all, tile{"capacity", unit.Count(max(c.Groups, c.Steps[len(c.Steps)-1].Forwarded)), "groups forwarded" + when(!c.Reached, ", at least")})
	}
	return all
}

func facts(r *result.Result) [][2]string {
	m, s := r.Machine, r.Setup
	all := [][2]string{
		{"Command", r.Command},
		{"Tester", fmt.Sprintf("%s, %d CPUs, Linux %s", m.CPU, m.CPUs, m.Kernel)},
		{"Build", strings.TrimSpace(m.Go + " " + m.Revision)},
		{"Links", when(!s.Outside, "veth pairs between two network namespaces. The kernel copies every packet there, which a NIC in zero-copy mode does not.")},
		{"Ports", strings.Join(s.Ports, ", ")},
		{"Cores", cores(s)},
		{"Trials", fmt.Sprintf("%g s each. %s", s.TrialSeconds, when(s.TrialSeconds < 30, "RFC 3918 asks for at least 30 s, and longer trials meet more of the rare stalls."))},
		{"Frames", "Sizes count the frame check sequence. Line rates add 20 bytes of preamble and gap. Latency is store-and-forward."},
		{"Run time", fmt.Sprintf("%.0f s", r.Seconds)},
	}
	return slices.DeleteFunc(all, func(fact [2]string) bool { return fact[1] == "" })
}
