package daemon

import (
	"strings"
	"testing"

	"ramify/dataplane"
	"ramify/internal/linux/mrib"
	"ramify/internal/router/config"
)

func TestTheVLANsOfANICShareItsMode(t *testing.T) {
	c, err := config.Parse("", []byte(`interface = [{name = "a"}, {name = "a.1", xdp = "copy"}, {name = "a.2", xdp = "auto"},
		{name = "b.1", xdp = "copy"}, {name = "b.2", xdp = "generic"}, {name = "c"}]`))
	if err != nil {
		t.Fatal(err)
	}
	links := map[string]mrib.Link{"a.1": {Trunk: "a"}, "a.2": {Trunk: "a"}, "b.1": {Trunk: "b"}, "b.2": {Trunk: "b"}}
	for name, want := range map[string]dataplane.XDP{"a": "copy", "a.1": "copy", "a.2": "copy", "c": ""} {
		if got, err := modeOf(name, c, links); got != want || err != nil {
			t.Errorf("%s gets %q (%v), want %q", name, got, err, want)
		}
	}
	if _, err := modeOf("b.1", c, links); err == nil || !strings.Contains(err.Error(), `b.1 has xdp = "copy" and b.2 has "generic"`) {
		t.Errorf("two modes on one NIC: %v", err)
	}
}
