package scenario

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/table"
)

// A member is a host's socket that has joined a group.
type member struct {
	*lab.Receiver
	host   string
	group  netip.Addr
	filter lab.Filter
}

// A source is a host's socket that sends to a group.
type source struct {
	*lab.Sender
	host string
}

func (t *run) join(host string, group netip.Addr, filter lab.Filter) member {
	m := member{host: host, group: group, filter: filter}
	t.do(func() (err error) {
		m.Receiver, err = t.Node(host).Ports[0].Join(group, filter)
		return err
	})
	return m
}

// wants reports whether the member has asked for a source's datagrams.
func (m member) wants(s source) bool {
	included := len(m.filter.Include) == 0 || slices.Contains(m.filter.Include, s.Source)
	return m.group == s.Group && included && !slices.Contains(m.filter.Exclude, s.Source)
}

// address returns the one that a host sends to a group from.
func (t *run) address(host string, group netip.Addr) netip.Addr {
	return t.Node(host).Ports[0].Addr(inet.FamilyOf(group))
}

func (t *run) source(host string, group netip.Addr) source {
	s := source{host: host}
	t.do(func() (err error) {
		s.Sender, err = t.Node(host).Ports[0].Sender(group)
		return err
	})
	return s
}

// A flow is a source and a member that should get its datagrams.
type flow struct {
	from source
	to   member
}

// between pairs each source with the members on other hosts that want it.
func (t *run) between(sources []source, members []member) (flows []flow) {
	t.do(func() error {
		for _, s := range sources {
			for _, m := range members {
				if m.wants(s) && m.host != s.host {
					flows = append(flows, flow{s, m})
				}
			}
		}
		return nil
	})
	return flows
}

// awaitFlows waits until each flow gets through.
func (t *run) awaitFlows(flows []flow) {
	for _, f := range flows {
		t.do(func() error { return f.to.Probe(f.from.Sender) })
	}
}

// deliver sends a burst along each flow, and requires each datagram exactly once.
func (t *run) deliver(flows []flow) {
	const burst = 100
	t.awaitFlows(flows)
	rows := table.New(t.Out, "FROM", "TO", "GROUP", "SENT", "RECEIVED", "LOST", "DOUBLED")
	var wrong error
	for _, f := range flows {
		t.do(func() error {
			first := f.from.Sent()
			if err := f.from.Send(burst); err != nil {
				return err
			}
			if err := f.to.Probe(f.from.Sender); err != nil { // the burst is ahead of the probe
				return err
			}
			got := f.to.Tally(f.from.Sender, first, first+burst)
			rows.Row(f.from.host, f.to.host, f.to.group.String(),
				strconv.Itoa(burst), strconv.Itoa(got.Received), strconv.Itoa(got.Lost), strconv.Itoa(got.Doubled))
			if got != (lab.Tally{Received: burst}) {
				wrong = fmt.Errorf("from %s to %s: %v", f.from.host, f.to.host, got)
			}
			return nil
		})
	}
	t.do(func() error { return rows.Close() })
	t.do(func() error { return wrong })
}

// across streams a flow while something happens, and tells what it cost.
func (t *run) across(f flow, event func() error) {
	const period = time.Millisecond
	t.do(func() error {
		stop := f.from.Stream(period)
		defer stop()
		s, first, began := f.from.Sender, f.from.Sent(), time.Now()
		t.await("the stream", func() bool { return f.to.Hears(s, first) })
		t.do(event)
		for range 2 { // until it returns, and then for long enough to show any duplicates
			ahead := s.Sent() + 100
			t.await("the stream to return", func() bool { return f.to.Hears(s, ahead) })
		}
		end := s.Sent()
		t.await("the end of the stream", func() bool { return f.to.Hears(s, end) })
		got, gap := f.to.Tally(s, first, end), f.to.LongestGap(s, began.Add(10*period))
		t.say("The stream from %s to %s, at %d datagrams a second, paused for %d ms:\n%v.", f.from.host, f.to.host, time.Second/period, gap.Milliseconds(), got)
		return t.err
	})
}
