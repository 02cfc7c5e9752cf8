package config

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"ramify/internal/linux/xdp"
	"ramify/mfib"
	"ramify/pim"
)

// sample sets the common keys to something other than their defaults.
const sample = `# Zürich
[dataplane]
cpus = [0, 3]
poll = "busy"
ring_size = 512

[limits]
routes = 5_000
neighbors = 8
groups = 100
sources = 10

[preference]
ospf = 5
static = 0
77 = 30

[[interface]]
name = "eth0"
passive = true
neighbors = ["10.0.0.0/24", "10.0.1.1", "fe80::1"]
dr_priority = 0
hello_interval = "250ms"
join_prune_interval = 20
propagation_delay = 0.1
override_interval = "1.5s"
offer_interval = "5ms"
igmp_version = 2
mld_version = 1
robustness = 3
query_interval = "1m"
query_response_interval = "5s"
last_member_interval = "200ms"
fast_leave = true

[[interface]]
name = "Eth1"
passive = false
bfd = "20ms"

[[range]]
groups = "224.0.0.0/4"
mode = "bidir"
rp = "192.0.2.1"

[[range]]
groups = "ff00::/8"
mode = "bidir"
rp = "2001:db8::1"

[[route]]
group = "239.1.1.1"
source = "10.0.0.9"
from = "eth0"
to = ["Eth1", "eth2"]

[[route]]
group = "ff05::/16"
from = "eth2"
to = []
`

func sampleConfig() *Config {
	addr, prefix := netip.MustParseAddr, netip.MustParsePrefix
	return &Config{
		Memifs:      map[string]string{},
		Dataplane:   Dataplane{CPUs: []int{0, 3}, BusyPoll: true, RingSize: 512},
		XDP:         map[string]xdp.Choice{},
		Preferences: map[RouteProtocol]uint32{188: 5, 4: 0, 77: 30},
		PIM: pim.Config{
			Limits: pim.Limits{Routes: 5000, Neighbors: 8, Groups: 100, Sources: 10},
			Interfaces: []pim.Interface{{
				Name: "eth0", Passive: true, DRPriority: new(uint32(0)),
				Neighbors:     []netip.Prefix{prefix("10.0.0.0/24"), prefix("10.0.1.1/32"), prefix("fe80::1/128")},
				HelloInterval: 250 * time.Millisecond, JoinPruneInterval: 20 * time.Second,
				PropagationDelay: 100 * time.Millisecond, OverrideInterval: 1500 * time.Millisecond,
				OfferInterval: 5 * time.Millisecond,
				IGMPVersion:   2, MLDVersion: 1, Robustness: 3, FastLeave: true,
				QueryInterval: time.Minute, QueryResponse: 5 * time.Second, LastMemberInterval: 200 * time.Millisecond,
			}, {Name: "Eth1", BFD: 20 * time.Millisecond}},
			Ranges: []pim.Range{
				{Groups: prefix("224.0.0.0/4"), Mode: pim.Bidir, RP: addr("192.0.2.1")},
				{Groups: prefix("ff00::/8"), Mode: pim.Bidir, RP: addr("2001:db8::1")},
			},
			Routes: []pim.StaticRoute{
				{Key: mfib.GroupKey(addr("10.0.0.9"), addr("239.1.1.1")), From: "eth0", To: []string{"Eth1", "eth2"}},
				{Key: mfib.Key{Groups: prefix("ff05::/16")}, From: "eth2"},
			},
		},
		Warnings: []Problem{{
			"f", 55,
			`"eth2" has no [[interface]], so it only forwards static routes`, "add one if PIM, IGMP and MLD should run there",
		}},
	}
}

func mustParse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := Parse("f", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func checkSame(t *testing.T, want, got *Config) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.IgnoreUnexported(Config{}), cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

// otherSpellings mean the same as sample, line for line.
func otherSpellings() map[string]string {
	const bom = "\ufeff"
	with := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(sample) }
	crlf := with("\n", "\r\n")
	return map[string]string{
		"BOM":                   bom + sample,
		"BOM of a second file":  with("[limits]", bom+"[limits]"),
		"UTF-16LE":              inUTF16(sample, binary.LittleEndian),
		"UTF-16BE":              inUTF16(sample, binary.BigEndian),
		"UTF-16LE with BOM":     inUTF16(bom+crlf, binary.LittleEndian),
		"UTF-16BE with BOM":     inUTF16(bom+crlf, binary.BigEndian),
		"Latin-1 in a comment":  with("ü", "\xfc"),
		"quotes in a comment":   with("Zürich", `it's “x” = """`),
		"CRLF":                  crlf,
		"CR":                    with("\n", "\r"),
		"no last line end":      strings.TrimSpace(sample),
		"upper case":            strings.NewReplacer("ETH0", "eth0", "ETH1", "Eth1", "ETH2", "eth2").Replace(strings.ToUpper(sample)),
		"Python's booleans":     with("true", "True", "false", "False"),
		"no-break spaces":       with(" ", "\u00a0"),
		"tabs and indentation":  with(" ", "\t", "\n", " \n  "),
		"single quotes":         with(`"`, "'"),
		"triple quotes":         with(`"busy"`, `"""busy"""`),
		"escapes":               with("busy", `bus\u0079`),
		"spaces inside quotes":  with(`"eth0"`, `" eth0 "`, "250ms", "250 ms"),
		"single brackets":       with("[[", "[", "]]", "]"),
		"double brackets":       with("[limits]", "[[limits]]"),
		"quoted scalars":        with("true", `"true"`, "512", `"0512"`, "= 20", `= "20"`, "5_000", `"5_000"`),
		"other forms of number": with("512", "0x200", "= 20", "= +2_0.0"),
		"dotted keys":           with("[dataplane]", "", "cpus", "dataplane.cpus", "poll", "dataplane.poll", "ring_", "dataplane.ring_"),
		"inline table":          with("[dataplane]", "dataplane = {", "3]", "3],", `"busy"`, `"busy",`, "512", "512}"),
	}
}

