package pim

import "ramify/pim/settings"

// DenseOptions tune dense mode. A zero field takes its default.
type DenseOptions = settings.Dense
