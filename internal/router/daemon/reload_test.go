package daemon

import (
	"testing"

	"ramify/internal/router/config"
)

func TestAReloadIsRefusedOnlyIfAFixedSettingWouldChangeItsEffect(t *testing.T) {
	parse := func(dataplane string) *config.Config {
		c, err := config.Parse("test", []byte("[[interface]]\nname = \"a\"\n[dataplane]\n"+dataplane))
		if err != nil {
			t.Fatal(err)
		}
		return c
	}
	for _, c := range []struct {
		one, other string
		refused    bool
	}{
		{"", `poll = "adaptive"`, false},
		{"", "offload = false", false},
		{"", "offload_flows = 9", false},
		{"", "[limits]\nroutes = 1_000_000", false},
		{"offload = true", "offload = true\noffload_flows = 16384", false},
		{"offload = true", "offload = true\noffload_flows = 9", true},
		{"", "offload = true", true},
		{"", `poll = "busy"`, true},
		{"", "cpus = [0]", true},
		{"", "ring_size = 2048", true}, // without the key, rings shrink to suit many devices
		{"", "[limits]\nroutes = 1000", true},
	} {
		one, other := parse(c.one), parse(c.other)
		for _, err := range []error{checkReload(one, other), checkReload(other, one)} {
			if (err != nil) != c.refused {
				t.Errorf("between %q and %q: got %v, want refused: %t", c.one, c.other, err, c.refused)
			}
		}
	}
}
