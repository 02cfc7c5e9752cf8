package dataplane

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"ramify/internal/linux/pinned"

	"golang.org/x/sys/unix"
)

const (
	// spinTime is how long an adaptive worker polls empty rings before it sleeps.
	spinTime = 100 * time.Microsecond
	// napTime bounds a sleep while there is work that no descriptor announces.
	napTime = time.Millisecond
)

// start gives the worker a thread of its own on a CPU.
func (w *worker) start(cpu int, busy bool) error {
	started := make(chan error)
	go func() {
		defer close(w.done)
		thread, err := pinned.Pin(cpu)
		if err != nil {
			started <- fmt.Errorf("cannot pin a worker to CPU %d: it is absent, offline or outside this process's cpuset", cpu)
			return
		}
		started <- nil
		w.run(thread, busy)
	}()
	return <-started
}

func (w *worker) run(thread *pinned.Thread, busy bool) {
	var idleSince time.Time
	for !w.stopping.Load() {
		moved := w.poll()
		switch thread.Spin(moved); {
		case moved > 0 || busy:
			idleSince = time.Time{}
		case idleSince.IsZero():
			idleSince = time.Now()
		case time.Since(idleSince) > spinTime && w.sleep():
			idleSince = time.Time{}
		}
	}
}

// sleep waits until there may be work. It reports whether it found some first.
func (w *worker) sleep() (worked bool) {
	// Announce, then look once more: whoever makes work after that look will
	// see the announcement and ring.
	w.sleeping.Store(true)
	defer w.sleeping.Store(false)
	before, short := w.plan, w.plan.blind
	for _, q := range before.shared {
		short = q.listen() || short
	}
	if w.poll() > 0 || w.stopping.Load() || w.plan != before {
		return true
	}

	var timeout *unix.Timespec
	if nap := unix.NsecToTimespec(int64(napTime)); short || len(w.plan.pending) > 0 || slices.ContainsFunc(before.shared, (*memifQueue).restless) {
		timeout = &nap
	}
	_, _ = unix.Ppoll(w.plan.polls, timeout, nil) // whatever the cause, the rings are next
	if w.plan.polls[0].Revents != 0 {
		_, _ = unix.Read(w.doorbell, w.chimes[:])
	}
	return false
}

var oneChime = binary.NativeEndian.AppendUint64(nil, 1)

// wake ends the worker's sleep. Any goroutine may call it.
func (w *worker) wake() {
	if w.sleeping.Load() {
		_, _ = unix.Write(w.doorbell, oneChime) // fails only if it is rung already
	}
}

func (w *worker) stop() {
	w.stopping.Store(true)
	w.wake()
	<-w.done
}

// lastCPU returns the highest CPU that this process may use, which is the
// least likely to be busy with the machine's housekeeping.
func lastCPU() (int, error) {
	var set unix.CPUSet
	if err := unix.SchedGetaffinity(0, &set); err != nil {
		return 0, fmt.Errorf("reading the CPU affinity: %w", err)
	}
	last := 0
	for cpu, left := 0, set.Count(); left > 0; cpu++ {
		if set.IsSet(cpu) {
			last, left = cpu, left-1
		}
	}
	return last, nil
}
