package inet

import (
	"net/netip"
	"testing"
)

func TestPrefixesCoverWhatTheirUnionDoes(t *testing.T) {
	var p Prefixes
	if p.Has(netip.IPv4Unspecified()) || p.Cover(IPv6.Everywhere()) {
		t.Error("the empty list holds something")
	}
	var list []netip.Prefix
	for _, text := range []string{"239.1.0.0/25", "239.1.0.128/25", "239.2.0.1/32", "ff05::/16"} {
		list = append(list, netip.MustParsePrefix(text))
	}
	p.Set(list)
	former := p
	p.Set(nil)
	for text, want := range map[string]bool{
		"239.1.0.0/24": true, "239.1.0.0/23": false, "239.1.0.255/32": true, "239.1.1.0/32": false, "239.2.0.1/32": true, "239.2.0.0/31": false,
		"ff05::1/128": true, "ff05:1::/32": true, "ff00::/8": false, "::ffff:239.2.0.1/128": false,
	} {
		if inner := netip.MustParsePrefix(text); former.Cover(inner) != want || p.Cover(inner) {
			t.Errorf("%s is covered: %t, and by the emptied list: %t", text, former.Cover(inner), p.Cover(inner))
		}
	}
}
