package df

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"ramify/pim/internal/clock"
	"ramify/pim/wire"
)

// The routers of a link. The names are those of Figure 3.
var (
	sender = netip.MustParseAddr("10.0.0.2")
	target = netip.MustParseAddr("10.0.0.3")
	self   = netip.MustParseAddr("10.0.0.5")
	best   = netip.MustParseAddr("10.0.0.7")
	oldDF  = netip.MustParseAddr("10.0.0.9")

	names = map[netip.Addr]string{{}: "None", sender: "Sender", target: "Target", self: "Self", best: "Best", oldDF: "OldDF"}
	rpa   = netip.MustParseAddr("192.0.2.1")
)

// Metrics, as this router's own sees them.
var (
	excellent = wire.Metric{Preference: 110, Cost: 10}
	better    = wire.Metric{Preference: 110, Cost: 30}
	own       = wire.Metric{Preference: 110, Cost: 50}
	worse     = wire.Metric{Preference: 110, Cost: 70}
	infinite  = wire.InfiniteMetric()
)

// A rig is one election and the record of its calls to its Owner.
type rig struct {
	*Election
	t     *testing.T
	calls []string
	sent  []*wire.Election
	times []time.Duration // of sent
}

func start(t *testing.T, m wire.Metric) *rig {
	t.Helper()
	r := &rig{t: t}
	r.Election = Start(clock.New(1), rpa, Candidate{self, m}, r)
	return r
}

// winner returns an election that this router has just won.
func winner(t *testing.T) *rig {
	t.Helper()
	r := start(t, own)
	r.wait(400 * time.Millisecond)
	r.want("offer", "offer", "offer", "forward true", "winner", "DF None -> Self")
	return r
}

// loser returns an election that oldDF has just won.
func loser(t *testing.T, m wire.Metric) *rig {
	t.Helper()
	r := start(t, m)
	r.hear(oldDF, wire.Winner, better)
	r.want("DF None -> OldDF")
	return r
}

func (r *rig) OfferPeriod() time.Duration { return offerPeriod }
func (r *rig) Offering()                  {}
func (r *rig) Forward(acting bool)        { r.calls = append(r.calls, fmt.Sprint("forward ", acting)) }

func (r *rig) Send(m *wire.Election) {
	r.calls, r.sent, r.times = append(r.calls, m.Subtype.String()), append(r.sent, m), append(r.times, r.clock.Since(0))
}

func (r *rig) DFChanged(old netip.Addr) {
	r.calls = append(r.calls, fmt.Sprint("DF ", names[old], " -> ", names[r.df.Addr]))
}

func (r *rig) Warn(_ string, from netip.Addr) { r.calls = append(r.calls, "warn "+names[from]) }

func (r *rig) wait(d time.Duration) { r.clock.Advance(r.clock.Now().Add(d)) }

func (r *rig) hear(from netip.Addr, s wire.Subtype, m wire.Metric) {
	r.Receive(from, &wire.Election{Subtype: s, RPA: rpa, Metric: m})
}

// hearHandover is a Backoff or Pass. The sender's metric is on the other side of
// this router's from the target's, so that judging by the wrong one shows.
func (r *rig) hearHandover(s wire.Subtype, to netip.Addr, m wire.Metric) {
	msg := &wire.Election{Subtype: s, RPA: rpa, Metric: worse, Target: to, TargetMetric: m, Interval: backoffPeriod}
	if m == worse {
		msg.Metric = better
	}
	r.Receive(sender, msg)
}

// want checks the calls since the last check.
func (r *rig) want(calls ...string) {
	r.t.Helper()
	if diff := cmp.Diff(calls, r.calls); diff != "" {
		r.t.Errorf("calls by %v (-want +got):\n%s", r.clock.Since(0), diff)
	}
	r.calls = nil
}

func (r *rig) wantLast(want wire.Election) {
	r.t.Helper()
	if want.RPA = rpa; *r.sent[len(r.sent)-1] != want {
		r.t.Errorf("sent %+v, want %+v", *r.sent[len(r.sent)-1], want)
	}
}

// The values of RFC 5015 3.6.
const (
	offerPeriod = 100 * time.Millisecond
	opHigh      = 3 * offerPeriod
)
