package gen

import (
	"bytes"
	"context"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/port"
	"ramify/ring"
)

func streamOf(groups int) packet.Stream {
	return packet.Stream{
		Sources: packet.One(netip.MustParseAddr("10.0.0.1")), Destinations: packet.Set{{First: netip.MustParseAddr("239.1.0.0"), Count: groups}},
		Sizes: packet.Sizes{64}, TTL: 9,
	}
}

func take(s Source) []byte {
	frame := make([]byte, s.Len())
	s.Write(frame, 0)
	return frame
}

func TestQueuesTogetherSendWhatOneWould(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s, sockets := streamOf(rapid.IntRange(1, 9).Draw(t, "groups")), rapid.IntRange(1, 4).Draw(t, "sockets")
		count, sent := rapid.Uint64Range(1, 40).Draw(t, "count"), map[time.Duration][]byte{}
		for _, l := range Spread(s, make([]*port.Output, sockets), make([]int, sockets), 1, count) {
			for n := range l.Count {
				sent[l.Schedule(n)] = take(l.Source)
			}
		}
		whole := s.Writer(0, 1)
		for n := range time.Duration(count) {
			if want := take(whole); !bytes.Equal(sent[n*time.Second], want) || len(sent) != int(count) {
				t.Fatalf("of %d frames, that of second %d is %x", len(sent), n, sent[n*time.Second])
			}
		}
	})
}

