package pinned

import (
	"os"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestEachGoroutineKeepsItsCPUAndNoOtherThreadGetsIt(t *testing.T) {
	var all unix.CPUSet
	if err := unix.SchedGetaffinity(0, &all); err != nil || all.Count() < 2 {
		t.Skip("it needs two CPUs")
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	var spinners, others sync.WaitGroup
	var moves atomic.Int64
	end, checked := time.Now().Add(time.Second), make(chan struct{})
	for cpu, n := 0, 0; n < 2; cpu++ {
		if !all.IsSet(cpu) {
			continue
		}
		n++
		spinners.Add(1)
		go func() {
			defer func() { spinners.Done(); <-checked }()
			thread, err := Pin(cpu)
			for has := (unix.CPUSet{}); err == nil && time.Now().Before(end); {
				before := thread.id
				thread.yielded = time.Time{}
				if thread.Spin(1000); thread.id != before {
					moves.Add(1)
				}
				if err = unix.SchedGetaffinity(0, &has); has.Count() != 1 || !has.IsSet(cpu) {
					t.Errorf("the goroutine of CPU %d may run on %d", cpu, has.Count())
					return
				}
			}
			if err != nil {
				t.Error(err)
			}
		}()
	}
	for ; time.Now().Before(end); time.Sleep(10 * time.Millisecond) { // each takes a thread, so that more are made
		others.Go(func() { _ = unix.Nanosleep(new(unix.NsecToTimespec(int64(time.Until(end)))), nil) })
	}
	others.Wait()
	spinners.Wait()
	defer close(checked)
	threads, _ := os.ReadDir("/proc/self/task")
	confined := 0
	for _, thread := range threads {
		var has unix.CPUSet
		if id, _ := strconv.Atoi(thread.Name()); unix.SchedGetaffinity(id, &has) == nil && has != all {
			confined++
		}
	}
	if confined != 2 || moves.Load() == 0 {
		t.Errorf("%d of %d threads are confined, after %d moves", confined, len(threads), moves.Load())
	}
}
