package sink

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"
)

// A feed is RTP of 1,000 packets a second, with a clock of 90 kHz.
type feed struct {
	analyzer
	start int64
}

func newFeed() *feed { return &feed{newAnalyzer(Options{RTP: true}), time.Now().UnixNano()} }

func (f *feed) take(payload []byte, at time.Duration) {
	f.takeRTP(netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("239.1.1.1"), payload, 100, f.start+int64(at))
}

// send passes on the packets of some milliseconds, under sequence numbers from an offset.
func (f *feed) send(from, to, offset int, delay func(n int) time.Duration) {
	for n := from; n < to; n++ {
		header := be.AppendUint32(be.AppendUint16([]byte{0x80, 33}, uint16(n+offset)), uint32(math.MaxUint32-900+90*n))
		f.take(be.AppendUint32(header, 42), time.Duration(n)*time.Millisecond+delay(n))
	}
}

func steady(int) time.Duration { return 0 }

func TestRTPLossIsCountedAcrossWrapsOfTheSequence(t *testing.T) {
	for _, outage := range []int{1, 999, 32000, 40000, 65536, 200000} {
		f := newFeed()
		f.send(0, 2000, 65000, steady)
		f.send(2000+outage, 4000+outage, 65000, steady)
		if got := f.all[0].Figures(); got.Lost != int64(outage) || got.Late > 0 || got.LongestGap.Duration() != time.Duration(outage+1)*time.Millisecond || got.MaxJitter > 1 {
			t.Errorf("an outage of %d packets: %+v", outage, got)
		}
	}
}

func TestAnRTPSenderMayStartAnewAndSayBye(t *testing.T) {
	f := newFeed()
	f.send(0, 100, 30000, steady)
	f.send(100, 200, 10000, steady)
	if got := f.all[0]; got.Lost != 0 || got.Late != 1 || got.Newest-got.Oldest != 198 || got.Ended {
		t.Errorf("%+v", got.Figures())
	}
	report := append([]byte{0x80, 200, 0, 6, 0, 0, 0, 42}, make([]byte, 20)...)
	if f.take(report, time.Second); f.all[0].Ended {
		t.Error("a report has ended the flow")
	}
	if f.take(append(report, 0x81, 203, 0, 1, 0, 0, 0, 42), time.Second); !f.all[0].Ended || len(f.all) != 1 {
		t.Error("BYE has not ended the flow")
	}
}

func TestJitterIsThatOfRFC3550(t *testing.T) {
	f, want := newFeed(), 0.0
	delay := func(n int) time.Duration { return time.Duration(n*n%7) * 100 * time.Microsecond }
	f.send(0, 50, 0, delay)
	for n := 1; n < 50; n++ {
		want += (math.Abs(float64(delay(n)-delay(n-1)))/1000 - want) / 16
	}
	if got := float64(f.all[0].Figures().Jitter); math.Abs(got-want) > 0.01 || want < 100 {
		t.Errorf("got %v µs, want %v", got, want)
	}
}

func TestARateOverTimeKeepsItsShapeAsItsSlotsGrow(t *testing.T) {
	f := newFeed()
	f.timeline = newTimeline(time.Unix(0, f.start))
	f.send(0, 20000, 0, steady)
	f.send(30000, 40001, 0, steady)
	want := slices.Concat(slices.Repeat([]float64{1000}, 100), make([]float64, 50), slices.Repeat([]float64{1000}, 50))
	if got := f.timeline.rates(f.all[0].series); got.Step != 0.2 || !slices.Equal(got.PPS, want) {
		t.Errorf("%+v", got)
	}
}
