package sim

import (
	"flag"
	"testing"

	"ramify/internal/packet/inet"
)

var everyMode = flag.Bool("every-mode", false, "run the network of 200 routers in the slower modes too")

func TestTwoHundredRouters(t *testing.T) {
	const routers = 200
	modes := map[string]func(*testing.T) int{
		"bidir": func(t *testing.T) int { return runBidir(t, New(inet.IPv6, 2), routers) },
	}
	if *everyMode {
		modes["sparse"] = func(t *testing.T) int { return runSparse(t, New(inet.IPv6, 2), routers) }
		modes["dense"] = func(t *testing.T) int { return runDense(newDenseRun(t, New(inet.IPv6, 2), routers, true)) }
		modes["bidir-ump"] = func(t *testing.T) int { return runUMP(t, New(inet.IPv4, 2), routers, 0, true) }
	}
	for name, run := range modes {
		t.Run(name, func(t *testing.T) {
			delivered := run(t)
			if t.Logf("%d datagrams reached members", delivered); delivered == 0 {
				t.Error("that tests nothing")
			}
		})
	}
}
