package sink

import (
	"time"

	"ramify/internal/packet/inet"
	"ramify/perf/internal/hist"
	"ramify/perf/internal/packet"
)

// maxFlows bounds the memory that strange packets can take, to about 300 MB.
const maxFlows = 1 << 20

// A Tally is what arrived in some stretch of time.
type Tally struct {
	Counts
	Unstamped uint64 // not from the generator, or of a flow too many: only counted
	Skewed    uint64 // stamped in the future or the distant past, so by another clock
	Latency   hist.Histogram
}

// Merge adds another tally.
func (t *Tally) Merge(other *Tally) {
	t.add(other.Counts)
	t.Unstamped, t.Skewed = t.Unstamped+other.Unstamped, t.Skewed+other.Skewed
	t.Latency.Merge(&other.Latency)
}

// An analyzer judges frames.
type analyzer struct {
	tally Tally
	flows map[uint64]*Flow // by run and flow number
}

// take judges a frame that arrived at a Unix time.
func (a *analyzer) take(frame []byte, arrived int64) {
	size := uint64(len(frame) + packet.FCSLen)
	f, stamp := a.flowOf(frame)
	if f == nil {
		a.tally.add(Counts{Packets: 1, Bytes: size})
		a.tally.Unstamped++
		return
	}
	c := f.judge(stamp.Sequence)
	c.Packets, c.Bytes = 1, size
	f.add(c)
	a.tally.add(c)

	const plausible = 10 * time.Second
	if age := stamp.Age(arrived); age >= 0 && age < plausible {
		a.tally.Latency.Add(age)
	} else {
		a.tally.Skewed++
	}
}

func (a *analyzer) flowOf(frame []byte) (*Flow, packet.Stamp) {
	d, ok := inet.Parse(frame[packet.EtherLen:])
	stamp, stamped := packet.ReadStamp(d.Payload)
	if !ok || !stamped || d.Protocol != inet.UDP || d.Offset > 0 {
		return nil, stamp
	}
	key := uint64(stamp.Run)<<32 | uint64(stamp.Flow)
	f := a.flows[key]
	if f == nil && len(a.flows) < maxFlows {
		f = &Flow{Source: d.Source, Group: d.Destination, Run: stamp.Run}
		a.flows[key] = f
	}
	return f, stamp
}
