package e2e

import (
	"encoding/json"
	"fmt"
	"math"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
)

func begin(t *testing.T, on *lab.Node, command string) *lab.Process {
	t.Helper()
	p, err := on.Start(exec.Command(labtest.Binary, strings.Fields(command)...))
	check(t, err)
	labtest.Await(t, command, func() bool { return p.Log() != "" })
	return p
}

// The last byte of a group chooses its fault: see injectFaults.
func TestSinkPassesOnlyWhatItKnows(t *testing.T) {
	for _, c := range []struct {
		name, sink, gen string
		passes          bool
		says            []string
	}{
		{"a stream that ends", "-g 239.0.1.20 -g 239.0.2.20+2 --max-loss 0 --max-gap 200ms", "-g 239.0.1.20 -g 239.0.2.20,239.0.2.21 -d 200ms", true, []string{`^3 flows: 0 lost \(0%\)`, "^Passed"}},
		{"silent groups", "-g 239.0.1.20+4", "-g 239.0.1.20+2 -c 20", true, []string{`^2 of 4 groups never arrived: 239.0.1.22, 239.0.1.23\.`, `!0 lost`}},
		{"a silent source", "-g 232.0.1.20 -s 192.0.2.1+2 --max-duplicates 0", "-g 232.0.1.20 -s 192.0.2.1 -c 20", false, []string{`failed: nothing came for 232.0.1.20 from 192.0.2.2$`}},
		{"a cut", "-g ff05::7 --max-loss 1%", "-g ff05::7 -c 200", false, []string{`^1 flow stopped early`, `!0 lost`, `failed: counting what .* the loss is`}},
		{"lost first packets", "-g 239.0.1.1 --max-loss 12", "-g 239.0.1.1 -c 100", false, []string{`^1 flow: 10 missing`, `^3 more packets were sent`, `13 packets, over 12`}},
		{"a tolerable loss", "-g 239.0.1.3 --max-loss 30% --max-latency 0.3", "-g 239.0.1.3 -c 200", true, []string{`^1 flow: 60 lost \(30%\)`}},
		{"latency", "-g 239.0.1.4 --max-latency 70ms --max-join-delay 1s", "-g 239.0.1.4 -c 9", false, []string{`the highest latency is`, `no join delay was measured`}},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			tester, _ := impaired(t, injectFaults)
			sink := begin(t, tester, "sink -i b --interval 0 "+c.sink)
			time.Sleep(100 * time.Millisecond) // so that the stream clearly starts after the join
			check(t, begin(t, tester, "gen -i a "+c.gen).Wait(lab.Patience))
			time.Sleep(400 * time.Millisecond)
			if err := sink.Stop(); (err == nil) != c.passes {
				t.Errorf("it ended with %v", err)
			}
			wantLines(t, "the total", sink.Log(), c.says...)
		})
	}
}

type sinkFigures struct {
	Time    time.Time
	Gap     float64 `json:"longest_gap_us"`
	Jitter  float64 `json:"max_jitter_us"`
	Join    float64 `json:"join_delay_us"`
	Leave   float64 `json:"leave_delay_us"`
	PerFlow []struct {
		SSRC          uint32
		Packets, Lost int
	} `json:"per_flow"`
}

func figuresOf(t *testing.T, sink *lab.Process) (f sinkFigures) {
	t.Helper()
	total := regexp.MustCompile(`(?m)^{"kind":"total".*`).FindString(sink.Log())
	if err := json.Unmarshal([]byte(total), &f); err != nil || time.Since(f.Time).Abs() > time.Minute {
		t.Fatalf("%v:\n%s", err, sink.Log())
	}
	return f
}

func TestSinkTimesAJoinAGapAndALeave(t *testing.T) {
	const ms = time.Millisecond
	tester, _ := impaired(t, func(p passage) fate {
		if since := time.Since(p.joined); since > 300*ms && since < 500*ms {
			return nil
		}
		return injectFaults(p)
	})
	gen := begin(t, tester, "gen -i a -g ff05::8 -r 200 -d 20s")
	time.Sleep(100 * ms)
	sink := begin(t, tester, "sink -i b -g ff05::8 -d 700ms --linger 600ms --max-gap 190ms --max-join-delay 140ms --max-leave-delay 1s --json")
	if sink.Wait(lab.Patience) == nil {
		t.Error("it has passed")
	}
	check(t, gen.Stop())
	f := figuresOf(t, sink)
	near(t, "the join delay", f.Join, 150*ms)
	near(t, "the gap", f.Gap, 195*ms)
	near(t, "the leave delay", f.Leave, 210*ms)
	wantLines(t, "the verdict", sink.Log(), `failed: the longest gap is [^;]*; the longest join delay is [^;]*$`)
}

func TestSinkAgreesWithTsharkOnRTPFromFFmpeg(t *testing.T) {
	var seen atomic.Int32
	tester, wire := impaired(t, func(p passage) fate {
		if p.Payload[3] != 5004&0xff { // RTCP
			return whole
		}
		n := seen.Add(1)
		return unless(n%23 == 0 || n > 100 && n <= 140)
	})
	sink := begin(t, tester, "sink -i b -g 239.1.1.1 --rtp --flows --max-loss 10 --json")
	out, err := tester.Run(testenv.Tool(t, "ffmpeg"), append(strings.Fields("-nostdin -re -f lavfi -i testsrc=d=2:s=320x240:r=25,noise=alls=40:allf=t "+
		"-c:v mpeg2video -q:v 4 -f rtp_mpegts -rtp_muxer_options seq=65500:rtpflags=send_bye"), fmt.Sprintf("rtp://239.1.1.1:5004?localaddr=%v", tester.Port("a").Addr(0)))...)
	if err != nil {
		t.Fatal(out)
	}
	time.Sleep(300 * time.Millisecond)
	if sink.Stop() == nil {
		t.Error("it has passed")
	}
	got := figuresOf(t, sink)
	wantLines(t, "the total", sink.Log(), `"stopped":{"count":0}`, `failed: the loss is`)

	// SSRC, payload, packets, lost (percent), three deltas and three jitters, of which the last is the highest.
	analysis := strings.Join(labtest.Tshark(t, wire.frames(), "-q", "-d", "udp.port==5004,rtp", "-z", "rtp,streams"), "\n")
	row := regexp.MustCompile(`0x([0-9A-F]{8}) .*? (\d+) +(\d+) \(.*?\) +\S+ +\S+ +(\S+) +\S+ +\S+ +(\S+)`).FindStringSubmatch(analysis)
	if row == nil || len(got.PerFlow) != 1 {
		t.Fatalf("%+v\n%s", got, analysis)
	}
	t.Logf("%+v\n%s", got, analysis)
	if f := got.PerFlow[0]; fmt.Sprintf("%08X %d %d", f.SSRC, f.Packets, f.Lost) != strings.Join(row[1:4], " ") || f.Lost < 45 {
		t.Error("the counts differ")
	}
	delta, _ := strconv.ParseFloat(row[4], 64)
	jitter, _ := strconv.ParseFloat(row[5], 64)
	if math.Abs(got.Gap/1e3-delta) > 20 || math.Abs(got.Jitter/1e3/jitter-1) > 0.1 { // the two have their own clocks
		t.Error("the longest gaps or the highest jitters differ")
	}
}
