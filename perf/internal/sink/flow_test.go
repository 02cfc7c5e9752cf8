package sink

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"ramify/perf/internal/result"
)

// The oracle remembers every packet.
func TestAFlowJudgesLikeASetOfAllItsPackets(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		start := rapid.SampledFrom([]int64{0, 5000, math.MaxUint32 - 20, math.MaxInt32 - 20}).Draw(t, "start")
		step := rapid.OneOf(rapid.Int64Range(-3, 3), rapid.Int64Range(-window-2, -window+2), rapid.Int64Range(window-2, window+2), rapid.Int64Range(-3000, 3000))
		var f Flow
		var want result.Counts
		seen, oldest, newest := map[int64]bool{}, start, start
		for i, step := range rapid.SliceOfN(step, 1, 100).Draw(t, "steps") {
			n := newest + step*int64(min(i, 1))
			c := f.judge(f.widen(uint32(n)))
			c.Packets = 1
			f.Add(c)

			switch want.Packets++; {
			case newest-n >= window:
				want.Late++
			case seen[n]:
				want.Duplicates++
			default:
				if n < newest {
					want.Reordered++
				}
				seen[n], oldest, newest = true, min(oldest, n), max(newest, n)
			}
			if want.Lost = newest - oldest + 1 - int64(len(seen)); f.Counts != want {
				t.Fatalf("after %d it counts %+v, not %+v", n, f.Counts, want)
			}
		}
	})
}

func FuzzAnyFrameIsCounted(f *testing.F) {
	f.Add([]byte("E\x00\x00\x2e\x00\x00\x00\x00\x40\x11ckSRC.GRP.udp.headRm0123456789abcdef"))
	f.Add([]byte("E\x00\x00\x1c\x00\x00\x00\x00\x40\x11ckSRC.GRP.udp.head"))
	f.Fuzz(func(t *testing.T, ip []byte) {
		a := newAnalyzer(Options{RTP: true})
		a.take(append(make([]byte, 14), ip...), 0)
		if a.tally.Packets != 1 || a.tally.Unstamped+a.tally.Skewed+a.tally.Latency.Total+uint64(len(a.rtp)) != 1 {
			t.Errorf("it counts %+v", a.tally.Counts)
		}
	})
}
