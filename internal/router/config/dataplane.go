package config

import (
	"cmp"
	"fmt"
	"math/bits"

	"ramify/internal/linux/xdp"
)

// Dataplane is the table [dataplane].
type Dataplane struct {
	CPUs     []int // one worker on each
	BusyPoll bool  // workers never sleep
	RingSize int   // entries of each RX ring, a power of two

	Offload      bool // XDP forwards the plain flows
	OffloadFlows int  // the most that it takes
}

// MostOffloaded returns how many flows XDP may take, whether or not the file says.
func (d Dataplane) MostOffloaded() int {
	if !d.Offload {
		return 0
	}
	return cmp.Or(d.OffloadFlows, xdp.DefaultOffloadFlows)
}

// maxCPU is the last that an affinity mask of the usual size can name.
const maxCPU = 1023

func readDataplane(t *table) Dataplane {
	d := Dataplane{
		CPUs:     get(t, "cpus", listOf(integer(0, maxCPU))),
		BusyPoll: get(t, "poll", keyword("adaptive", "busy")) == "busy",
		RingSize: get(t, "ring_size", ringSize),

		Offload:      get(t, "offload", boolean),
		OffloadFlows: get(t, "offload_flows", integer(1, 1<<18)),
	}
	if d.OffloadFlows > 0 && !d.Offload && t.sound("offload") {
		t.warn(t.lineOf("offload_flows"), "offload_flows has no effect while offload is off", "set offload = true, or remove it")
	}
	return d
}

func ringSize(v value) (int, []fault) {
	n, faults := integer(64, 32768)(v)
	if faults == nil && n&(n-1) != 0 {
		above := 1 << bits.Len(uint(n))
		return 0, v.wrong("is not a power of two", fmt.Sprintf("use %d or %d", above/2, above))
	}
	return n, faults
}
