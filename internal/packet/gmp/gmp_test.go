package gmp

import (
	"net/netip"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"ramify/internal/packet/inet"
)

var (
	addr = netip.MustParseAddr

	senders         = [inet.Families]netip.Addr{addr("192.0.2.1"), addr("fe80::1")}
	group4, group6  = addr("239.1.2.3"), addr("ff0e::123")
	sources4        = []netip.Addr{addr("198.51.100.1"), addr("198.51.100.2")}
	sources6        = []netip.Addr{addr("2001:db8::1"), addr("2001:db8::2")}
	messageEquality = cmp.Options{cmpopts.EquateComparable(netip.Addr{}), cmpopts.EquateEmpty()}
)

// A form is one kind of message, with what tshark must read in it: the type, the
// response time in the family's unit, the groups and the sources, then for V3 the
// S flag, QRV, the query interval and the record types.
type form struct {
	name    string
	family  inet.Family
	message Message
	to      string
	fields  string
}

var forms = []form{
	{"IGMPv1 query", inet.IPv4, &Query{Version: V1}, "224.0.0.1", "0x11 0.0.0.0"},
	{"IGMPv2 general query", inet.IPv4, &Query{Version: V2, MaxResponse: 20 * time.Second}, "224.0.0.1", "0x11 200 0.0.0.0"},
	{"IGMPv2 group query", inet.IPv4, &Query{Version: V2, Group: group4, MaxResponse: time.Second}, "239.1.2.3", "0x11 10 239.1.2.3"},
	{
		"IGMPv3 general query", inet.IPv4,
		&Query{Version: V3, MaxResponse: 20 * time.Second, Robustness: 2, Interval: 125 * time.Second},
		"224.0.0.1", "0x11 200 0.0.0.0 0 2 125",
	},
	{
		"IGMPv3 source query", inet.IPv4,
		&Query{Version: V3, Group: group4, Sources: sources4, MaxResponse: time.Second, Suppress: true, Robustness: 7, Interval: time.Minute},
		"239.1.2.3", "0x11 10 239.1.2.3 198.51.100.1,198.51.100.2 1 7 60",
	},
	{"IGMPv1 report", inet.IPv4, older(V1, IsExclude, group4), "239.1.2.3", "0x12 239.1.2.3"},
	{"IGMPv2 report", inet.IPv4, older(V2, IsExclude, group4), "239.1.2.3", "0x16 0 239.1.2.3"},
	{"IGMPv2 leave", inet.IPv4, older(V2, ToInclude, group4), "224.0.0.2", "0x17 0 239.1.2.3"},
	{
		"IGMPv3 report", inet.IPv4,
		&Report{V3, []Record{{Allow, group4, sources4}, {ToExclude, group4.Next(), nil}}},
		"224.0.0.22", "0x22 239.1.2.3,239.1.2.4 198.51.100.1,198.51.100.2 5,4",
	},

	{"MLDv1 general query", inet.IPv6, &Query{Version: V2, MaxResponse: 40 * time.Second}, "ff02::1", "130 40000 ::"},
	{"MLDv1 group query", inet.IPv6, &Query{Version: V2, Group: group6, MaxResponse: time.Second}, "ff0e::123", "130 1000 ff0e::123"},
	{
		"MLDv2 general query", inet.IPv6,
		&Query{Version: V3, MaxResponse: 40 * time.Second, Robustness: 2, Interval: 320 * time.Second},
		"ff02::1", "130 40000 :: 0 2 320",
	},
	{
		"MLDv2 source query", inet.IPv6,
		&Query{Version: V3, Group: group6, Sources: sources6, MaxResponse: time.Second, Suppress: true, Robustness: 7, Interval: time.Minute},
		"ff0e::123", "130 1000 ff0e::123 2001:db8::1,2001:db8::2 1 7 60",
	},
	{"MLDv1 report", inet.IPv6, older(V2, IsExclude, group6), "ff0e::123", "131 0 ff0e::123"},
	{"MLDv1 done", inet.IPv6, older(V2, ToInclude, group6), "ff02::2", "132 0 ff0e::123"},
	{
		"MLDv2 report", inet.IPv6,
		&Report{V3, []Record{{Block, group6, sources6}, {IsExclude, group6.Next(), nil}}},
		"ff02::16", "143 ff0e::123,ff0e::124 2001:db8::1,2001:db8::2 6,2",
	},
}

func older(v Version, t RecordType, group netip.Addr) *Report {
	return &Report{v, []Record{{Type: t, Group: group}}}
}

func (f form) marshal() []byte { return Marshal(f.message, senders[f.family], addr(f.to)) }

func (f form) parse(b []byte) (Message, error) { return Parse(b, senders[f.family], addr(f.to)) }

func TestRoundTrip(t *testing.T) {
	for _, f := range forms {
		got, err := f.parse(f.marshal())
		if diff := cmp.Diff(f.message, got, messageEquality); err != nil || diff != "" {
			t.Errorf("%s: error %v, difference (-sent +parsed):\n%s", f.name, err, diff)
		}
	}
}

func TestDestination(t *testing.T) {
	for _, f := range forms {
		if got := Destination(f.message, f.family); got != addr(f.to) {
			t.Errorf("%s goes to %v, want %s", f.name, got, f.to)
		}
	}
}

func TestValuesThatDoNotFitTheirField(t *testing.T) {
	for _, c := range []struct{ sent, want Query }{
		{Query{Version: V2, MaxResponse: time.Millisecond}, Query{Version: V2, MaxResponse: 100 * time.Millisecond}},
		{Query{Version: V2, MaxResponse: time.Hour}, Query{Version: V2, MaxResponse: 25500 * time.Millisecond}},
		{Query{Version: V3, Robustness: 9}, Query{Version: V3}},
		{
			Query{Version: V3, MaxResponse: 13 * time.Second, Interval: 130 * time.Second},
			Query{Version: V3, MaxResponse: 12800 * time.Millisecond, Interval: 136 * time.Second},
		},
	} {
		f := form{message: &c.sent, to: "224.0.0.1"}
		if got, err := f.parse(f.marshal()); err != nil || !cmp.Equal(got, &c.want, messageEquality) {
			t.Errorf("%+v became %+v, %v; want %+v", c.sent, got, err, c.want)
		}
	}
}

func TestMaxQuerySources(t *testing.T) {
	for mtu, want := range map[int][inet.Families]int{0: {1, 1}, 1500: {366, 89}, 1 << 20: {16374, 4091}} {
		got := [inet.Families]int{MaxQuerySources(inet.IPv4, mtu), MaxQuerySources(inet.IPv6, mtu)}
		if got != want {
			t.Errorf("MTU %d holds %v sources, want %v", mtu, got, want)
		}
	}
}

func TestIsMLD(t *testing.T) {
	var got []int
	for n := range 256 {
		if IsMLD(byte(n)) {
			got = append(got, n)
		}
	}
	if want := []int{130, 131, 132, 143, 151, 152, 153}; !cmp.Equal(got, want) {
		t.Errorf("MLD has the types %v, want %v", got, want)
	}
}

func TestNames(t *testing.T) {
	got := []string{V1.Name(inet.IPv4), V3.Name(inet.IPv6), IsInclude.String(), Block.String(), RecordType(7).String()}
	if want := []string{"IGMPv1", "MLDv2", "IS_IN", "BLOCK", "type 7"}; !cmp.Equal(got, want) {
		t.Errorf("names are %q, want %q", got, want)
	}
}
