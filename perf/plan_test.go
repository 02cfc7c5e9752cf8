package perf

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode"
)

const leastPlan = "duration = 2\n[[stream]]\nport = 'a'\ngroup = '239.1.1.1+3'\n[[receiver]]\nport = 'b'\ngroup = ['239.1.1.1', '239.1.1.3']\n"

func TestAReceiversScheduleBecomesSteps(t *testing.T) {
	for keys, want := range map[string]string{
		"": "[{0s 239.1.1.1,239.1.1.3}]",
		"join_at = [0.5, '1500ms']\nleave_at = 1": "[{500ms 239.1.1.1,239.1.1.3} {1s } {1.5s 239.1.1.1,239.1.1.3}]",
		"zap = '600ms'": "[{0s 239.1.1.1} {600ms 239.1.1.3} {1.2s 239.1.1.1}]",
		"zap = 0.5\njoin_at = 0.1\nleave_at = 1.3": "[{100ms 239.1.1.1} {600ms 239.1.1.3} {1.3s }]",
	} {
		p, err := parsePlan("p", []byte(leastPlan+keys))
		if err != nil || fmt.Sprint(p.Receivers[0].Steps) != want {
			t.Errorf("%q: %v, %+v", keys, err, p)
		}
	}
}

var wrongPlans = map[string]string{
	"":                                             `p: duration: say how long`,
	"duration = 1":                                 "p: stream: a plan has from 1",
	"duration = 'soon'":                            `"soon" is not a time`,
	"duration = true":                              "p:1: the value is not a string, a number",
	leastPlan + "join = ''":                        "p:8: the value is empty",
	"duration = ":                                  "p:1: ",
	"max_loss = '101%'\n" + leastPlan:              `p: max_loss: "101%" is not a percentage`,
	leastPlan + "zapp = 1":                         `p:8: unknown key "receiver.zapp"`,
	leastPlan + "zap = '1ms'":                      `receiver "b": zap: give two or more groups`,
	leastPlan + "join_at = 2":                      "join_at: joins and leaves take turns",
	leastPlan + "leave_at = [1, 1.5]":              "leave_at: give one after each join",
	leastPlan + "join_at=1\nleave_at=1":            "leave_at: joins and leaves take turns",
	leastPlan + "join = 'pim'":                     "rp: PIM needs either an RP",
	leastPlan + "name = \"\\u001b\"":               "of printable characters",
	leastPlan + "[[port]]\nname = 'c'":             `port "c": name: no stream or receiver has this port`,
	leastPlan + "[[port]]\nname = 'a'\nspeed = 10": `speed: write it like "10Gbps"`,
	leastPlan + "[[port]]\nname = 'a'\naddress = ['10.0.0.1', '10.0.0.2']":  "one address in each family",
	leastPlan + "[[stream]]\nport = 'a'\ngroup = ['239.1.1.1', 'ff05::1']":  `stream "stream 2": group: "239.1.1.1,ff05::1" mixes IPv4 and IPv6`,
	leastPlan + "[[stream]]\nport = 'a'\ngroup = 'ff05::1'\nstop = 3":       "stop: a stream stops after its start",
	leastPlan + "[[stream]]\nport = 'a'\ngroup = 'ff05::1'\nrate = '0%'":    "not a share of the line",
	leastPlan + "[[stream]]\nport = 'a'\ngroup = 'ff05::1'\nttl = 256":      "p:11: ",
	leastPlan + "[[stream]]\nport = 'a'\ngroup = '239.0.0.0/8'":             "up to 1,048,576 flows",
	leastPlan + "[[receiver]]\nport = 'a'\ngroup = '239.1.1.1'":             "no stream from another port",
	leastPlan + "[[receiver]]\nport = 'b'\ngroup = '239.1.1.2'":             "another receiver has it",
	leastPlan + "[[receiver]]\nname = 'c'\nport = 'b'\ngroup = '239.1.1.1'": "a port gets one copy",
}

func TestAWrongPlanIsRefusedWithItsPlace(t *testing.T) {
	for text, want := range wrongPlans {
		if _, err := parsePlan("p", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v for\n%s", want, err, text)
		}
	}
}

func FuzzPlan(f *testing.F) {
	for text := range wrongPlans {
		f.Add(text)
	}
	f.Add(leastPlan + "zap = 0.1")
	f.Fuzz(func(t *testing.T, text string) {
		p, err := parsePlan("p", []byte(text))
		if err != nil {
			if strings.ContainsFunc(err.Error(), unicode.IsControl) {
				t.Fatalf("the error is %q", err)
			}
			return
		}
		for _, r := range p.Receivers {
			if len(r.Steps) == 0 || r.Steps[len(r.Steps)-1].At >= p.Duration || !slices.Contains(p.Ports, r.On) {
				t.Fatalf("%+v", r)
			}
		}
	})
}

func TestTheSizesOfBenchTakeTheFormsOfGen(t *testing.T) {
	b := DefaultBench()
	b.Frames, b.GeneratorCPUs, b.In, b.Out = "64,imix,64:9,1518:1,100-200,min", nil, "a", []string{"b"}
	p, _, err := b.plan()
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, size := range p.Sizes {
		got = append(got, fmt.Sprint(size.Label(), " ", size.Size, " ", len(size.Cycle)))
	}
	if want := []string{"64 B 64 1", "imix 362 12", "64:9,1518:1 209 10", "100-200 150 101", "64 B 64 1"}; !slices.Equal(got, want) || p.Layout.MaxSize != 1518 {
		t.Errorf("got %q", got)
	}
}
