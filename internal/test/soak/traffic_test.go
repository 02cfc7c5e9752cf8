package soak

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/test/labtest"
)

const (
	period  = 50 * time.Millisecond  // between the datagrams of a flow
	transit = 200 * time.Millisecond // a datagram younger than this is not yet missed

	// While trees change, each router may deliver a copy. A loop delivers one
	// for each turn that the TTL allows.
	mostCopies = 5
	ttl        = 64
	// longestLoop lets two DFs speak once more after their first messages are lost.
	longestLoop = 1500 * time.Millisecond
)

// traffic has every host send to every group, and be a member of it. In each
// round all flows send the datagram that has the round's number.
type traffic struct {
	senders []*lab.Sender
	streams []*stream

	// A LAN that loses frames can elect two DFs, and lose what they say about it.
	lossy      bool
	lossyUntil time.Time

	mu     sync.Mutex
	rounds []time.Time // when each had been sent
}

// A stream is one flow at one member.
type stream struct {
	mode     mode
	from, to *lab.Node
	sender   *lab.Sender
	receiver *lab.Receiver
	copies   []int // by round
	counted  int   // of the receiver's arrivals
}

// startTraffic calls catchUp after a round in which a sparse datagram has circled.
func startTraffic(t *testing.T, l *lab.Lab, catchUp func(), modes []mode, hosts ...string) *traffic {
	tr := &traffic{}
	for i, m := range modes {
		for _, f := range m.families {
			senders := map[string]*lab.Sender{}
			for _, name := range hosts {
				senders[name] = labtest.Sender(t, l.Node(name), labtest.Group(f, i+1))
				check(t, senders[name].SetTTL(ttl))
				tr.senders = append(tr.senders, senders[name])
			}
			for _, name := range hosts {
				tr.join(t, l, m, name, senders)
			}
		}
	}
	var sending sync.WaitGroup
	t.Cleanup(sending.Wait)
	sending.Go(func() {
		for tick := time.Tick(period); t.Context().Err() == nil; <-tick {
			if slices.ContainsFunc(tr.streams, (*stream).circling) {
				catchUp()
			}
			for _, s := range tr.senders {
				_ = s.Send(1) // a failure counts as a loss
			}
			tr.mu.Lock()
			tr.rounds = append(tr.rounds, time.Now())
			tr.mu.Unlock()
		}
	})
	return tr
}

// circling reports whether the latest datagram of a sparse stream has looped.
func (s *stream) circling() bool {
	arrivals := s.receiver.Arrivals(s.sender)
	return s.mode.name == "sparse" && len(arrivals) > mostCopies &&
		!slices.ContainsFunc(arrivals[len(arrivals)-mostCopies-1:], func(a lab.Arrival) bool { return a.Sequence+1 != s.sender.Sent() })
}

// join has a host ask for the other hosts' flows. It names them in SSM, and so
// does one host in source-specific BIDIR.
func (tr *traffic) join(t *testing.T, l *lab.Lab, m mode, host string, senders map[string]*lab.Sender) {
	var filter lab.Filter
	var streams []*stream
	for name, s := range senders {
		if name == host {
			continue
		}
		streams = append(streams, &stream{mode: m, from: l.Node(name), to: l.Node(host), sender: s})
		if m.name == "ssm" || m.name == "ssbidir" && host == "h3" {
			filter.Include = append(filter.Include, s.Source)
		}
	}
	receiver, err := l.Node(host).Ports[0].Join(senders[host].Group, filter)
	check(t, err)
	for _, s := range streams {
		s.receiver = receiver
	}
	tr.streams = append(tr.streams, streams...)
}

func (tr *traffic) sent() []time.Time {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return tr.rounds
}

// setLossy says whether a LAN is losing frames.
func (tr *traffic) setLossy(lossy bool) { tr.lossy, tr.lossyUntil = lossy, time.Now().Add(longestLoop) }

func (tr *traffic) mayHaveTwoDFs(at time.Time) bool { return tr.lossy || at.Before(tr.lossyUntil) }

// withinBound reports whether a datagram's loop is short enough. In sparse mode one can
// circle until the Assert that it starts, but the next must not.
func (tr *traffic) withinBound(s *stream, a lab.Arrival) bool {
	if s.mode.name == "sparse" {
		return a.Sequence == 0 || s.copies[a.Sequence-1] <= mostCopies
	}
	run := 0
	for i := int(a.Sequence); i >= 0 && s.copies[i] > mostCopies; i-- {
		run++
	}
	return s.mode.electsDF && tr.mayHaveTwoDFs(a.At) && run <= int(longestLoop/period)
}

