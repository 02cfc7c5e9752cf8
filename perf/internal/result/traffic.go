package result

import (
	"net/netip"
	"time"

	"ramify/perf/internal/hist"
	"ramify/perf/internal/unit"
)

// Traffic is the result of a plan, or of a sink.
type Traffic struct {
	Format  int       `json:"format"`
	Name    string    `json:"name"`
	Started time.Time `json:"started"`
	Ended   time.Time `json:"ended"`

	Ports   []Port   `json:"ports"`
	Streams []Stream `json:"streams,omitempty"`
	Matrix  []Cell   `json:"matrix"`
	Flows   []Flow   `json:"flows"`

	Judged   bool     `json:"judged"` // there was a threshold
	Failures []string `json:"failures"`
	Notes    []string `json:"notes,omitempty"`
}

// A Port is what one of the tester's has seen, besides the flows.
type Port struct {
	Name          string `json:"name"`
	Refused       uint64 `json:"refused"`
	Overruns      uint64 `json:"overruns"`
	Unwanted      uint64 `json:"unwanted"` // that no receiver had asked for
	RegisterStops uint64 `json:"register_stops"`
}

// A Stream is what was sent.
type Stream struct {
	Name     string      `json:"name"`
	Port     string      `json:"port"`
	Flows    int         `json:"flows"`
	Intended float64     `json:"intended_pps"` // 0 for flat out
	Packets  uint64      `json:"packets"`
	Bytes    uint64      `json:"bytes"`
	Lag      unit.Micros `json:"max_lag_us"`
	Behind   bool        `json:"behind,omitempty"`
}

// A Cell is one stream at one receiver.
type Cell struct {
	Stream   string `json:"stream"`
	Receiver string `json:"receiver"`
	Figures
	Percentiles hist.Summary `json:"latency_percentiles,omitzero"`
	Silent      int          `json:"silent"` // joins that brought nothing of a flow that was sent
}

// A Flow is the packets from one source to one group, in one run of a generator or under one SSRC.
type Flow struct {
	Stream   string     `json:"stream,omitempty"`
	Receiver string     `json:"receiver,omitempty"`
	Source   netip.Addr `json:"source"`
	Group    netip.Addr `json:"group"`
	Run      uint16     `json:"run"`
	SSRC     *uint32    `json:"ssrc,omitempty"`
	Figures
	First time.Time `json:"first,omitzero"`
	Last  time.Time `json:"last,omitzero"`

	// These are a sink's, which does not know what was sent.
	Missed  uint64      `json:"missed,omitzero"`     // sent after the join, before the first that came
	Stopped unit.Micros `json:"stopped_us,omitzero"` // its silence at the end, if it was not ended

	Series *Series `json:"rate,omitempty"`
}

// A Series is a rate over time.
type Series struct {
	Start time.Time `json:"start"`
	Step  float64   `json:"step_seconds"`
	PPS   []float64 `json:"pps"`
}
