package membership

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/pim/internal/clock"
)

// A plan numbers the addresses of a family, so that one test serves both.
type plan struct{ family inet.Family }

func (p plan) addr(v4, v6 string, n int) netip.Addr {
	b := netip.MustParseAddr([inet.Families]string{v4, v6}[p.family]).AsSlice()
	copy(b[len(b)-3:], []byte{byte(n >> 16), byte(n >> 8), byte(n)})
	a, _ := netip.AddrFromSlice(b)
	return a
}

func (p plan) node(n int) netip.Addr   { return p.addr("10.0.0.0", "fe80::", n) }
func (p plan) group(n int) netip.Addr  { return p.addr("239.0.0.0", "ff0e::", n) }
func (p plan) source(n int) netip.Addr { return p.addr("172.0.0.0", "2001:db8::", n) }
func (p plan) unspecified() netip.Addr { return p.addr("0.0.0.0", "::", 0) }

func (p plan) sources(ns ...int) (list []netip.Addr) {
	for _, n := range ns {
		list = append(list, p.source(n))
	}
	return list
}

// numbers returns the numbers that a plan gave to addresses.
func numbers(addrs ...netip.Addr) (ns []int) {
	for _, a := range addrs {
		b := a.As16()
		ns = append(ns, int(b[13])<<16|int(b[14])<<8|int(b[15]))
	}
	return ns
}

// The nodes of a rig's link.
const (
	lowestRouter = 1
	lowerRouter  = 2
	thisRouter   = 5
	higherRouter = 9
	someHost     = 100
)

const ethernetMTU = 1500

// A rig is one machine and the record of what it does. Unless a test says
// otherwise, it is about group 1.
type rig struct {
	plan
	*Machine
	t *testing.T

	queries  []*gmp.Query
	general  []time.Duration // when each general query left
	events   []string        // specific queries, changes and refusals
	warnings []string
}

func newRig(t *testing.T, family inet.Family, cfg Config) *rig {
	t.Helper()
	r := &rig{plan: plan{family}, t: t}
	r.Machine = New(clock.New(1), cfg, r.node(thisRouter), ethernetMTU, r)
	r.until(0)
	return r
}

func inBothFamilies(t *testing.T, cfg Config, test func(*rig)) {
	t.Helper()
	for family := range inet.Family(inet.Families) {
		t.Run(family.String(), func(t *testing.T) { test(newRig(t, family, cfg)) })
	}
}

func (r *rig) SendQuery(q *gmp.Query) {
	r.queries = append(r.queries, q)
	switch {
	case !q.Group.IsValid():
		r.general = append(r.general, r.clock.Since(0))
	case q.Suppress:
		r.log("Q%v S", numbers(q.Sources...))
	default:
		r.log("Q%v", numbers(q.Sources...))
	}
}

func (r *rig) MembershipChanged(group netip.Addr, _ []netip.Addr) {
	f := r.Filter(group)
	if f.Exclude {
		r.log("exclude%v", numbers(f.Sources...))
	} else {
		r.log("include%v", numbers(f.Sources...))
	}
}

func (r *rig) Refused(l Limit) { r.log("%v", l) }

func (r *rig) Warn(msg string, from netip.Addr) {
	r.warnings = append(r.warnings, fmt.Sprint(numbers(from), " ", msg))
}

func (r *rig) log(format string, args ...any) {
	r.events = append(r.events, fmt.Sprint(r.clock.Since(0), " ")+fmt.Sprintf(format, args...))
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

func (r *rig) until(s float64) { r.clock.Advance(clock.Time(seconds(s))) }

func (r *rig) hear(v gmp.Version, records ...gmp.Record) {
	r.Receive(r.node(someHost), &gmp.Report{Version: v, Records: records})
}

func (r *rig) report(t gmp.RecordType, sources ...int) {
	r.hear(gmp.V3, gmp.Record{Type: t, Group: r.group(1), Sources: r.sources(sources...)})
}

func (r *rig) olderJoin(v gmp.Version) {
	r.hear(v, gmp.Record{Type: gmp.IsExclude, Group: r.group(1)})
}

func (r *rig) olderLeave() { r.hear(gmp.V2, gmp.Record{Type: gmp.ToInclude, Group: r.group(1)}) }

func (r *rig) generalFrom(node int) { r.Receive(r.node(node), &gmp.Query{Version: gmp.V3}) }

// state prints the group's mode and timers, as in "EXCLUDE 260 1=250 2=0".
func (r *rig) state() string {
	g := r.groups.Get(r.group(1))
	if g == nil {
		return "none"
	}
	left := func(t clock.Time) float64 { return max(t.Sub(r.clock.Now()), 0).Seconds() }
	words := []string{"INCLUDE"}
	if g.mode == exclude {
		words[0] = fmt.Sprint("EXCLUDE ", left(g.expires))
	}
	for _, s := range g.sources {
		words = append(words, fmt.Sprintf("%d=%v", numbers(s.addr)[0], left(s.expires)))
	}
	return strings.Join(words, " ")
}

func (r *rig) wantState(want string) {
	r.t.Helper()
	if got := r.state(); got != want {
		r.t.Errorf("at %v the state is %q, want %q", r.clock.Since(0), got, want)
	}
}

// wantEvents checks the events since the last check.
func (r *rig) wantEvents(want ...string) {
	r.t.Helper()
	if diff := cmp.Diff(want, r.events); diff != "" {
		r.t.Errorf("events (-want +got):\n%s", diff)
	}
	r.events = nil
}

func (r *rig) wantGeneralQueries(at ...float64) {
	r.t.Helper()
	if !slices.EqualFunc(r.general, at, func(d time.Duration, s float64) bool { return d == seconds(s) }) {
		r.t.Errorf("general queries at %v, want at %v seconds", r.general, at)
	}
}

func (r *rig) wantLastQuery(want gmp.Query) {
	r.t.Helper()
	sameAddr := cmp.Comparer(func(a, b netip.Addr) bool { return a == b })
	if diff := cmp.Diff(&want, r.queries[len(r.queries)-1], sameAddr); diff != "" {
		r.t.Errorf("last query (-want +got):\n%s", diff)
	}
}

func (r *rig) wantQuerier(node int) {
	r.t.Helper()
	if got := r.Querier(); got != r.node(node) {
		r.t.Errorf("at %v the querier is %v, want %v", r.clock.Since(0), got, r.node(node))
	}
}

func (r *rig) wantVersion(want gmp.Version) {
	r.t.Helper()
	if got, _ := r.Describe(r.group(1)); got.Version != want {
		r.t.Errorf("at %v the compatibility mode is %d, want %d", r.clock.Since(0), got.Version, want)
	}
}
