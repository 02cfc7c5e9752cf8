package membership

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/pim/internal/clock"
)

// election is the state of the querier election (6.6.2). Exactly one of its two
// timers runs, and which one says whether this router is the querier.
type election struct {
	nextGeneralQuery    clock.Timer
	otherQuerierPresent clock.Timer
	startupQueries      int          // still to send
	other               otherQuerier // zero while this router is the querier
	solicited           clock.Time   // until then the hosts are answering a Solicit
	recall              clock.Timer  // runs while hosts have yet to be asked for a forgotten group
}

// An otherQuerier is the router that won the election, as last heard.
type otherQuerier struct {
	addr          netip.Addr
	heard         clock.Time
	robustness    int           // zero if not stated
	queryInterval time.Duration // zero if not stated
}

// Querier returns the address of the link's querier, which may be this router.
func (m *Machine) Querier() netip.Addr { return cmp.Or(m.other.addr, m.self) }

func (m *Machine) isQuerier() bool { return !m.otherQuerierPresent.Running() }

func (m *Machine) startElection() {
	m.nextGeneralQuery.Init(m.clock, m.sendGeneralQuery)
	m.otherQuerierPresent.Init(m.clock, m.becomeQuerier)
	m.recall.Init(m.clock, func() { m.Solicit(time.Second) })
	m.startupQueries = m.robustness()
	m.becomeQuerier()
}

func (m *Machine) stopElection() {
	m.nextGeneralQuery.Stop()
	m.otherQuerierPresent.Stop()
	m.recall.Stop()
	m.other = otherQuerier{}
}

// reviewElection follows a change of configuration. A querier speaks at once if
// it has a new address or something new to announce.
func (m *Machine) reviewElection(oldQuery *gmp.Query, oldSelf netip.Addr) {
	q := m.generalQuery()
	news := m.self != oldSelf || q.Version != oldQuery.Version || q.Robustness != oldQuery.Robustness ||
		q.Interval != oldQuery.Interval || q.MaxResponse != oldQuery.MaxResponse
	if m.isQuerier() && news || !m.isQuerier() && !m.losesTo(m.other.addr) {
		m.becomeQuerier()
	}
}

func (m *Machine) becomeQuerier() {
	m.allowForAnswers()
	m.stopElection()
	m.nextGeneralQuery.Set(0)
	m.tellOfQuerier()
}

func (m *Machine) tellOfQuerier() {
	if m.QuerierChanged != nil {
		m.QuerierChanged()
	}
}

func (m *Machine) sendGeneralQuery() {
	m.startupQueries = max(m.startupQueries-1, 0)
	if m.startupQueries > 0 {
		m.nextGeneralQuery.Set(m.startupQueryInterval())
	} else {
		m.nextGeneralQuery.Set(m.queryInterval())
	}
	m.owner.SendQuery(m.generalQuery())
}

// Solicit asks the hosts to report within a short time, whoever is the querier. It is
// for a router that may have missed some, and asks at most once in that time.
func (m *Machine) Solicit(within time.Duration) {
	if m.stopped || m.clock.Now() < m.solicited {
		return
	}
	m.solicited = m.clock.Now().Add(within)
	if m.nextGeneralQuery.Running() && m.nextGeneralQuery.Remaining() < 2*within {
		// It fetches what this one's burst may lose. Linux puts off an MLD answer that is
		// still due for any later query.
		m.nextGeneralQuery.Set(2 * within)
	}
	q := m.generalQuery()
	q.MaxResponse = min(q.MaxResponse, within)
	m.owner.SendQuery(q)
}

func (m *Machine) receiveQuery(from netip.Addr, q *gmp.Query) {
	if from == m.self {
		return
	}
	m.checkVersion(from, q)
	if m.losesTo(from) {
		m.yield(from, q)
	}
	if g := m.record(q.Group); g != nil && !q.Suppress {
		g.overhear(q)
	}
}

// losesTo reports whether a router wins the election against this one. The lower
// address wins, but no address never does: snooping switches query from 0.0.0.0.
func (m *Machine) losesTo(rival netip.Addr) bool {
	return isSpecified(rival) && (rival.Less(m.self) || !isSpecified(m.self))
}

func isSpecified(a netip.Addr) bool { return a.IsValid() && !a.IsUnspecified() }

// yield handles a query from a router that beats this one. A third router that
// starts up queries too, until it hears the querier; so the sender counts as the
// querier only if it is the best so far, or the best has missed its turn.
func (m *Machine) yield(from netip.Addr, q *gmp.Query) {
	if from != m.other.addr {
		m.allowForAnswers()
	}
	if m.isQuerier() || !m.other.addr.Less(from) || m.clock.Since(m.other.heard) > m.queryInterval() {
		m.other = otherQuerier{
			addr: from, heard: m.clock.Now(),
			robustness: int(q.Robustness), queryInterval: q.Interval,
		}
	}
	m.startupQueries = 0
	m.nextGeneralQuery.Stop()
	m.otherQuerierPresent.Set(m.otherQuerierPresentInterval())
	m.tellOfQuerier()
}

// checkVersion warns of a router that runs another version. Falling back is the
// operator's decision (7.3.1).
func (m *Machine) checkVersion(from netip.Addr, q *gmp.Query) {
	newer, older := q.Version > m.cfg.Version, q.Version < m.cfg.Version
	if newer || older && !q.Group.IsValid() {
		f := inet.FamilyOf(from)
		m.owner.Warn(fmt.Sprintf("%s query on a link that runs %s; set every router there to %s",
			q.Version.Name(f), m.cfg.Version.Name(f), min(q.Version, m.cfg.Version).Name(f)), from)
	}
}
