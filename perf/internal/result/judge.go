package result

import (
	"slices"
	"time"

	"ramify/internal/packet/inet"
	"ramify/perf/internal/packet"
)

// A Verdict is how a figure stands to its target, or to an earlier one.
type Verdict string

// The verdicts.
const (
	Met        Verdict = "met"
	Missed     Verdict = "missed"
	Unmeasured Verdict = "unmeasured"

	Slower Verdict = "slower"
	Same   Verdict = "same"
	Faster Verdict = "faster"
)

// A Target is one of the project's goals, with the figure of this run.
type Target struct {
	Case    string  `json:"case"`
	Peer    string  `json:"peer,omitempty"` // with one, Goal is the least ratio; without, the most microseconds
	Goal    float64 `json:"goal"`
	Aim     bool    `json:"aim,omitempty"` // a hope rather than a requirement
	Figure  float64 `json:"figure"`
	Verdict Verdict `json:"verdict"`
	Close   bool    `json:"close,omitempty"` // some round came out on the other side
	Limited bool    `json:"generator_limited,omitempty"`
}

const smallest = 0 // the smallest frame of either family

var goals = []struct {
	race         Race
	size, copies int
	Target
}{
	{OnWorkers, smallest, 1, Target{Peer: "testpmd", Goal: 0.95}},
	{OnWorkers, smallest, 4, Target{Peer: "ceiling", Goal: 0.90}},
	{OnWorkers, smallest, 4, Target{Peer: "bridge", Goal: 1}},
	{OnWorkers, 1400, 8, Target{Peer: "ceiling", Goal: 0.90}},
	{OnWorkers, 1400, 8, Target{Peer: "bridge", Goal: 1, Aim: true}},
	{InXDP, smallest, 4, Target{Peer: "devmap", Goal: 0.90}},
	{InXDP, smallest, 4, Target{Peer: "bridge", Goal: 1}},
	{InXDP, smallest, 4, Target{Peer: "tc", Goal: 1}},
	{InXDP, 1400, 8, Target{Peer: "devmap", Goal: 0.90}},
	{InXDP, 1400, 8, Target{Peer: "bridge", Goal: 1}},
	{InXDP, 1400, 8, Target{Peer: "tc", Goal: 1}},
	{OnMemif, smallest, 1, Target{Peer: "testpmd-memif", Goal: 0.90}},
	{OnMemif, smallest, 1, Target{Peer: "ipv4_multicast", Goal: 1}},
	{OnMemif, smallest, 4, Target{Peer: "ipv4_multicast", Goal: 1}},
	{OnMemif, 1400, 8, Target{Peer: "ipv4_multicast", Goal: 1}},
	{OnMemif, smallest, 1, Target{Peer: OneGroup, Goal: 0.70}},
}

// OneGroup is the name of the forwarder that Ramify with many groups is compared with.
const OneGroup = "one-group"

// Judge sets the Targets of the cases that were run. An outside device has none.
func (r *Result) Judge(f inet.Family) {
	r.Targets = nil
	if r.Setup.Outside {
		return
	}
	for _, goal := range goals {
		c, found := findCase(*r.Cases(goal.race), max(goal.size, packet.MinSize(f)), goal.copies, goal.Peer == OneGroup)
		if !found {
			continue
		}
		t, peer := goal.Target, c.Entry(goal.Peer)
		t.Case, t.Verdict = goal.race.Label(c), Unmeasured
		if ratio := peer.Ratio; ratio != nil {
			t.Figure, t.Verdict = ratio.Median, verdict(ratio.Median >= t.Goal)
			t.Close, t.Limited = ratio.Min < t.Goal && ratio.Max >= t.Goal, peer.GeneratorLimited || c.Entries[0].GeneratorLimited
		}
		r.Targets = append(r.Targets, t)
	}
	if len(r.Join) > 0 {
		const goal = 2000
		median := float64(r.Join[0].All.P50)
		r.Targets = append(r.Targets, Target{Case: "join delay", Goal: goal, Figure: median, Verdict: verdict(median < goal)})
	}
}

func verdict(met bool) Verdict {
	if met {
		return Met
	}
	return Missed
}

func findCase(cases []Case, size, copies int, manyGroups bool) (c Case, found bool) {
	i := slices.IndexFunc(cases, func(c Case) bool { return c.Size == size && c.Copies == copies && c.Groups > 0 == manyGroups })
	if i < 0 {
		return c, false
	}
	return cases[i], true
}

// A Baseline is a comparison with an earlier run.
type Baseline struct {
	Started time.Time `json:"started"`
	Machine Machine   `json:"machine"`
	Mode    string    `json:"mode"`
	Family  string    `json:"family"`
	Changes []Change  `json:"changes"`
	Slower  []string  `json:"slower,omitempty"` // the cases in which Ramify lost ground on most peers
}

// A Change is Ramify's ratio to a peer, or a figure of an outside device, then and now.
type Change struct {
	Case    string  `json:"case"`
	Peer    string  `json:"peer"`
	Before  float64 `json:"before"`
	After   float64 `json:"after"`
	Verdict Verdict `json:"verdict"`
	Unit    string  `json:"unit,omitempty"` // of a figure
}

// Noise is the change in a ratio that counts as none.
const Noise = 0.05

// Compare sets the Baseline. It compares ratios, since the machine's own speed
// changes from run to run.
func (r *Result) Compare(earlier *Result) {
	b := &Baseline{Started: earlier.Started, Machine: earlier.Machine, Mode: earlier.Setup.Mode, Family: earlier.Setup.Family}
	for _, race := range Races {
		b.compare(race, *r.Cases(race), *earlier.Cases(race))
	}
	if r.Setup.Outside && earlier.Setup.Outside {
		b.compareOutside(r.figures(), earlier.figures())
	}
	r.Baseline = b
}

func (b *Baseline) compare(race Race, cases, earlier []Case) {
	for _, c := range cases {
		old, _ := findCase(earlier, c.Size, c.Copies, c.Groups > 0)
		compared, slower := 0, 0
		for _, e := range c.Entries {
			before, after := old.Entry(e.Name).Ratio, e.Ratio
			if before == nil || after == nil {
				continue
			}
			change := Change{race.Label(c), e.Name, before.Median, after.Median, Same, ""}
			switch {
			case after.Median < before.Median*(1-Noise) && after.Max < before.Median:
				change.Verdict = Slower
				slower++
			case after.Median > before.Median*(1+Noise) && after.Min > before.Median:
				change.Verdict = Faster
			}
			b.Changes = append(b.Changes, change)
			compared++
		}
		if 2*slower > compared {
			b.Slower = append(b.Slower, race.Label(c))
		}
	}
}
