package perf

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"ramify/perf/internal/bench"
	"ramify/perf/internal/report"
	"ramify/perf/internal/result"
)

// Bench is `ramify bench`. Start from [DefaultBench].
type Bench struct {
	Tests, Peers, Cases []string
	Sizes, Matrix       []int
	Egress              int
	Group               string // the first
	Groups, MaxGroups   int
	Trial, Patience     time.Duration
	Rounds, Samples     int
	Loss                float64 // percent
	Rate, BurdenRate    string
	Frames              string // in place of Sizes, with the forms of Gen.Size too
	MaxRate             string // of the searches and the matrix

	Mode, Family, Join string
	Binary, Against    string // ramify programs
	Dataplane          []string
	Interface          []string // more lines for each of the router's interfaces
	GeneratorCPUs      []int
	RouterCPU          int  // negative for the last
	Memif              bool // the lab of RFC 3918 has that, and not veth

	// An outside device.
	In          string
	Out, Burden []string
	RP, Label   string
	XDP         string // the mode of those ports: auto, zero-copy, copy or generic

	Output   string // the results go to this with .json and .html; empty for no files
	Baseline string
	Render   string // a result to show again instead of a run
	JSON     bool
	Command  string // for the report to cite
}

// DefaultBench returns a full run, of two or three minutes.
func DefaultBench() Bench {
	return Bench{
		Cases: []string{"64x1", "64x4", "1400x8"},
		Sizes: []int{64, 128, 256, 512, 1024, 1280, 1518}, Matrix: []int{10, 100, 1000, 10000, 100000},
		Egress: 4, Groups: 10, MaxGroups: 1024000, Trial: 500 * time.Millisecond, Patience: 20 * time.Second, Rounds: 5, Samples: 50,
		Rate: "50k", BurdenRate: "100k", RouterCPU: -1, Output: "ramify-bench",
	}
}

// Run measures, shows each test as it ends, and writes the files. It fails if a
// test did, or if Ramify is slower than the baseline. A missed target is no failure.
func (b Bench) Run(ctx context.Context, out, notes io.Writer) (err error) {
	var earlier, r *result.Result
	if b.Baseline != "" {
		if earlier, err = result.Load(b.Baseline); err != nil {
			return err
		}
	}
	if err := b.checkOutput(); err != nil {
		return err
	}
	text := out
	if b.JSON {
		text = io.Discard
	}
	if b.Render == "" {
		r, err = b.measure(ctx, text, notes)
	} else if r, err = result.Load(b.Render); err == nil {
		fmt.Fprint(text, report.Heading(r), report.Text(r, bench.Tests()...))
	}
	if err != nil {
		return err
	}
	if earlier != nil {
		r.Compare(earlier)
	}
	fmt.Fprint(text, report.Text(r, report.Closing...))
	return errors.Join(b.save(r, out, notes), b.verdict(r))
}

// checkOutput finds out before a long run what would lose its result, or another's.
func (b Bench) checkOutput() error {
	if err := checkWritable(b.Output); err != nil || b.Output == "" {
		return err
	}
	baseline, _ := os.Stat(b.Baseline)
	if output, _ := os.Stat(b.Output + ".json"); b.Render == "" && os.SameFile(baseline, output) {
		return fmt.Errorf("--baseline: this run would overwrite %s; choose another --output", b.Baseline)
	}
	return nil
}

func (b Bench) measure(ctx context.Context, text, notes io.Writer) (*result.Result, error) {
	plan, setup, err := b.plan()
	if err != nil {
		return nil, err
	}
	r := &result.Result{Format: result.Format, Started: time.Now().Truncate(time.Second), Command: b.Command, Machine: bench.Machine(), Setup: setup}
	start, status := time.Now(), newStatusLine(notes)
	fmt.Fprint(text, report.Heading(r))
	done := 0
	plan.Progress = func(test, what string) {
		status.show(fmt.Sprintf("[%d/%d] %s", done+len(r.Skipped)+1, len(plan.Tests), test), what)
	}
	plan.Finished = func(test string) {
		done++
		status.clear()
		fmt.Fprint(text, report.Text(r, test))
	}
	bench.Run(ctx, plan, r)
	if report.Text(r, bench.Tests()...) == "" { // an older result is worth more than none
		p := append(r.Failures, r.Skipped...)[0]
		return nil, fmt.Errorf("%s: %s", p.Test, p.Reason)
	}
	r.Seconds = time.Since(start).Seconds()
	r.Judge(plan.Layout.Host.Family)
	return r, nil
}

func (b Bench) save(r *result.Result, out, notes io.Writer) error {
	var page bytes.Buffer
	data, err := r.JSON()
	if err = errors.Join(err, report.HTML(&page, r)); err != nil {
		return err
	}
	if b.JSON {
		_, err = out.Write(data)
	}
	if b.Output == "" {
		return err
	}
	written := b.Output + ".html"
	err = errors.Join(err, replaceFile(written, page.Bytes()))
	if b.Render == "" {
		err, written = errors.Join(err, replaceFile(b.Output+".json", data)), b.Output+".json and "+written
	}
	if err == nil {
		fmt.Fprintf(notes, "\nWrote %s.\n", written)
	}
	return err
}

func (b Bench) verdict(r *result.Result) error {
	switch {
	case b.Render == "" && len(r.Failures) > 0:
		return fmt.Errorf("%s failed: %s", r.Failures[0].Test, r.Failures[0].Reason)
	case b.Baseline == "":
		return nil
	case len(r.Baseline.Changes) == 0:
		return fmt.Errorf("%s has no figure in common with this run", b.Baseline)
	case len(r.Baseline.Slower) > 0:
		return fmt.Errorf("slower than %s at %s", b.Baseline, strings.Join(r.Baseline.Slower, "; "))
	}
	return nil
}

// A statusLine rewrites one line of a terminal. Elsewhere it names each stage once.
type statusLine struct {
	out   io.Writer
	width int // 0 unless it is a terminal
	stage string
}

func newStatusLine(out io.Writer) *statusLine {
	s := &statusLine{out: out}
	if file, ok := out.(*os.File); ok && os.Getenv("TERM") != "dumb" {
		if size, err := unix.IoctlGetWinsize(int(file.Fd()), unix.TIOCGWINSZ); err == nil {
			s.width = int(size.Col)
		}
	}
	return s
}

const eraseLine = "\r\x1b[K"

func (s *statusLine) show(stage, detail string) {
	if s.width > 0 {
		fmt.Fprintf(s.out, "%s%.*s", eraseLine, s.width-1, stage+": "+detail)
	} else if stage != s.stage {
		fmt.Fprintln(s.out, stage)
	}
	s.stage = stage
}

func (s *statusLine) clear() {
	if s.width > 0 {
		fmt.Fprint(s.out, eraseLine)
	}
}
