package top

import (
	"net/netip"
	"testing"

	"pgregory.net/rapid"

	"ramify/internal/router/api"
)

func TestEveryPanelFitsAndHasARow(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		some := rapid.IntRange(0, 300)
		a := api.Activity{Workers: make([]api.WorkerActivity, some.Draw(t, "workers"))}
		most := api.Rate{PPS: 148_800_000, BPS: 123e9}
		for range some.Draw(t, "ports") {
			a.Ports = append(a.Ports, api.PortActivity{Interface: "enp129s0f1.4094", State: api.Absent, RX: most, TX: most, Drops: most.PPS})
			a.Drops = append(a.Drops, api.DropRate{Interface: "enp129s0f1.4094", Reason: "membership_socket_full", PPS: most.PPS})
		}
		for range some.Draw(t, "groups") {
			a.Groups = append(a.Groups, api.GroupActivity{Groups: netip.MustParsePrefix("ff3e:1111:2222:3333:4444:5555:6666:7700/120"), Rate: most})
			a.Active += 2
		}
		height := rapid.IntRange(13, 100).Draw(t, "height")
		lines := layout("", a, 80, height)
		if len(lines) > height {
			t.Fatalf("there are %d lines", len(lines))
		}
		for i, l := range lines {
			if len(l.text) >= 80 || l.heading && lines[i+1].text == "" {
				t.Fatalf("line %d is too long, or heads nothing: %s", i, l.text)
			}
		}
	})
}
