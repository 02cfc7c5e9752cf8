package perf

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"ramify/perf/internal/report"
	"ramify/perf/internal/unit"
)

// Test is `ramify test`.
type Test struct {
	File    string // the plan
	Check   bool   // only read it
	Output  string // the result goes to this with .json, .csv and .html
	JSON    bool
	Command string // for the report to cite
}

// Run carries the plan out. It fails if a threshold is not met.
func (t Test) Run(ctx context.Context, out, notes io.Writer) error {
	p, err := loadPlan(t.File)
	if err != nil {
		return err
	}
	if t.Check {
		_, err := fmt.Fprintf(out, "%s: ok (%s, %s, %s)\n", t.File,
			unit.Plural(len(p.Ports), "port"), unit.Plural(len(p.Streams), "stream"), unit.Plural(len(p.Receivers), "receiver"))
		return err
	}
	if err := checkWritable(t.Output); err != nil {
		return err
	}
	r, err := p.Run(ctx, func(text string) { fmt.Fprintln(notes, text+".") })
	if r == nil {
		return err
	}
	var shown error
	if t.JSON {
		shown = json.NewEncoder(out).Encode(r)
	} else {
		_, shown = io.WriteString(out, report.TrafficText(r))
	}
	return errors.Join(err, shown, saveTraffic(r, t.Output, t.Command, notes), failed(r.Failures))
}
