package perf

import (
	"encoding/json"
	"fmt"
	"io"
	"time"

	"ramify/perf/internal/unit"
)

// traffic is what each report of gen and sink starts with.
type traffic struct {
	Kind    string    `json:"kind"`    // "interval" or "total"
	Time    time.Time `json:"time"`    // of the report
	Seconds float64   `json:"seconds"` // since the start, or in a total the time with traffic
	PPS     float64   `json:"pps"`
	BPS     float64   `json:"bps"` // on the line, with preamble and gap
}

func trafficOf(kind string, at time.Duration, packets, bytes uint64, during time.Duration) traffic {
	return traffic{kind, time.Now(), at.Seconds(), unit.PerSecond(packets, during), unit.LineRate(packets, bytes, during)}
}

// A screen shows reports: as lines of JSON, or as the rows of a running table.
type screen struct {
	out      io.Writer
	json     bool
	columns  string // the format of a row
	headings []any
	rows     int
	err      error
}

// row shows the report of an interval.
func (s *screen) row(report any, cells ...any) {
	const rowsAScreen = 22
	text := fmt.Sprintf(s.columns, cells...)
	if s.rows%rowsAScreen == 0 {
		text = fmt.Sprintf(s.columns, s.headings...) + text
	}
	s.rows++
	s.show(report, text)
}

// total shows the last report, and returns the first failure to write.
func (s *screen) total(report any, text string) error {
	if s.rows > 0 {
		text = "\n" + text
	}
	s.show(report, text)
	return s.err
}

func (s *screen) show(report any, text string) {
	switch {
	case s.err != nil:
	case s.json:
		s.err = json.NewEncoder(s.out).Encode(report)
	default:
		_, s.err = io.WriteString(s.out, text)
	}
}
