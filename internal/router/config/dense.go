package config

import (
	"cmp"
	"math"
	"time"

	"ramify/pim"
)

func readDense(file *table) pim.DenseOptions {
	const longestHoldtime, longestInterval = (math.MaxUint16 - 1) * time.Second, math.MaxUint8 * time.Second
	t := file.table("dense")
	o := pim.DenseOptions{
		PruneHoldtime:    get(t, "prune_holdtime", wireSeconds(longestHoldtime)),
		PruneLimit:       get(t, "prune_limit", duration(100*time.Millisecond, longestHoldtime)),
		GraftRetryPeriod: get(t, "graft_retry", duration(10*time.Millisecond, time.Minute)),
		GraftRetries:     get(t, "graft_retries", integer(1, 1000)),
		SourceLifetime:   get(t, "source_lifetime", duration(time.Second, longestHoldtime)),

		NoStateRefresh:       !*cmp.Or(get(t, "state_refresh", pointerTo(boolean)), new(true)),
		RefreshInterval:      get(t, "state_refresh_interval", wireSeconds(longestInterval)),
		RefreshLimitInterval: get(t, "state_refresh_limit", duration(time.Millisecond, longestInterval)),
		RefreshTTL:           uint8(get(t, "state_refresh_ttl", integer(1, math.MaxUint8))),
	}
	if !t.sound("prune_holdtime", "prune_limit", "state_refresh", "state_refresh_interval", "state_refresh_limit") {
		return o
	}
	holdtime, interval := o.WithDefaults().PruneHoldtime, o.WithDefaults().RefreshInterval
	if o.PruneLimit > holdtime {
		t.fail(t.lineOf("prune_limit"), "prune_limit: it outlasts the Prune, so a flood could not be stopped at once", "use "+spell(holdtime)+" or less, or raise prune_holdtime")
	}
	if !o.NoStateRefresh && interval >= holdtime {
		t.fail(max(t.lineOf("prune_holdtime"), t.lineOf("state_refresh_interval")),
			"a Prune of "+spell(holdtime)+" would expire between State Refreshes that are "+spell(interval)+" apart",
			"make state_refresh_interval shorter than prune_holdtime, or set state_refresh = false")
	}
	if !o.NoStateRefresh && o.RefreshLimitInterval >= interval {
		t.fail(t.lineOf("state_refresh_limit"), "state_refresh_limit: it would hold back regular State Refreshes", "use less than "+spell(interval))
	}
	return o
}

// wireSeconds parses a duration that a message carries in seconds.
func wireSeconds(most time.Duration) parser[time.Duration] {
	return func(v value) (time.Duration, []fault) {
		d, faults := duration(time.Second, most)(v)
		if faults == nil && d%time.Second != 0 {
			return 0, v.wrong("is finer than the seconds that a message carries", "write "+spell(d.Round(time.Second)))
		}
		return d, faults
	}
}
