// Package pinned keeps a goroutine that spins on one CPU.
package pinned

import (
	"fmt"
	"os"
	"runtime"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// A Thread is a goroutine's hold on a CPU.
type Thread struct {
	id        int
	own, rest unix.CPUSet // its affinity, and the one that it found
	work      int
	yielded   time.Time
	threads   int  // of the process, at the last yield
	grown     bool // they had changed by then
}

// Pin locks the calling goroutine to a thread on a CPU. That thread ends with it.
func Pin(cpu int) (*Thread, error) {
	yielding.Lock() // or it might find the affinity of one that yields
	defer yielding.Unlock()
	runtime.LockOSThread()
	t := &Thread{id: unix.Gettid(), yielded: time.Now(), threads: countThreads()}
	if cpu >= 0 {
		t.own.Set(cpu)
	}
	if unix.SchedGetaffinity(0, &t.rest) != nil || unix.SchedSetaffinity(0, &t.own) != nil {
		return nil, fmt.Errorf("CPU %d is absent, offline or outside this process's cpuset; choose another", cpu)
	}
	return t, nil
}

// Spin is for each turn of the goroutine's loop, with the packets of that turn. A nil
// Thread does nothing.
//
// Go preempts a goroutine that has run for 10 ms, and one that is locked then waits for
// another thread to wake and hand it back: 50 µs or more. So it yields sooner, and unlocked,
// which takes a few.
func (t *Thread) Spin(packets int) {
	const looks, period = 256, 5 * time.Millisecond
	if t == nil {
		return
	}
	if t.work += 1 + packets; t.work < looks {
		return
	}
	if t.work = 0; time.Since(t.yielded) >= period && yielding.TryLock() {
		defer yielding.Unlock()
		t.yield()
	}
}

// yielding keeps two goroutines from taking each other's threads.
var yielding sync.Mutex

func (t *Thread) yield() {
	runtime.UnlockOSThread()
	runtime.Gosched()
	runtime.LockOSThread()
	if id := unix.Gettid(); id != t.id { // it has come back on another
		_ = unix.SchedSetaffinity(t.id, &t.rest)
		_ = unix.SchedSetaffinity(0, &t.own) // which has worked before
		t.id = id
	}
	// A new one may have inherited the CPU. Go counts it before it exists, so the next yield looks again.
	threads := countThreads()
	grown := threads != t.threads
	if grown || t.grown {
		Move(t.own, t.rest, t.id)
	}
	t.threads, t.grown, t.yielded = threads, grown, time.Now()
}

func countThreads() int {
	n, _ := runtime.ThreadCreateProfile(nil)
	return n
}

// Move changes the affinity of the threads that have a given one, but for one of them. A
// thread that it cannot move only costs a pinned one some time.
func Move(from, to unix.CPUSet, except int) {
	moved := map[int]bool{}
	for before := -1; len(moved) > before; { // one may start another before it is moved
		before = len(moved)
		threads, _ := os.ReadDir("/proc/self/task")
		for _, thread := range threads {
			var has unix.CPUSet
			id, err := strconv.Atoi(thread.Name())
			if err == nil && id != except && unix.SchedGetaffinity(id, &has) == nil && has == from && unix.SchedSetaffinity(id, &to) == nil {
				moved[id] = true
			}
		}
	}
}
