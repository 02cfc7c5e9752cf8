package perf

import (
	"time"

	"ramify/perf/internal/host"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/unit"
)

// joining is the flags that say how a receiver asks for its groups.
type joining struct {
	source, join, rate, rp, upstream string
	refresh                          time.Duration
}

func (j joining) read(f *flags, groups packet.Set) host.Config {
	family := groups.Family()
	c := host.Config{
		Family: family, Sources: f.sources("source", j.source, family), RP: f.address("rp", j.rp, family), Upstream: f.address("upstream", j.upstream, family),
		Refresh: j.refresh, Rate: float64(parse(f, "join-rate", j.rate, unit.ParseCount)),
	}
	var err error
	c.Protocol, err = host.ParseProtocol(j.join, family, j.source != "")
	f.check("join", err)
	if c.Protocol == host.PIM {
		f.require("rp", (j.rp == "") != (j.source == ""), "PIM needs either an RP, for (*,G) Joins, or a source, for (S,G) Joins")
	} else {
		f.require("join", j.rp == "" && j.upstream == "" && j.refresh == 0, "--rp, --upstream and --refresh need --join pim")
	}
	f.require("source", groups.Count()*c.Sources.Count() <= packet.MaxFlows, "more than %s flows are too many", unit.Count(packet.MaxFlows))
	f.require("refresh", j.refresh == 0 || j.refresh >= 100*time.Millisecond, "%v is too short; give at least 100ms", j.refresh)
	return c
}
