// Package soak runs a mesh of real routers through seeded faults, under numbered
// traffic in every mode, and then looks for leaks. docs/dev/soak.md describes it.
package soak

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/internal/table"
	"ramify/internal/test/labtest"
)

var (
	duration = flag.Duration("duration", 0, "how long to go on with faults; by default, each kind once")
	seed     = flag.Uint64("seed", 3, "chooses the faults and their victims; 3 kills the LAN's DR and stops the RP")
)

func TestMain(m *testing.M) { labtest.Main(m) }

var check = labtest.Check

// bound is how long the mesh may take to reconverge. The slowest timer that it
// can need is Register suppression, of up to 16.5 s.
const bound = 20 * time.Second

// A soak is one run.
type soak struct {
	*mesh
	traffic *traffic
	storms  *stormWatch
	objects bpfObjects // that any router has held
	initial map[string]census
	random  *rand.Rand
	spared  []string // the routers that are never killed

	began time.Time     // of the latest fault
	calm  time.Duration // how long delivery must be exact to count as reconverged
	steps []string      // in the order of their first occurrence
	times map[string][]recovery
}

// A recovery is how long each mode took to deliver exactly once again.
type recovery map[string]time.Duration

func TestSoak(t *testing.T) {
	t.Parallel()
	s := &soak{
		mesh: startMesh(t), objects: bpfObjects{}, random: rand.New(rand.NewPCG(*seed, 0)),
		initial: map[string]census{}, calm: time.Second, times: map[string][]recovery{},
	}
	s.traffic = startTraffic(t, s.Lab, s.catchUp, modes, hosts...)
	s.storms = &stormWatch{lab: s.Lab, traffic: s.traffic}
	s.spared = shuffled(s.random, routerNames)[:2]
	t.Logf("seed %d; %v are never killed", *seed, s.spared)
	if *duration > 0 {
		s.calm = holdtime + time.Second
	}
	defer s.summarize()

	s.reconverge("start", "", time.Now())
	for name, r := range s.routers {
		s.initial[name] = baseline(t, r)
	}
	for end, first := time.Now().Add(*duration), true; first || time.Now().Before(end); first = false {
		for _, kind := range shuffled(s.random, faultKinds) {
			if first || time.Now().Before(end) {
				s.suffer(kind, !first && s.random.IntN(3) == 0)
			}
		}
	}
	if *duration > 0 {
		s.calm = bound // long enough for every timer that the faults have left running
		s.reconverge("rest", "", time.Now())
	}

	for _, name := range routerNames {
		s.audit(name)
		t.Logf("%s holds what it held at the start: %v", name, s.initial[name])
	}
	for _, r := range s.routers {
		check(t, r.Stop())
	}
	check(t, s.objects.awaitGone(bound))
	t.Logf("all %d BPF programs, maps and links are gone", len(s.objects))
}

// audit requires that a router holds what it held at the start.
func (s *soak) audit(name string) {
	s.t.Helper()
	check(s.t, s.initial[name].awaitIn(s.routers[name], bound))
}

// suffer causes a fault and mends it. The mesh must find its way around the
// fault meanwhile, unless that is brief: over before a neighbour expires.
func (s *soak) suffer(kind faultKind, brief bool) {
	s.began = time.Now()
	f := kind.cause(s)
	s.unicast.converge()
	switch {
	case f.mend == nil:
		s.reconverge(kind.name, f.victim, s.began)
		return
	case brief || kind.blind:
		s.endure(f.lasts + time.Duration(s.random.Int64N(int64(holdtime/2))))
	default:
		s.reconverge(kind.name, f.victim, s.began)
	}
	began := time.Now()
	f.mend()
	s.unicast.converge()
	if brief && !kind.blind {
		f.victim += ", briefly"
	}
	s.reconverge(kind.mended, f.victim, began)
}

// watch looks for what must not happen at any time.
func (s *soak) watch() {
	time.Sleep(period)
	check(s.t, s.traffic.collect())
	check(s.t, s.storms.look())
	for name, r := range s.routers {
		if !r.Running() && !s.unicast.dead[name] {
			s.t.Fatalf("%s has ended", name)
		}
	}
}

func (s *soak) endure(d time.Duration) {
	for end := time.Now().Add(d); time.Now().Before(end); {
		s.watch()
	}
}

// reconverge waits until the routers agree with the topology, and from then on
// for a calm in which each member that can be reached gets each datagram once.
func (s *soak) reconverge(step, victim string, since time.Time) {
	s.t.Helper()
	what := strings.TrimSpace(step + " " + victim)
	var agreed time.Time
	for {
		s.watch()
		var err error
		if agreed.IsZero() {
			if err = s.disagreement(); err == nil {
				agreed = time.Now()
			}
		}
		var took recovery
		if err == nil {
			took, err = s.traffic.recovery(since, agreed, s.calm, s.reaches)
		}
		if err == nil {
			s.record(step, what, took)
			break
		}
		if time.Since(since) > bound+s.calm+transit {
			s.describe(err)
			s.t.Fatalf("%s: no reconvergence within %v: %v", what, bound, err)
		}
	}
	for _, r := range s.routers {
		if r.Running() {
			check(s.t, s.objects.add(r))
		}
	}
}

func (s *soak) record(step, what string, took recovery) {
	if s.times[step] == nil {
		s.steps = append(s.steps, step)
	}
	s.times[step] = append(s.times[step], took)
	s.t.Logf("%s %s: %v", time.Now().Format(time.TimeOnly), what, took)
}

func (r recovery) String() string {
	var words []string
	for _, mode := range slices.Sorted(maps.Keys(r)) {
		words = append(words, fmt.Sprintf("%s %.1f", mode, r[mode].Seconds()))
	}
	return strings.Join(words, ", ")
}

func (s *soak) summarize() {
	var text strings.Builder
	header := []string{"AFTER", "TIMES", "ALL"}
	for _, m := range modes {
		header = append(header, strings.ToUpper(m.name))
	}
	rows := table.New(&text, header...)
	for _, step := range s.steps {
		row := []string{step, fmt.Sprint(len(s.times[step])), spread(s.times[step], modes...)}
		for _, m := range modes {
			row = append(row, spread(s.times[step], m))
		}
		rows.Row(row...)
	}
	check(s.t, rows.Close())
	s.t.Logf("seconds until delivery was exact again, median/longest:\n%s%v\nthe busiest link carried %.1f frames for each datagram sent",
		&text, s.traffic, s.storms.worst)
}

// spread returns the median and the longest of the times that the slowest of some modes took.
func spread(recoveries []recovery, modes ...mode) string {
	var seconds []float64
	for _, r := range recoveries {
		var times []time.Duration
		for _, m := range modes {
			if took, due := r[m.name]; due {
				times = append(times, took)
			}
		}
		if times != nil {
			seconds = append(seconds, slices.Max(times).Seconds())
		}
	}
	if len(seconds) == 0 {
		return "-"
	}
	slices.Sort(seconds)
	return fmt.Sprintf("%.1f/%.1f", seconds[len(seconds)/2], slices.Max(seconds))
}

func shuffled[T any](random *rand.Rand, items []T) []T {
	items = slices.Clone(items)
	random.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
	return items
}
