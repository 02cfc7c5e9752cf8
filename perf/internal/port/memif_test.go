package port

import (
	"errors"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/linux/memif"
	"ramify/internal/linux/xdp"
	"ramify/internal/test/labtest"
)

// slowServer listens, and visits one of its client's queues after another, with long pauses.
// It counts the frames that it reads before the client has left.
func slowServer(t *testing.T) (path string, read *atomic.Int32) {
	t.Helper()
	var server *memif.Server
	path, read = filepath.Join(t.TempDir(), "s"), new(atomic.Int32)
	labtest.Check(t, labtest.Build(t, lab.Wire("a", "r", "h")).Node("r").Do(func() error {
		tap, err := memif.OpenTap("tap0")
		if err == nil {
			server, err = memif.Listen(path, tap)
		}
		return err
	}))
	var reader sync.WaitGroup
	server.Serve(func(_ string, err error) {
		if err != nil {
			return
		}
		client := server.Client()
		reader.Go(func() {
			defer client.Release()
			for visit := 0; ; visit++ {
				if time.Sleep(150 * time.Millisecond); client.Err() != nil {
					return
				}
				q := client.Readers[visit%len(client.Readers)]
				q.Read(q.Size(), func([]byte) { read.Add(1) })
			}
		})
	})
	t.Cleanup(func() {
		labtest.Check(t, errors.Join(server.Close(), server.Tap.Close()))
		reader.Wait()
	})
	return path, read
}

func TestASenderOnMemifWaitsForASlowServerAtBothEnds(t *testing.T) {
	path, read := slowServer(t)
	p, err := Open("memif:"+path, xdp.Auto)
	labtest.Check(t, err)
	outputs, err := p.Outputs(2)
	labtest.Check(t, err)
	ahead := read.Load()
	if ahead != 1 {
		t.Errorf("the sender may begin when the server has read %d frames, want 1", ahead)
	}
	last := outputs[len(outputs)-1]
	last.Next(60)
	last.Flush()
	if labtest.Check(t, p.Close()); read.Load() != ahead+1 {
		t.Error("the sender has left before the server read its last queue")
	}
}
