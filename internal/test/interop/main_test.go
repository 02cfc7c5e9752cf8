//go:build interop

// Package interop tests Ramify with other implementations, and on another kernel
// and driver, in QEMU guests. `make interop` runs it.
package interop

import (
	"testing"

	"ramify/internal/lab"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
)

func TestMain(m *testing.M) { guest.Main(m) }

var check = labtest.Check

// routed builds a lab with unicast routes.
func routed(t *testing.T, plans ...lab.Plan) *lab.Lab {
	t.Helper()
	l := labtest.Build(t, plans...)
	check(t, l.RouteAll())
	return l
}
