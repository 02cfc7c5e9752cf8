// Package result is the JSON files of benchmarks and of tests with traffic, and the judgements that
// follow from its figures. A field's name and meaning never change within a
// Format; new fields may appear.
package result

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"time"

	"ramify/perf/internal/hist"
	"ramify/perf/internal/unit"
)

// Format is the version that this program writes.
const Format = 1

// A Result is one run. The field of a test that did not run is absent.
type Result struct {
	Format  int       `json:"format"`
	Started time.Time `json:"started"`
	Seconds float64   `json:"seconds"`
	Command string    `json:"command"`
	Machine Machine   `json:"machine"`
	Setup   Setup     `json:"setup"`

	Forwarders      []Forwarder  `json:"forwarders,omitempty"`
	Peers           []Case       `json:"peers,omitempty"`
	Offload         []Case       `json:"offload,omitempty"`
	Memif           []Case       `json:"memif,omitempty"`
	Throughput      []Throughput `json:"throughput,omitempty"`
	Mixed           []Throughput `json:"mixed,omitempty"`
	Matrix          []Scaled     `json:"matrix,omitempty"`
	Latency         []Latency    `json:"latency,omitempty"`
	Join            []Delay      `json:"join,omitempty"`
	Leave           []Delay      `json:"leave,omitempty"`
	BurdenedLatency []Latency    `json:"burdened_latency,omitempty"`
	BurdenedJoin    []Delay      `json:"burdened_join,omitempty"`
	Capacity        *Capacity    `json:"capacity,omitempty"`

	Targets  []Target  `json:"targets,omitempty"`
	Baseline *Baseline `json:"baseline,omitempty"`
	Failures []Problem `json:"failures,omitempty"`
	Skipped  []Problem `json:"skipped,omitempty"`
}

// A Problem is why a test has no result, or only part of one.
type Problem struct {
	Test   string `json:"test"`
	Reason string `json:"reason"`
}

// A Machine is where the tester ran.
type Machine struct {
	CPU      string `json:"cpu"`
	CPUs     int    `json:"cpus"`
	Kernel   string `json:"kernel"`
	Go       string `json:"go"`
	Revision string `json:"revision,omitempty"`
}

// A Setup is the parameters that RFC 3918 wants reported.
type Setup struct {
	Outside       bool     `json:"outside"`
	Device        string   `json:"device"`
	Mode          string   `json:"mode"`
	Family        string   `json:"family"`
	Join          string   `json:"join"`
	Groups        int      `json:"groups"`
	Egress        int      `json:"egress"`
	Ports         []string `json:"ports,omitempty"`
	TrialSeconds  float64  `json:"trial_seconds"`
	Tolerance     float64  `json:"loss_tolerance"`
	GeneratorCPUs []int    `json:"generator_cpus"`
	RouterCPU     int      `json:"router_cpu"`
	Config        string   `json:"config,omitempty"`
}

// A Spread is a figure that was measured several times.
type Spread struct {
	Median  float64   `json:"median"`
	Min     float64   `json:"min"`
	Max     float64   `json:"max"`
	Samples []float64 `json:"samples"` // in the order of measuring
}

// SpreadOf sums up at least one sample.
func SpreadOf(samples []float64) Spread {
	sorted, n := slices.Sorted(slices.Values(samples)), len(samples)
	return Spread{(sorted[(n-1)/2] + sorted[n/2]) / 2, sorted[0], sorted[n-1], samples}
}

// Ramify is the name of the forwarder that the others are compared with.
const Ramify = "ramify"

// A Forwarder is Ramify or one of its peers.
type Forwarder struct {
	Name  string `json:"name"`
	Title string `json:"title"`
	Skips string `json:"skips"`
	Cores string `json:"cores"`
}

// Title returns the full name of a forwarder.
func (r *Result) Title(name string) string {
	for _, f := range r.Forwarders {
		if f.Name == name {
			return f.Title
		}
	}
	return name
}

// A Race is the way in which Ramify forwards in some cases of the test of the peers.
type Race string

// The races.
const (
	OnWorkers Race = ""
	InXDP     Race = "offload"
	OnMemif   Race = "memif"
)

// Races are all of them.
var Races = []Race{OnWorkers, InXDP, OnMemif}

// Cases returns those of a race.
func (r *Result) Cases(race Race) *[]Case {
	return map[Race]*[]Case{OnWorkers: &r.Peers, InXDP: &r.Offload, OnMemif: &r.Memif}[race]
}

// Label names a case of the race among all.
func (race Race) Label(c Case) string {
	if race == OnWorkers {
		return c.String()
	}
	return fmt.Sprintf("%s, %v", race, c)
}

// A Case is the forwarders under one load. Ramify is the first.
type Case struct {
	Size    int     `json:"size"`
	Copies  int     `json:"copies"`
	Groups  int     `json:"groups,omitempty"` // that Ramify is sent, where the case is about their number
	Entries []Entry `json:"entries"`
}

func (c Case) String() string {
	if c.Groups > 0 {
		return unit.Plural(c.Groups, "group")
	}
	if c.Copies == 1 {
		return fmt.Sprintf("%d B, 1 copy", c.Size)
	}
	return fmt.Sprintf("%d B, %d copies", c.Size, c.Copies)
}

