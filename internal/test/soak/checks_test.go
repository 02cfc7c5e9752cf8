package soak

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/frames"
	"ramify/internal/test/labtest"
)

// These tests cause what the soak looks for, and require that it is noticed.

// static is a mode for the routes of a configuration file.
var static = []mode{{name: "static", families: both[:1]}}

func staticRoute(from string, to ...string) string {
	return fmt.Sprintf("[[route]]\ngroup = '%v'\nfrom = '%s'\nto = ['%s']\n", labtest.Group(inet.IPv4, 1), from, strings.Join(to, "', '"))
}

func TestEachKindOfLeakIsNoticed(t *testing.T) {
	t.Parallel()
	l := labtest.Build(t, wire("h1", "r1"), wire("r1", "h2"), wire("r1", "h3"))
	config := metrics + staticRoute("h1r1", "r1h2")
	r := labtest.Start(t, l.Node("r1"), config)
	base := baseline(t, r)
	noticed := func(by int, kinds ...string) {
		t.Helper()
		for _, kind := range kinds {
			labtest.Await(t, "another count of "+kind, func() bool {
				now, err := takeCensus(r)
				return err == nil && (now[kind]-base[kind])*by > 0
			})
		}
		if base.awaitIn(r, 0) == nil {
			t.Errorf("the counts of %v differ, yet the baseline holds", kinds)
		}
	}

	idle, err := dialMetrics(r)
	check(t, err)
	noticed(+1, "goroutine", "socket")
	check(t, idle.Close())
	check(t, base.awaitIn(r, lab.Patience))

	check(t, r.Reload(metrics+staticRoute("h1r1", "r1h2", "r1h3")))
	noticed(+1, "bpf-prog", "bpf-map", "bpf_link", "ring")
	check(t, r.Reload(config))
	check(t, base.awaitIn(r, lab.Patience))

	thaw, s := freeze(t, r), labtest.Sender(t, l.Node("h1"), labtest.Group(inet.IPv4, 1))
	labtest.Await(t, "frames to be held", func() bool {
		check(t, s.Send(1))
		_, err := frames.Count(r.PID())
		return errors.Is(err, frames.ErrOut)
	})
	thaw()
	check(t, base.awaitIn(r, lab.Patience))

	// A frame that was taken from an RX ring and not put back leaves the fill ring one short.
	check(t, frames.Lose(r.PID()))
	noticed(-1, "frame")
}

func TestABPFObjectThatOutlivesItsRouterIsNoticed(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"prog", "map", "link"} {
		t.Run(kind, func(t *testing.T) {
			n := labtest.Build(t, wire("h1", "r1")).Node("r1")
			r, objects := labtest.Start(t, n, n.Interfaces()), bpfObjects{}
			check(t, objects.add(r))
			var kept bpfObject
			for o := range objects {
				if o.kind == kind {
					kept = o
				}
			}
			held, err := kept.open()
			check(t, err)
			check(t, r.Stop())
			if err := objects.awaitGone(transit); err == nil || !strings.Contains(err.Error(), fmt.Sprint(kept)) {
				t.Errorf("%v is held, but the check says: %v", kept, err)
			}
			check(t, held.Close())
			check(t, objects.awaitGone(lab.Patience))
		})
	}
}

func TestLossDoublesLoopsAndStormsAreNoticed(t *testing.T) {
	t.Parallel()
	l := labtest.Build(t, wire("h1", "r1"), lab.Wire("a", "r1", "r2"), wire("r2", "h2"), lab.LAN("lan", "r1", "r2", "h3"))
	r1 := labtest.Start(t, l.Node("r1"), staticRoute("h1r1", "a"))
	r2 := labtest.Start(t, l.Node("r2"), staticRoute("a", "r2h2"))
	tr := startTraffic(t, l, func() {}, static, "h1", "h3")
	storms := &stormWatch{lab: l, traffic: tr}
	awaitCopies := func(want int) {
		t.Helper()
		since := time.Now()
		labtest.Await(t, fmt.Sprint(want, " copies"), func() bool {
			check(t, errors.Join(tr.collect(), storms.look()))
			_, err := tr.recovery(since, since, transit, func(s *stream) bool { return s.from.Name == "h1" })
			if bad, ok := errors.AsType[*inexact](err); ok {
				return want != 1 && bad.copies[bad.round] == want
			}
			return want == 1 && err == nil
		})
	}
	awaitCopies(0)
	check(t, r2.Reload(staticRoute("a", "lan")))
	awaitCopies(1)
	check(t, r1.Reload(staticRoute("h1r1", "a", "lan")))
	awaitCopies(2)

	// What h3 sends now goes round, and h1 gets a copy at each turn.
	check(t, r1.Reload(staticRoute("lan", "a", "h1r1")))
	labtest.Await(t, "the loop to be noticed", func() bool { return tr.collect() != nil })
	for _, s := range tr.streams {
		s.mode.name = "sparse"
	}
	labtest.Await(t, "it to outlast sparse mode's bound", func() bool { return tr.collect() != nil })
	for _, s := range tr.streams {
		s.mode = mode{name: "bidir", electsDF: true}
	}
	tr.setLossy(true)
	labtest.Await(t, "it to outlast that of a lossy LAN", func() bool { return tr.collect() != nil })
	tr.setLossy(false)
	labtest.Await(t, "the storm to be noticed", func() bool { return storms.look() != nil })
}
