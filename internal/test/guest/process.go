package guest

import (
	"path"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"ramify/internal/test/guest/agent"
)

// A Result is what a program wrote, and how it ended.
type Result struct {
	Stdout, Stderr string
	Status         int // as a shell gives it: 128 and the number, for a signal
}

// A Process is a program that runs in a guest. Its output comes to the host as it
// is written, so it outlasts a guest that crashes.
type Process struct {
	guest *Guest
	argv  []string
	id    agent.ID

	mu                  sync.Mutex
	stdout, stderr, log strings.Builder
	expected            bool // a test has asked for its end

	done   chan struct{}
	status int
	lost   error // why there is no status
}

// Try runs a program to its end, whatever its status.
func (g *Guest) Try(t testing.TB, program string, args ...string) Result {
	t.Helper()
	return g.start(t, program, args).Wait(t)
}

// Run runs a program that must succeed, and returns its standard output.
func (g *Guest) Run(t testing.TB, program string, args ...string) string {
	t.Helper()
	p := g.start(t, program, args)
	r := p.Wait(t)
	if r.Status != 0 {
		t.Fatalf("%v ended with status %d:\n%s", p, r.Status, p.Log())
	}
	return r.Stdout
}

// Shell is Run for a script, which ends at the first command that fails.
func (g *Guest) Shell(t testing.TB, script string) string {
	t.Helper()
	return g.Run(t, "sh", "-ec", script)
}

// Start starts a daemon, which must run until the test ends or asks for its end.
func (g *Guest) Start(t testing.TB, program string, args ...string) *Process {
	t.Helper()
	p := g.start(t, program, args)
	g.showOnFailure(t, path.Base(program), p.Log)
	t.Cleanup(func() {
		if p.Running() {
			p.Stop(t)
		} else if !p.expect() {
			t.Errorf("%v ended before its test, with status %d", p, p.Wait(t).Status)
		}
	})
	return p
}

func (g *Guest) start(t testing.TB, program string, args []string) *Process {
	t.Helper()
	p := &Process{guest: g, argv: append([]string{program}, args...), done: make(chan struct{})}
	if err := g.call("Start", p.argv, &p.id); err != nil {
		t.Fatalf("starting %v: %v", p, err)
	}
	go p.follow()
	return p
}

// follow collects events until the process or the guest ends.
func (p *Process) follow() {
	defer close(p.done)
	for {
		var event agent.Event
		if p.lost = p.guest.agent.Call("Agent.Next", p.id, &event); p.lost != nil || event.Ended {
			p.status = event.Status
			return
		}
		p.mu.Lock()
		p.stdout.WriteString(event.Stdout)
		p.stderr.WriteString(event.Stderr)
		p.log.WriteString(event.Stdout + event.Stderr)
		p.mu.Unlock()
	}
}

func (p *Process) String() string {
	return "`" + strings.Join(p.argv, " ") + "` in " + p.guest.Node.Name
}

// Log returns what the process has written so far, to either output.
func (p *Process) Log() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.log.String()
}

// Running reports whether the process has yet to end.
func (p *Process) Running() bool {
	select {
	case <-p.done:
		return false
	default:
		return true
	}
}

// await waits for something that a daemon does as it starts.
func (p *Process) await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	Await(t, what, func() bool { return !p.Running() || holds() })
	if !p.Running() {
		t.Fatalf("%v did not start: status %d", p, p.Wait(t).Status)
	}
}

// Signal sends a signal to the process and its children.
func (p *Process) Signal(t testing.TB, s syscall.Signal) {
	t.Helper()
	if err := p.guest.call("Signal", agent.Signal{To: p.id, Number: s}, nil); err != nil {
		t.Fatalf("signalling %v: %v", p, err)
	}
}

// Frames waits until none of the process's AF_XDP frames is on its way in or out,
// and returns how many it then has to receive into.
func (p *Process) Frames(t testing.TB) (count int) {
	t.Helper()
	_ = Poll(t, "the frames of "+p.String(), func() error { return p.guest.call("CountFrames", p.id, &count) }, func(err error) bool { return err == nil })
	return count
}

// expect notes that the end is no surprise, and reports whether that was known.
func (p *Process) expect() (already bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	already, p.expected = p.expected, true
	return already
}

// Wait waits for the process to end. It kills one that outlasts Patience.
func (p *Process) Wait(t testing.TB) Result {
	t.Helper()
	p.expect()
	select {
	case <-p.done:
	case <-time.After(Patience):
		t.Errorf("%v did not end within %v:\n%s", p, Patience, p.Log())
		p.Signal(t, syscall.SIGKILL)
		t.FailNow()
	}
	if p.lost != nil {
		t.Fatalf("lost the guest while waiting for %v: %v", p, p.lost)
	}
	return Result{p.stdout.String(), p.stderr.String(), p.status}
}

// Stop ends the process with SIGTERM.
func (p *Process) Stop(t testing.TB) Result {
	t.Helper()
	p.Signal(t, syscall.SIGTERM)
	return p.Wait(t)
}

// Kill ends the process with SIGKILL, so that it says no goodbye.
func (p *Process) Kill(t testing.TB) {
	t.Helper()
	p.Signal(t, syscall.SIGKILL)
	p.Wait(t)
}