// collect counts what has arrived, and fails on the sign of a loop.
func (tr *traffic) collect() error {
	for _, s := range tr.streams {
		arrivals := s.receiver.Arrivals(s.sender)
		s.copies = append(s.copies, make([]int, int(s.sender.Sent())-len(s.copies))...)
		for ; s.counted < len(arrivals); s.counted++ {
			n := arrivals[s.counted].Sequence
			if s.copies[n]++; s.copies[n] > mostCopies && !tr.withinBound(s, arrivals[s.counted]) {
				return fmt.Errorf("a loop: %w", &inexact{s, int(n)})
			}
		}
	}
	return nil
}

// An inexact is a datagram that did not come exactly once.
type inexact struct {
	*stream
	round int
}

func (e *inexact) Error() string {
	return fmt.Sprintf("%s got %d copies of datagram %d from %s to %v (%s); up to there, %v",
		e.to.Name, e.copies[e.round], e.round, e.from.Name, e.sender.Group, e.mode.name, e.copies[max(e.round-20, 0):e.round])
}

// recovery returns how long after a fault each mode last lost or doubled a
// datagram of a stream that is due. It fails unless a calm has followed both
// that and the time from which it may count.
func (tr *traffic) recovery(fault, from time.Time, calm time.Duration, due func(*stream) bool) (recovery, error) {
	rounds := tr.sent()
	roundAt := func(t time.Time) int {
		i, _ := slices.BinarySearchFunc(rounds, t, time.Time.Compare)
		return i
	}
	first, end, calmRounds := roundAt(fault), roundAt(time.Now().Add(-transit)), int(calm/period)
	took := recovery{}
	for _, s := range tr.streams {
		if !due(s) {
			continue
		}
		end := min(end, len(s.copies))
		exact := end // the first round of the exact ones at the end
		for exact > first && s.copies[exact-1] == 1 {
			exact--
		}
		var lasted time.Duration
		if exact > first {
			if end-exact < calmRounds {
				return nil, &inexact{s, exact - 1}
			}
			lasted = rounds[exact].Sub(fault)
		}
		took[s.mode.name] = max(took[s.mode.name], lasted)
	}
	if seen := end - roundAt(from); seen < calmRounds {
		return nil, fmt.Errorf("only %d rounds have been sent", max(seen, 0))
	}
	return took, nil
}

func (tr *traffic) String() string {
	const doubled = 2
	var fates [doubled + 1]int // by the number of copies
	most, looped := 0, 0
	for _, s := range tr.streams {
		for _, n := range s.copies[:max(len(s.copies)-int(transit/period), 0)] {
			fates[min(n, doubled)]++
			if most = max(most, n); n > mostCopies {
				looped++
			}
		}
	}
	return fmt.Sprintf("%d flows sent %d datagrams each; the members got %d once, missed %d, and got %d up to %d times, of which %d had looped",
		len(tr.senders), len(tr.sent()), fates[1], fates[0], fates[doubled], most, looped)
}

// A stormWatch bounds the frames on each link, of data and control together, by
// what the hosts send. It sees the loops that pass no member.
type stormWatch struct {
	lab     *lab.Lab
	traffic *traffic
	round   int               // of the last look
	frames  map[string]uint64 // that each link had carried then
	worst   float64           // frames on a link for each datagram
}

func (w *stormWatch) look() error {
	const window = int(time.Second / period)
	round := len(w.traffic.sent())
	if round < w.round+window {
		return nil
	}
	frames := map[string]uint64{}
	for _, link := range w.lab.Links {
		for _, p := range link.Ports {
			if device, err := p.Node.Netlink.LinkByName(link.Name); err == nil { // or it is unplugged
				frames[link.Name] += device.Attrs().Statistics.TxPackets
			}
		}
	}
	before, datagrams := w.frames, (round-w.round)*len(w.traffic.senders)
	limit := float64(mostCopies)
	if w.traffic.mayHaveTwoDFs(w.traffic.sent()[w.round]) {
		limit = ttl // a loop must still not multiply its packets
	}
	w.round, w.frames = round, frames
	for link, was := range before {
		ratio := (float64(frames[link]) - float64(was)) / float64(datagrams)
		if w.worst = max(w.worst, ratio); ratio > limit {
			return fmt.Errorf("a storm: %s carried %d frames while the hosts sent %d", link, frames[link]-was, datagrams)
		}
	}
	return nil
}