// Entry returns that of a forwarder, or the zero value.
func (c Case) Entry(name string) Entry {
	if i := slices.IndexFunc(c.Entries, func(e Entry) bool { return e.Name == name }); i >= 0 {
		return c.Entries[i]
	}
	return Entry{}
}

// An Entry is one forwarder in one case.
type Entry struct {
	Name             string  `json:"name"`
	Absent           string  `json:"absent,omitempty"` // why it has no figures
	Copies           *Spread `json:"copies_per_second,omitempty"`
	Offered          *Spread `json:"offered_pps,omitempty"`
	Ratio            *Spread `json:"ramify_ratio,omitempty"` // Ramify's copies over its own, round by round
	GeneratorLimited bool    `json:"generator_limited"`
	LowersTTL        bool    `json:"lowers_ttl"`
}

// A Trial is one offer of a load.
type Trial struct {
	Intended float64 `json:"intended_pps"` // 0 for flat out
	Offered  float64 `json:"offered_pps"`
	Sent     uint64  `json:"sent"`
	Expected uint64  `json:"expected"` // copies, on all ports
	Received uint64  `json:"received"`
	Stale    uint64  `json:"stale"` // of those received: duplicated or overtaken
	Seconds  float64 `json:"seconds"`
}

// Lost returns how many copies did not arrive in order.
func (t Trial) Lost() uint64 { return t.Expected - min(t.Received-t.Stale, t.Expected) }

// Loss returns the fraction of the copies that were lost.
func (t Trial) Loss() float64 { return float64(t.Lost()) / float64(max(t.Expected, 1)) }

// Forwarded returns the copies a second that arrived.
func (t Trial) Forwarded() float64 { return t.Offered * float64(t.Received) / float64(max(t.Sent, 1)) }

// Behind reports whether the generator fell short of the intended load.
func (t Trial) Behind() bool { return t.Offered < 0.99*t.Intended }

// Frames are those of a test: of one size, or a mix with that as its mean.
type Frames struct {
	Size int    `json:"size"`
	Mix  string `json:"mix,omitempty"`
}

// Label names them.
func (f Frames) Label() string { return cmp.Or(f.Mix, fmt.Sprintf("%d B", f.Size)) }

// Short is Label without a unit.
func (f Frames) Short() string { return cmp.Or(f.Mix, strconv.Itoa(f.Size)) }

// A Throughput is a search for the highest load without loss (RFC 3918 4.1, 4.3).
type Throughput struct {
	Frames
	Best             Trial   `json:"best"` // zero if every trial lost too much
	GeneratorLimited bool    `json:"generator_limited"`
	AtCeiling        bool    `json:"at_ceiling,omitempty"` // it passed at the most that it was to offer
	Trials           []Trial `json:"trials"`
}

// Scaled is the forwarding rate with some number of groups (RFC 3918 4.2).
type Scaled struct {
	Frames
	Groups int `json:"groups"`
	Trial
}

// A Burden is the unicast beside a test (RFC 3918 8).
type Burden struct {
	Ports    int     `json:"ports"`
	PPS      float64 `json:"pps"` // into each port
	Sent     uint64  `json:"sent"`
	Received uint64  `json:"received"`
}

// Delays are a distribution on all egress ports together, and on each.
type Delays struct {
	All   hist.Summary `json:"all"`
	Ports []PortDelays `json:"ports"`
}

// PortDelays are those of one port.
type PortDelays struct {
	Port string `json:"port"`
	hist.Summary
}

// Latency is that of every packet of a trial (RFC 3918 5).
type Latency struct {
	Frames
	Trial
	Delays
	Burden *Burden `json:"burden,omitempty"`
}

// A Delay is the time that a join or a leave takes (RFC 3918 6).
type Delay struct {
	Frames
	Method string  `json:"method,omitempty"` // of a join: A to a new group, B to one that another port has
	PPS    float64 `json:"pps"`
	Delays
	Lag    unit.Micros `json:"generator_lag_us"` // the median over the samples of the worst in each
	Burden *Burden     `json:"burden,omitempty"`
}

// Capacity is the search for the most groups (RFC 3918 7.1).
type Capacity struct {
	Frames
	PPS     float64 `json:"pps"`
	Groups  int     `json:"groups"`  // of the last step that passed
	Reached bool    `json:"reached"` // false if no step failed
	Steps   []Step  `json:"steps"`
}

// A Step is one iteration of Capacity.
type Step struct {
	Groups    int     `json:"groups"`
	Forwarded int     `json:"forwarded"` // on the port that got the fewest
	Sent      uint64  `json:"sent"`
	Received  uint64  `json:"received"`
	Seconds   float64 `json:"seconds"`
}

// Load reads a result file of this format or an earlier one.
func Load(path string) (*Result, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	r := new(Result)
	err = json.Unmarshal(text, r)
	switch {
	case r.Format > Format:
		return nil, fmt.Errorf("%s has format %d, and this ramify reads up to %d; use a newer one", path, r.Format, Format)
	case err == nil && r.Format < 1:
		err = errors.New(`it has no "format"`)
	}
	if err != nil {
		return nil, fmt.Errorf("%s is not a result of ramify bench: %w", path, err)
	}
	return r, nil
}

// JSON returns the file's contents.
func (r *Result) JSON() ([]byte, error) {
	text, err := json.MarshalIndent(r, "", " ")
	return append(text, '\n'), err
}
