package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
)

// A terminal is a pseudo-terminal with ramify running in it.
type terminal struct {
	*exec.Cmd
	keyboard, line *os.File
	modes          unix.Termios // as they were at first

	mu     sync.Mutex
	output []byte
}

func inTerminal(t *testing.T, args ...string) *terminal {
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	check(t, err)
	check(t, unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(int(keyboard.Fd()), unix.TIOCGPTN)
	check(t, err)
	line, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	check(t, err)
	term := &terminal{Cmd: exec.Command(labtest.Binary, args...), keyboard: keyboard, line: line}
	term.resize(t, 80, 24)
	term.modes = term.termios(t)
	term.Stdin, term.Stdout, term.Stderr = line, line, line
	term.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	check(t, term.Start())
	t.Cleanup(func() { _, _, _ = term.Process.Kill(), line.Close(), keyboard.Close() })
	go func() {
		for b := make([]byte, 4096); ; {
			n, err := keyboard.Read(b)
			if err != nil {
				return
			}
			term.mu.Lock()
			term.output = append(term.output, b[:n]...)
			term.mu.Unlock()
		}
	}()
	return term
}

func (term *terminal) termios(t *testing.T) unix.Termios {
	modes, err := unix.IoctlGetTermios(int(term.keyboard.Fd()), unix.TCGETS)
	check(t, err)
	return *modes
}

func (term *terminal) resize(t *testing.T, columns, rows uint16) {
	check(t, unix.IoctlSetWinsize(int(term.keyboard.Fd()), unix.TIOCSWINSZ, &unix.Winsize{Col: columns, Row: rows}))
}

func (term *terminal) written() string {
	term.mu.Lock()
	defer term.mu.Unlock()
	return string(term.output)
}

var escapes = regexp.MustCompile("\x1b\\[[?\\d]*[a-zA-Z]|\r")

// awaitScreen waits until the last whole drawing fits a size and has a line like each pattern.
func (term *terminal) awaitScreen(t *testing.T, columns, rows int, patterns ...string) {
	t.Helper()
	var screen string
	err := lab.Await("the screen", func() bool {
		drawings := strings.Split(term.written(), "\x1b[J")
		screen = escapes.ReplaceAllString(drawings[max(len(drawings)-2, 0)], "")
		good := strings.Count(screen, "\n") < rows && !regexp.MustCompile(fmt.Sprintf(".{%d}", columns+1)).MatchString(screen)
		for _, p := range patterns {
			good = good && regexp.MustCompile("(?m)"+p).MatchString(screen)
		}
		return good
	})
	if err != nil {
		t.Fatalf("%v, with %q:\n%s", err, patterns, screen)
	}
}

func TestTopFollowsTheRouterAndTheTerminal(t *testing.T) {
	l := single(t)
	r := labtest.Start(t, l.Node("r1"), "[[route]]\ngroup = 'ff05::/16'\nfrom = 'a'\nto = ['b']\n"+func() (routes string) {
		for n := range 30 {
			routes += staticRoute(labtest.Group(inet.IPv4, n), "a", "b")
		}
		return routes
	}())
	for n := range 31 { // the last has no route
		s := labtest.Sender(t, l.Node("h1"), labtest.Group(inet.IPv4, n))
		if n == 7 {
			s.Size = 1400
		}
		defer s.Stream(40 * time.Millisecond)()
	}
	defer labtest.Sender(t, l.Node("h1"), labtest.Group(inet.IPv6, 1)).Stream(streamPeriod)()

	term := inTerminal(t, asking(r, "top --interval 300ms")...)
	busy := []string{`^a +up +[1-9]`, `^b +up +0 +0 +[1-9]`, `^0 +\d+ +[1-9].* 2 +\d+%$`, `^GROUP.*\n239\.1\.0\.7 +1 .*\nff05::/16 `, `^no_route +a +[1-9]`}
	term.awaitScreen(t, 80, 24, append(busy, `^and 2\d more`, "active groups: 31")...)
	term.resize(t, 50, 14)
	term.awaitScreen(t, 50, 14, `^DROP`)
	term.resize(t, 170, 50)
	term.awaitScreen(t, 170, 50, `(^239.*\n|^ff05.*\n){31}`, "No range or static route")

	check(t, r.Stop())
	term.awaitScreen(t, 170, 50, "waiting for the router")
	check(t, r.Restart())
	term.awaitScreen(t, 170, 50, busy...)

	for _, end := range []func(*terminal) error{
		func(term *terminal) error { _, err := term.keyboard.WriteString("q"); return err },
		func(term *terminal) error { _, err := term.keyboard.WriteString("\x03"); return err },
		func(term *terminal) error { return term.Process.Signal(syscall.SIGTERM) },
	} {
		term := inTerminal(t, asking(r, "top")...)
		term.awaitScreen(t, 80, 24, "q quits", "measuring|PORT")
		if term.termios(t) == term.modes {
			t.Error("it did not take the terminal")
		}
		check(t, end(term))
		check(t, term.Wait())
		labtest.Await(t, "the first screen", func() bool { return strings.HasSuffix(term.written(), "\x1b[?25h\x1b[?1049l") })
		if term.termios(t) != term.modes {
			t.Error("it did not restore the terminal")
		}
	}

	wantLines(t, "top without a terminal", ramify(t, asking(r, "top")...), append(busy, "!\x1b")...)
	var a api.Activity
	check(t, json.Unmarshal([]byte(ramify(t, asking(r, "top --json")...)), &a))
	if a.Routes != 31 || len(a.Groups) != 20 || a.Ports[1].TX.PPS == 0 || !labtest.Offload && a.Workers[0].TX == 0 {
		t.Errorf("the JSON is %+v", a)
	}
}
