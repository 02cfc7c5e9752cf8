// Package logqueue keeps a log's reader from holding up its writers.
package logqueue

import (
	"bytes"
	"io"
	"sync"
	"time"
)

const (
	limit    = 1 << 20 // bytes that may wait
	patience = time.Second
)

// A Queue is an io.Writer that never waits. Each write is a line, which is passed
// on whole or counted as lost. Any goroutine may use it.
type Queue struct {
	ready, done chan struct{}

	mu      sync.Mutex
	lines   [][]byte
	size    int
	lost    uint64
	stopped bool
}

// New returns a queue whose lines wait for Start.
func New() *Queue { return &Queue{ready: make(chan struct{}, 1), done: make(chan struct{})} }

// Start passes the lines on to w. When w has caught up after a loss, missed hears
// how many it has not had.
func (q *Queue) Start(w io.Writer, missed func(lines uint64)) {
	go func() {
		defer close(q.done)
		var told uint64
		for range q.ready {
			for wrote := false; ; {
				if line := q.take(); line != nil {
					wrote = q.pass(w, line)
				} else if lost := q.Lost(); lost > told && wrote {
					missed(lost - told)
					told = lost
				} else {
					break
				}
			}
		}
	}()
}

func (q *Queue) pass(w io.Writer, line []byte) bool {
	_, err := w.Write(line)
	if err != nil {
		q.mu.Lock()
		defer q.mu.Unlock()
		q.lost++
	}
	return err == nil
}

func (q *Queue) take() (line []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.lines) > 0 {
		line, q.lines[0] = q.lines[0], nil
		q.lines, q.size = q.lines[1:], q.size-len(line)
	}
	return line
}

// Write queues a line. It never fails.
func (q *Queue) Write(line []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.size >= limit || q.stopped {
		q.lost++
		return len(line), nil
	}
	q.lines, q.size = append(q.lines, bytes.Clone(line)), q.size+len(line)
	select {
	case q.ready <- struct{}{}:
	default:
	}
	return len(line), nil
}

// Lost returns how many lines have found no room, or could not be written.
func (q *Queue) Lost() uint64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.lost
}

// Stop waits until the lines have been written, but only a moment for a reader that
// takes none.
func (q *Queue) Stop() {
	q.mu.Lock()
	q.stopped = true
	close(q.ready)
	q.mu.Unlock()
	select {
	case <-q.done:
	case <-time.After(patience):
	}
}
