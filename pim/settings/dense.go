package settings

import (
	"cmp"
	"time"
)

// Dense tunes dense mode. A zero field takes its default.
type Dense struct {
	PruneHoldtime    time.Duration // whole seconds; 65535 of them are for ever
	PruneLimit       time.Duration // the least time between two Prunes of a flow; by default the holdtime
	GraftRetryPeriod time.Duration
	GraftRetries     int
	SourceLifetime   time.Duration

	NoStateRefresh       bool
	RefreshInterval      time.Duration // whole seconds, at most 255
	RefreshLimitInterval time.Duration // the least time between two that are passed on
	RefreshTTL           uint8         // by default that of the data
}

// WithDefaults returns the settings that are in effect. The values are those of
// RFC 3973 4.8, which leaves GraftRetries and RefreshLimitInterval open.
func (d Dense) WithDefaults() Dense {
	d.PruneHoldtime = cmp.Or(d.PruneHoldtime, 210*time.Second)
	d.PruneLimit = cmp.Or(d.PruneLimit, d.PruneHoldtime)
	d.GraftRetryPeriod = cmp.Or(d.GraftRetryPeriod, 3*time.Second)
	d.GraftRetries = cmp.Or(d.GraftRetries, 20)
	d.SourceLifetime = cmp.Or(d.SourceLifetime, Keepalive)
	d.RefreshInterval = cmp.Or(d.RefreshInterval, time.Minute)
	d.RefreshLimitInterval = cmp.Or(d.RefreshLimitInterval, 500*time.Millisecond)
	return d
}
