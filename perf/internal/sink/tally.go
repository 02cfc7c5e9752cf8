package sink

import (
	"net/netip"
	"time"

	"ramify/internal/packet/inet"
	"ramify/perf/internal/hist"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/result"
)

// MaxFlows bounds the memory that strange packets can take, to about 500 MB.
const MaxFlows = 1 << 20

// A Tally is what arrived in some stretch of time.
type Tally struct {
	result.Counts
	Unstamped  uint64 // neither from the generator nor RTP, or of a flow too many: only counted
	Skewed     uint64 // stamped in the future or the distant past, so by another clock
	LongestGap time.Duration
	Latency    hist.Histogram
}

// Merge adds another tally.
func (t *Tally) Merge(other *Tally) {
	t.Add(other.Counts)
	t.Unstamped, t.Skewed, t.LongestGap = t.Unstamped+other.Unstamped, t.Skewed+other.Skewed, max(t.LongestGap, other.LongestGap)
	t.Latency.Merge(&other.Latency)
}

// An analyzer judges frames.
type analyzer struct {
	Options
	tally    Tally
	all      []*Flow
	last     *Flow // that find returned
	stamped  map[Key]*Flow
	rtp      map[rtpKey]*Flow
	others   map[netip.Addr]struct{} // the groups that have had packets of no flow
	byRun    map[packet.Run]*hist.Histogram
	timeline timeline
}

func newAnalyzer(o Options) analyzer {
	a := analyzer{
		Options: o, last: new(Flow), stamped: map[Key]*Flow{}, rtp: map[rtpKey]*Flow{}, others: map[netip.Addr]struct{}{},
		byRun: map[packet.Run]*hist.Histogram{}, timeline: newTimeline(time.Now()),
	}
	for _, run := range o.Runs {
		a.byRun[run] = new(hist.Histogram)
	}
	return a
}

// take judges a frame that arrived at a Unix time.
func (a *analyzer) take(frame []byte, arrived int64) {
	size := uint64(len(frame) + packet.FCSLen)
	_, udp, _ := packet.Dissect(frame)
	if stamp, ok := packet.ReadStamp(udp); ok {
		if f := a.find(KeyOf(stamp.Run, stamp.Flow)); f != nil {
			a.takeStamped(f, stamp, size, arrived)
			return
		}
	}
	d, ok := inet.Parse(frame[packet.EtherLen:])
	if ok && d.Protocol == inet.UDP && d.Offset == 0 && a.takeUDP(d, size, arrived) {
		return
	}
	a.tally.Add(result.Counts{Packets: 1, Bytes: size})
	if a.tally.Unstamped++; len(a.others) < MaxFlows {
		a.others[d.Destination] = struct{}{}
	}
}

// find spares the map, since flows mostly come in the same order again.
func (a *analyzer) find(key Key) *Flow {
	f := a.last.next
	if f == nil || f.key != key {
		if f = a.stamped[key]; f == nil {
			return nil
		}
		a.last.next = f
	}
	a.last = f
	return f
}

// takeUDP is the slow way, for a flow's first packet and for those that are not plain.
func (a *analyzer) takeUDP(d inet.Datagram, size uint64, arrived int64) (judged bool) {
	const udpLen = 8
	stamp, stamped := packet.ReadStamp(d.Payload)
	if !stamped {
		return a.RTP && len(d.Payload) > udpLen && a.takeRTP(d.Source, d.Destination, d.Payload[udpLen:], size, arrived)
	}
	key := KeyOf(stamp.Run, stamp.Flow)
	f := a.stamped[key]
	if f == nil {
		if f = a.newFlow(d.Source, d.Destination); f == nil {
			return false
		}
		if f.Run, f.key, a.stamped[key] = stamp.Run, key, f; a.byRun[f.Run] != nil {
			f.latencies = a.byRun[f.Run]
		}
	}
	a.takeStamped(f, stamp, size, arrived)
	return true
}

func (a *analyzer) newFlow(source, group netip.Addr) *Flow {
	if len(a.all) == MaxFlows {
		return nil
	}
	f := &Flow{Source: source, Group: group, latencies: &a.tally.Latency, series: a.timeline.newSeries()}
	a.all = append(a.all, f)
	return f
}

func (a *analyzer) takeStamped(f *Flow, stamp packet.Stamp, size uint64, arrived int64) {
	const plausible = 10 * time.Second
	n, age := f.widen(stamp.Sequence), stamp.Age(arrived)
	if a.count(f, n, size, arrived, int64(age)); n == f.Newest {
		f.Ended = stamp.Last()
	}
	if age >= 0 && age < plausible {
		f.time(age)
		f.latencies.Add(age)
	} else {
		a.tally.Skewed++
	}
}

func (a *analyzer) count(f *Flow, n int64, size uint64, arrived, transit int64) {
	a.tally.LongestGap = max(a.tally.LongestGap, time.Duration(f.arrive(arrived, transit)))
	if c := f.judge(n); c != (result.Counts{}) {
		f.Add(c)
		a.tally.Add(c)
	}
	f.Packets, f.Bytes, a.tally.Packets, a.tally.Bytes = f.Packets+1, f.Bytes+size, a.tally.Packets+1, a.tally.Bytes+size
	if f.series != nil {
		a.timeline.reach(arrived)
		f.series[a.timeline.slot]++
	}
}
