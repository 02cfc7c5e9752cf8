package config

import (
	"strings"
	"testing"
	"time"

	"ramify/pim"
)

func TestDense(t *testing.T) {
	for text, want := range map[string]pim.DenseOptions{
		"state_refresh = true":                      {},
		"state_refresh = false\nprune_holdtime = 5": {NoStateRefresh: true, PruneHoldtime: 5 * time.Second},
		"prune_limit = '3m'\nsource_lifetime = 9":   {PruneLimit: 3 * time.Minute, SourceLifetime: 9 * time.Second},
		"graft_retry = '50ms'\ngraft_retries = 4":   {GraftRetryPeriod: 50 * time.Millisecond, GraftRetries: 4},
		"state_refresh_interval = 9\nstate_refresh_limit = 2\nstate_refresh_ttl = 255": {
			RefreshInterval: 9 * time.Second, RefreshLimitInterval: 2 * time.Second, RefreshTTL: 255,
		},
	} {
		if got := mustParse(t, "[dense]\n"+text).PIM.Dense; got != want {
			t.Errorf("%q: %+v, want %+v", text, got, want)
		}
	}
}

func TestWrongDense(t *testing.T) {
	for text, want := range map[string]string{
		"prune_holdtime = '90.5s'":     `prune_holdtime: "90.5s" is finer than the seconds`,
		"prune_holdtime = 65535":       `prune_holdtime: "65535" is out of range`,
		"prune_holdtime = 60":          `a Prune of "60s" would expire between State Refreshes`,
		"state_refresh_interval = 210": `a Prune of "210s" would expire between State Refreshes`,
		"state_refresh_interval = 256": `state_refresh_interval: "256" is out of range`,
		"prune_limit = 211":            `prune_limit: it outlasts the Prune`,
		"state_refresh_limit = 60":     `state_refresh_limit: it would hold back`,
		"state_refresh_ttl = 256":      `state_refresh_ttl: "256" is out of range`,
	} {
		if _, err := Parse("f", []byte("[dense]\n"+text)); err == nil || !strings.HasPrefix(err.Error(), "f:2: "+want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q: error %v, want %s", text, err, want)
		}
	}
}
