// Package agent is a guest's end of the line to its host: a net/rpc service that
// runs programs and writes files. Its methods may be called concurrently.
package agent

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"ramify/internal/test/frames"
)

// An Agent is the service. The zero value is ready.
type Agent struct {
	mu        sync.Mutex
	last      ID
	processes map[ID]*process // those whose last Event is yet to be fetched
}

// An ID names a process that an Agent started. None is used twice.
type ID int

// An Event is the next thing that a process did: it wrote something, or it ended.
type Event struct {
	Stdout, Stderr string
	Ended          bool
	Status         int // as a shell gives it: 128 and the number, for a signal
}

type process struct {
	cmd    *exec.Cmd
	events chan Event
}

type writerFunc func(string)

func (w writerFunc) Write(b []byte) (int, error) {
	w(string(b))
	return len(b), nil
}

// Start starts a program. The caller must fetch all its events with Next.
func (a *Agent) Start(argv []string, id *ID) error {
	const backlog = 256
	p := &process{exec.Command(argv[0], argv[1:]...), make(chan Event, backlog)}
	p.cmd.Stdout = writerFunc(func(text string) { p.events <- Event{Stdout: text} })
	p.cmd.Stderr = writerFunc(func(text string) { p.events <- Event{Stderr: text} })
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	p.cmd.WaitDelay = 5 * time.Second // a child that it leaves behind keeps the pipes open
	if err := p.cmd.Start(); err != nil {
		return err
	}
	go func() {
		_ = p.cmd.Wait() // the status tells
		p.events <- Event{Ended: true, Status: status(p.cmd.ProcessState)}
	}()

	a.mu.Lock()
	defer a.mu.Unlock()
	if a.processes == nil {
		a.processes = map[ID]*process{}
	}
	a.last++
	a.processes[a.last], *id = p, a.last
	return nil
}

func status(state *os.ProcessState) int {
	if s := state.Sys().(syscall.WaitStatus); s.Signaled() {
		return 128 + int(s.Signal())
	}
	return state.ExitCode()
}

func (a *Agent) process(id ID) *process {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.processes[id]
}

// Next waits for a process's next event.
func (a *Agent) Next(id ID, event *Event) error {
	p := a.process(id)
	if p == nil {
		return fmt.Errorf("there is no process %d", id)
	}
	if *event = <-p.events; event.Ended {
		a.mu.Lock()
		defer a.mu.Unlock()
		delete(a.processes, id)
	}
	return nil
}

// A Signal is a signal for a process.
type Signal struct {
	To     ID
	Number syscall.Signal
}

// Signal sends a signal to a process and its children, unless they have ended.
func (a *Agent) Signal(s Signal, _ *struct{}) error {
	if p := a.process(s.To); p != nil {
		_ = syscall.Kill(-p.cmd.Process.Pid, s.Number) // fails only if they have
	}
	return nil
}

// CountFrames is frames.Count for a process that is running.
func (a *Agent) CountFrames(id ID, count *int) (err error) {
	p := a.process(id)
	if p == nil {
		return fmt.Errorf("there is no process %d", id)
	}
	*count, err = frames.Count(p.cmd.Process.Pid)
	return err
}

// A File is a file to be written.
type File struct {
	Path    string
	Mode    fs.FileMode
	Content []byte
}

// Write writes a file, and makes the folders on the way to it.
func (*Agent) Write(f File, _ *struct{}) error {
	if err := os.MkdirAll(filepath.Dir(f.Path), 0o755); err != nil {
		return err
	}
	// No process may start meanwhile: until it execs it would hold the file open
	// for writing, and a program in that state cannot be run.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	return os.WriteFile(f.Path, f.Content, f.Mode)
}
