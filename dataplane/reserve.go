package dataplane

import (
	"runtime"

	"ramify/internal/linux/pinned"

	"golang.org/x/sys/unix"
)

// addProcessors gives the Go scheduler room for the workers, each of which holds
// one of its processors, and for the control plane and its readers beside them.
func addProcessors(workers int) {
	// The collector takes a quarter of the processors. Unless that is a whole
	// number it borrows the rest from any, a worker's included.
	const quarters = 4
	procs := max(runtime.GOMAXPROCS(0), workers+2)
	runtime.GOMAXPROCS((procs + quarters - 1) / quarters * quarters)
}

// reserve keeps the process's other threads, the collector's among them, off
// some CPUs until release. It does nothing if they would have nowhere to run.
// Threads that start later inherit the restriction.
func reserve(cpus []int) (release func()) {
	var all unix.CPUSet
	_ = unix.SchedGetaffinity(0, &all) // on failure it is empty, and so is rest
	rest := all
	for _, cpu := range cpus {
		if cpu >= 0 {
			rest.Clear(cpu)
		}
	}
	if rest.Count() == 0 || rest == all {
		return func() {}
	}
	pinned.Move(all, rest, 0)
	return func() { pinned.Move(rest, all, 0) }
}
