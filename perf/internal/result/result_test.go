package result

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
)

// fixture is a real run in format 1. Never regenerate it: it stands for the
// files that users keep.
const fixture = "testdata/format1.json"

func load(t *testing.T) *Result {
	t.Helper()
	r, err := Load(fixture)
	labtest.Check(t, err)
	return r
}

// dropNew removes the fields that an older document lacks.
func dropNew(old, now any) {
	switch old := old.(type) {
	case map[string]any:
		now, _ := now.(map[string]any)
		for key := range now {
			if _, had := old[key]; !had {
				delete(now, key)
			}
			dropNew(old[key], now[key])
		}
	case []any:
		now, _ := now.([]any)
		for i := range min(len(old), len(now)) {
			dropNew(old[i], now[i])
		}
	}
}

func TestFormat1OpensAndLosesNoField(t *testing.T) {
	var want, got any
	stored, err := os.ReadFile(fixture)
	labtest.Check(t, err)
	written, err := load(t).JSON()
	labtest.Check(t, err)
	labtest.Check(t, json.Unmarshal(stored, &want))
	labtest.Check(t, json.Unmarshal(written, &got))
	dropNew(want, got)
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestOtherFilesAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		`{"format": 2, "peers": "changed"}`: "has format 2", `{}`: `no "format"`, `{"format": 1, "peers": 3}`: "not a result", `<html>`: "not a result",
	} {
		file := filepath.Join(t.TempDir(), "f")
		labtest.Check(t, os.WriteFile(file, []byte(text), 0o644))
		if _, err := Load(file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestSpread(t *testing.T) {
	if diff := cmp.Diff(SpreadOf([]float64{9, 1, 4, 2}), Spread{3, 1, 9, []float64{9, 1, 4, 2}}); diff != "" {
		t.Error(diff)
	}
}

func ratio(peer string, samples ...float64) Entry {
	return Entry{Name: peer, Ratio: new(SpreadOf(samples))}
}

func TestVerdicts(t *testing.T) {
	r := &Result{Join: make([]Delay, 1), Peers: []Case{
		{84, 1, 0, []Entry{{Name: Ramify, GeneratorLimited: true}, ratio("testpmd", 0.95)}},
		{84, 4, 0, []Entry{ratio("ceiling", 0.7, 0.89, 0.95), {Name: "bridge", Absent: "no bridge"}}},
		{1400, 4, 0, []Entry{ratio("ceiling", 1)}},
	}}
	r.Join[0].All.P50 = 2000
	r.Judge(inet.IPv6)
	if diff := cmp.Diff(r.Targets, []Target{
		{Case: "84 B, 1 copy", Peer: "testpmd", Goal: 0.95, Figure: 0.95, Verdict: Met, Limited: true},
		{Case: "84 B, 4 copies", Peer: "ceiling", Goal: 0.9, Figure: 0.89, Verdict: Missed, Close: true},
		{Case: "84 B, 4 copies", Peer: "bridge", Goal: 1, Verdict: Unmeasured},
		{Case: "join delay", Goal: 2000, Figure: 2000, Verdict: Missed},
	}); diff != "" {
		t.Error(diff)
	}
}

func TestASlowdownMustShowInEveryRoundAndAgainstMostPeers(t *testing.T) {
	earlier := &Result{Peers: []Case{
		{64, 1, 0, []Entry{ratio("a", 1), ratio("b", 1), ratio("c", 1), ratio("d", 1)}}, {64, 4, 0, []Entry{ratio("a", 1)}},
	}}
	r := &Result{Peers: []Case{
		{64, 1, 0, []Entry{ratio("a", 0.5), ratio("b", 0.96), ratio("c", 0.5, 0.5, 1), ratio("d", 1.1), ratio("new", 0.1)}},
		{64, 4, 0, []Entry{ratio("a", 0.94)}}, {64, 8, 0, []Entry{ratio("a", 0.1)}},
	}}
	r.Compare(earlier)
	var got []Verdict
	for _, c := range r.Baseline.Changes {
		got = append(got, c.Verdict)
	}
	if !cmp.Equal(got, []Verdict{Slower, Same, Same, Faster, Slower}) || !cmp.Equal(r.Baseline.Slower, []string{"64 B, 4 copies"}) {
		t.Errorf("it finds %+v", r.Baseline)
	}
}