func TestOtherSpellings(t *testing.T) {
	for name, text := range otherSpellings() {
		t.Run(name, func(t *testing.T) {
			if text == sample {
				t.Fatal("the spelling does not differ")
			}
			checkSame(t, sampleConfig(), mustParse(t, text))
		})
	}
}

func TestLoneValueIsAList(t *testing.T) {
	checkSame(t,
		mustParse(t, "dataplane.cpus = [1]\n"+eth0+"neighbors = ['10.0.0.1']\n"+route+"to = ['b']"),
		mustParse(t, "dataplane.cpus = 1\n"+eth0+"neighbors = '10.0.0.1'\n"+route+"to = 'b'"))
}

func TestPreference(t *testing.T) {
	defaults, changed := new(Config), mustParse(t, sample)
	for p, want := range map[RouteProtocol][2]uint32{
		2: {0, 0}, 3: {1, 1}, 4: {1, 0}, 12: {110, 110}, 42: {100, 100}, 77: {250, 30}, 78: {250, 250},
		186: {20, 20}, 187: {115, 115}, 188: {110, 5}, 189: {120, 120}, 192: {90, 90},
	} {
		if got := [2]uint32{defaults.Preference(p), changed.Preference(p)}; got != want {
			t.Errorf("protocol %d by default and in the sample: %v, want %v", p, got, want)
		}
	}
}

func TestLoad(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := errors.Join(
		os.WriteFile("f", []byte(sample), 0o600),
		os.WriteFile("large", []byte(strings.Repeat("#"+strings.Repeat(" ", 1<<20-2)+"\n", 33)), 0o600),
	); err != nil {
		t.Fatal(err)
	}
	c, err := Load("f")
	if err != nil {
		t.Fatal(err)
	}
	checkSame(t, sampleConfig(), c)

	for path, want := range map[string]string{
		"absent":    "absent: no such file or directory; name a",
		"a\x1b[2J":  `"a\x1b[2J": no such file`,
		".":         ".: is a directory; name a",
		"large":     "large:33: the file passes the limit of 32 MiB here; check",
		"/dev/zero": "/dev/zero:1: the file passes the limit",
	} {
		if _, err := Load(path); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("Load(%q): %v, want %s", path, err, want)
		}
	}
}

// repeat joins n texts. It gives format each number, and then its three bytes.
func repeat(n int, format string) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i, i>>16, i>>8&0xff, i&0xff)
	}
	return b.String()
}

const numberedRoute = "[[route]]\ngroup = '239.%[2]d.%[3]d.%[4]d'\nsource = '10.0.0.1'\nfrom = 'a'\nto = ['b', 'c']\n"

func TestManyRoutes(t *testing.T) {
	c := mustParse(t, repeat(100_000, numberedRoute))
	if n := len(c.PIM.Routes); n != 100_000 || c.PIM.Routes[n-1].Key.String() != "(10.0.0.1, 239.1.134.159)" {
		t.Errorf("%d routes, the last %v", n, c.PIM.Routes[n-1])
	}
	if len(c.Warnings) != 3 {
		t.Errorf("%d warnings, want one for each interface", len(c.Warnings))
	}
}

// BenchmarkParse shows linear time as a rate that does not fall with the size.
func BenchmarkParse(b *testing.B) {
	for _, shape := range []struct{ name, format string }{
		{"routes", numberedRoute},
		{"syntax errors", "to = ['%[1]d'\n"},
		{"unknown keys", "limits.k%[1]d = 1\n"},
		{"wrong keys", "limits.k%[1]d = x\nlimits.routes = 1\n"},
	} {
		for _, n := range []int{10_000, 100_000} {
			b.Run(fmt.Sprintf("%s/%d", shape.name, n), func(b *testing.B) {
				text := []byte(repeat(n, shape.format))
				b.SetBytes(int64(len(text)))
				b.ReportAllocs()
				for b.Loop() {
					_, _ = Parse("f", text)
				}
			})
		}
	}
}
