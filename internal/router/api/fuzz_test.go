package api

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"
)

// FuzzQuery checks that a query is refused in words that are safe to print, or
// is within its bounds and means the same when a client writes it out again.
func FuzzQuery(f *testing.F) {
	for _, raw := range []string{
		"", "group=239.1.1.1&source=192.0.2.0/24&interface=eth%200", "group=ff05::/16&source=fe80::1%25eth0&family=IPv6",
		"group=::ffff:239.1.1.1&interval=1.5s&limit=1000", "group=239.1.1.1&source=::1", "limit=1&limit=2", "%1b[2J=%zz", "a;b", "ff05::1%eth0",
	} {
		f.Add(raw)
	}
	all := []Param{Group, Source, Iface, Family, Interval, Limit}
	f.Fuzz(func(t *testing.T, raw string) {
		group, err := ParseGroup(raw)
		if checkPrintable(t, err); err == nil && (!group.IsMulticast() || group.Is4In6() || group.Zone() != "") {
			t.Fatalf("the group is %v", group)
		}

		q, err := parseQuery(raw, all)
		if checkPrintable(t, err); err != nil {
			return
		}
		if q.Interval < 100*time.Millisecond || q.Interval > 20*time.Second || q.Limit < 1 || q.Limit > MaxLimit ||
			q.Group.IsValid() && !q.Group.Addr().IsMulticast() || q.Source.Addr().IsMulticast() {
			t.Fatalf("%+v is accepted", q)
		}
		v := Top.With(Interval, q.Interval.String()).With(Limit, fmt.Sprint(q.Limit))
		for p, prefix := range map[Param]netip.Prefix{Group: q.Group, Source: q.Source} {
			if prefix.IsValid() {
				v = v.With(p, prefix.String())
			}
		}
		for p, text := range map[Param]string{Iface: q.Interface, Family: map[int]string{32: "ipv4", 128: "ipv6"}[q.bits]} {
			if text != "" {
				v = v.With(p, text)
			}
		}
		if again, err := parseQuery(v.query, all); err != nil || again != q {
			t.Fatalf("%+v became %+v: %v", q, again, err)
		}
	})
}

func checkPrintable(t *testing.T, err error) {
	t.Helper()
	if text := fmt.Sprint(err); !utf8.ValidString(text) || strings.ContainsFunc(text, func(c rune) bool { return !unicode.IsPrint(c) }) {
		t.Fatalf("the error is %q", text)
	}
}
