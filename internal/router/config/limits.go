package config

import "ramify/pim"

// maxEntries is the most routes that an mfib.Table can be made for.
const maxEntries = 1 << 28

func readLimits(t *table) pim.Limits {
	count := integer(1, maxEntries)
	return pim.Limits{
		Routes:    get(t, "routes", count),
		Flows:     get(t, "flows", count),
		Neighbors: get(t, "neighbors", count),
		Groups:    get(t, "groups", count),
		Sources:   get(t, "sources", count),

		HostSources: get(t, "host_sources", count),
	}
}
