package config

import (
	"math"

	"ramify/pim"
	"ramify/pim/wire"
)

func readSSBidir(file *table) pim.SSBidirOptions {
	t := file.table("ssbidir")
	return pim.SSBidirOptions{
		HelloOption:         get(t, "hello_option", helloOption),
		SourcesPerInterface: get(t, "sources_per_interface", integer(1, maxEntries)),
	}
}

// helloOption parses the number of an option that has no other meaning.
func helloOption(v value) (wire.OptionType, []fault) {
	n, faults := integer(1, math.MaxUint16)(v)
	switch n {
	case 1, 2, 19, 20, 21, 22, 24:
		return 0, v.wrong("is the number of another Hello option", "use the one that the other routers send, or leave it out")
	}
	return wire.OptionType(n), faults
}
