// Package notify tells a service manager how the router is doing, by the
// protocol of sd_notify(3).
//
// The caller is the control goroutine, so that the watchdog is fed only while
// that runs. Hence this package rather than go-systemd, whose send has no
// deadline: a manager that stopped reading would stop the protocols too.
package notify

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"
)

// patience is how long a message may wait for room in the manager's queue. The
// shortest holdtime is a second.
const patience = 50 * time.Millisecond

// A Manager is whoever started the process, and may not be listening. One
// goroutine may use it.
type Manager struct {
	socket   string
	watchdog time.Duration
	log      *slog.Logger
	failures rate.Sometimes
	owed     []string // a change of state that the manager has yet to get
}

// FromEnvironment returns the manager that the process's environment names.
func FromEnvironment(log *slog.Logger) *Manager {
	m := &Manager{socket: os.Getenv("NOTIFY_SOCKET"), log: log, failures: rate.Sometimes{Interval: time.Minute}}
	if pid := os.Getenv("WATCHDOG_PID"); m.socket != "" && (pid == "" || pid == strconv.Itoa(os.Getpid())) {
		m.watchdog, _ = time.ParseDuration(os.Getenv("WATCHDOG_USEC") + "us") // zero if there is none
	}
	return m
}

// Pulse ticks whenever Alive is due, and never if there is no watchdog.
func (m *Manager) Pulse() <-chan time.Time {
	const perTimeout = 3 // so that one may be lost
	return time.Tick(m.watchdog / perTimeout)
}

// Alive feeds the watchdog, and repeats a change of state that did not get through.
func (m *Manager) Alive() {
	if m.send(append(m.owed, "WATCHDOG=1")) {
		m.owed = nil
	}
}

// Started says that the router routes.
func (m *Manager) Started() { m.announce("READY=1", "STATUS=routing") }

// Reloading says that a reload has begun.
func (m *Manager) Reloading() {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // Linux always has this clock
	m.announce("RELOADING=1", fmt.Sprint("MONOTONIC_USEC=", now.Nano()/1000))
}

// Reloaded ends a reload. The reason for a refusal shows in `systemctl status`.
func (m *Manager) Reloaded(refusal error) {
	const longest = 500 // systemd drops a message of over 4096 bytes
	status := "routing"
	if refusal != nil {
		cause, _, _ := strings.Cut(refusal.Error(), "\n")
		status = fmt.Sprintf("routing as before; reload refused: %.*s", longest, strings.ToValidUTF8(cause, "?"))
	}
	m.announce("READY=1", "STATUS="+status)
}

// Stopping says that the router is on its way out.
func (m *Manager) Stopping() { m.announce("STOPPING=1", "STATUS=saying goodbye") }

func (m *Manager) announce(state ...string) {
	if m.owed = nil; !m.send(state) {
		m.owed = state
	}
}

func (m *Manager) send(lines []string) (sent bool) {
	if m.socket == "" {
		return true
	}
	conn, err := net.Dial("unixgram", m.socket)
	if err == nil {
		_ = conn.SetWriteDeadline(time.Now().Add(patience)) // fails only once it is closed
		_, err = conn.Write([]byte(strings.Join(lines, "\n")))
		err = errors.Join(err, conn.Close())
	}
	if err != nil {
		m.failures.Do(func() { m.log.Warn("cannot notify the service manager", "message", lines[0], "error", err) })
	}
	return err == nil
}