func memoryQueue(t *testing.T, l *Queue) *ring.Device {
	t.Helper()
	socket, device, err := ring.NewMemory(ring.Config{FrameSize: 2048, RX: 1, TX: 128})
	labtest.Check(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	l.Sender, l.Source, l.CPU = &port.Output{Sender: &socket.Sender}, streamOf(1).Writer(0, 1), AnyCPU
	return device
}

// stamps plays the device until the generator ends.
func stamps(g *Generator, device *ring.Device) (all []packet.Stamp) {
	for {
		select {
		case <-g.Done():
			return all
		case <-time.After(100 * time.Microsecond):
		}
		batch := slices.Clone(device.Transmitted(1000))
		for _, d := range batch {
			stamp, _ := packet.ReadStamp(device.Bytes(d)[34:])
			all = append(all, stamp)
		}
		device.Take(len(batch))
		device.Complete(batch)
	}
}

func TestNoPacketLeavesBeforeItsTime(t *testing.T) {
	l := &Queue{Schedule: Rate(10000), Count: 500}
	device := memoryQueue(t, l)
	start := time.Now().UnixNano()
	all := stamps(Start(t.Context(), 0, l), device)
	for n, stamp := range all {
		if after := -stamp.Age(start); int(stamp.Sequence) != n || after < l.Schedule(uint64(n)) {
			t.Fatalf("packet %d is number %d, and left after %v", n, stamp.Sequence, after)
		}
	}
	if total := Sum(l); len(all) != 500 || total.Packets != 500 || total.Bytes != 500*64 || l.Sender.InFlight() != 0 {
		t.Errorf("%d packets left, and it counts %+v", len(all), total)
	}
}

func TestALimitEndsAScheduleAndAFlood(t *testing.T) {
	for most, schedule := range map[int]Schedule{50: Rate(1000), 1e9: nil} {
		l := &Queue{Schedule: schedule}
		device := memoryQueue(t, l)
		if n := len(stamps(Start(t.Context(), 50*time.Millisecond, l), device)); n > most || uint64(n) != Sum(l).Packets {
			t.Errorf("%d packets left, and it counts %+v", n, Sum(l))
		}
	}
}

func TestAStalledDeviceHoldsTheGeneratorBackButNotItsEnd(t *testing.T) {
	l := new(Queue)
	memoryQueue(t, l)
	ctx, cancel := context.WithCancel(t.Context())
	g := Start(ctx, 0, l)
	labtest.Await(t, "a full ring", func() bool { return Sum(l).Held > 0 })
	cancel()
	if _, err := g.Wait(); err != nil || Sum(l).Packets != 128 {
		t.Errorf("it ended with %v after %+v", err, Sum(l))
	}
}

func TestReplayKeepsDataAndItsTiming(t *testing.T) {
	start, w := time.Unix(1e9, 0), streamOf(2).Writer(0, 1)
	other := func(to string, protocol inet.Protocol, size int) []byte {
		return packet.Headers{Source: netip.MustParseAddr("10.0.0.1"), Destination: netip.MustParseAddr(to), Protocol: protocol, TTL: 1}.Frame(make([]byte, size))
	}
	kept := [][]byte{take(w), take(w), other("239.1.1.1", 113, 2)}
	frames := []lab.Frame{
		{At: start, Bytes: other("224.0.0.5", 89, 40)}, {At: start, Bytes: other("10.0.0.2", inet.UDP, 40)}, {At: start, Bytes: other("239.1.1.1", inet.IGMP, 8)},
		{At: start, Bytes: other("239.1.1.1", inet.UDP, 1481)}, {At: start, Bytes: take(w)[:50]},
		{At: start.Add(time.Second), Bytes: kept[0]}, {At: start.Add(5 * time.Second), Bytes: kept[1]}, {At: start, Bytes: kept[2]},
	}
	var file bytes.Buffer
	labtest.Check(t, lab.WritePcap(&file, frames))
	r, err := Load(bytes.NewReader(file.Bytes()), inet.MAC{2, 0, 0, 0, 0, 7}, 1518, Edits{})
	if labtest.Check(t, err); r.Packets() != 3 || r.Other != 3 || r.Unusable != 2 || r.Expiring != 1 {
		t.Fatalf("it loaded %+v", r)
	}
	for n, at := range []time.Duration{0, 2, 2, 3, 5} {
		frame, original := take(r), kept[n%3]
		if got := r.Schedule(2)(uint64(n)); got != at*time.Second || len(frame) != 60 || frame[0] != 1 || frame[11] != 7 || !bytes.HasPrefix(frame[12:], original[12:]) {
			t.Errorf("frame %d is %x at %v", n, frame, got)
		}
	}

	for want, load := range map[string]struct {
		bytes int
		Edits
	}{"cut short": {bytes: file.Len() - 1}, "nothing to replay": {file.Len(), Edits{Group: netip.MustParseAddr("ff05::1")}}} {
		if _, err := Load(bytes.NewReader(file.Bytes()[:load.bytes]), inet.MAC{}, 1518, load.Edits); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestEachFlowEndsWithOneMarkedPacketHoweverItStops(t *testing.T) {
	const flows = 7
	for name, q := range map[string]*Queue{
		"a count": {Count: 100}, "fewer than the flows": {Count: 3}, "a schedule": {Schedule: Rate(2000)}, "flat out": {}, "an interruption": {Schedule: Rate(2000)},
	} {
		device, limit := memoryQueue(t, q), 30*time.Millisecond
		q.Closing = streamOf(flows).Writer(0, 1)
		q.Source = q.Closing
		ctx, cancel := context.WithCancel(t.Context())
		if name == "an interruption" {
			limit = 0
			time.AfterFunc(100*time.Millisecond, cancel)
		}
		all := stamps(Start(ctx, limit, q), device)
		cancel()
		for n, stamp := range all {
			if stamp.Last() != (n >= len(all)-flows) {
				t.Fatalf("%s: packet %d of %d has the mark: %v", name, n, len(all), stamp.Last())
			}
		}
		if len(all) == 0 || q.Count > 0 && uint64(len(all)) > q.Count {
			t.Errorf("%s: %d packets", name, len(all))
		}
	}
}

func TestQueuesOnOneSocketKeepTheirOwnTimes(t *testing.T) {
	first := &Queue{Schedule: Rate(1000).InBursts(10), Count: 30}
	device := memoryQueue(t, first)
	late := streamOf(1)
	late.Run = 7
	second := &Queue{Sender: first.Sender, Source: late.Writer(0, 1), From: 15 * time.Millisecond, Count: 200, CPU: AnyCPU}
	start, counts := time.Now().UnixNano(), map[packet.Run]int{}
	for _, stamp := range stamps(Start(t.Context(), 0, first, second), device) {
		due := time.Duration(stamp.Sequence/10) * 10 * time.Millisecond
		if counts[stamp.Run]++; stamp.Run == late.Run {
			due = second.From
		}
		if -stamp.Age(start) < due {
			t.Fatalf("%+v left after %v", stamp, -stamp.Age(start))
		}
	}
	if counts[0] != 30 || counts[late.Run] != 200 || first.Schedule(19) != 10*time.Millisecond {
		t.Errorf("they sent %v", counts)
	}
}
