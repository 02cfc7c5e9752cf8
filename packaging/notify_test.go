package packaging

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/router/api"
)

// A manager is systemd's end of NOTIFY_SOCKET.
type manager chan string

const (
	alive = "WATCHDOG=1"
	// shortWatchdog stands in for the unit's, to keep the tests short.
	shortWatchdog = 30 * time.Millisecond
)

func supervised(t *testing.T) (*service, manager) {
	t.Helper()
	s := newService(t)
	if s.unit["Type"][0] != "notify" || s.unit["WatchdogSec"] == nil {
		t.Fatal("the unit would not get these messages")
	}
	path := s.root.path("run/notify")
	// The usual queue of ten would overflow whenever this process is held up.
	check(t, s.Node.Sysctl("unix/max_dgram_qlen", "4096"))
	var conn net.PacketConn
	check(t, s.Node.Do(func() (err error) { conn, err = net.ListenPacket("unixgram", path); return err }))
	t.Cleanup(func() { conn.Close() })
	check(t, os.Chmod(path, 0o777))
	m := make(manager, 1<<16)
	go func() {
		for message := make([]byte, 4096); ; {
			n, _, err := conn.ReadFrom(message)
			if err != nil {
				return
			}
			m <- string(message[:n])
		}
	}()
	s.env = []string{"NOTIFY_SOCKET=" + path, fmt.Sprint("WATCHDOG_USEC=", shortWatchdog.Microseconds())}
	return s, m
}

// expect requires the next message to start in a given way. The watchdog's may
// come first.
func (m manager) expect(t *testing.T, start string) string {
	t.Helper()
	for timeout := time.After(lab.Patience); ; {
		select {
		case got := <-m:
			if strings.HasPrefix(got, start) {
				return got
			}
			if got != alive {
				t.Fatalf("got %q, want %q", got, start)
			}
		case <-timeout:
			t.Fatalf("%q did not come", start)
		}
	}
}

func TestTheManagerHearsOfStartReloadAndStop(t *testing.T) {
	s, m := supervised(t)
	s.start(t)
	m.expect(t, "READY=1\n")
	if rows := lab.Show(s.Router, api.Interfaces); len(rows) != 2 || rows[0].XDP == "" || rows[1].XDP == "" {
		t.Errorf("it is ready with %+v", rows)
	}
	m.expect(t, alive)

	s.configure(t, s.Node.Interfaces()+"[dataplane]\nring_size = 64\n") // valid, but not for a reload
	if s.reload(t) == nil {
		t.Error("the reload passed for a success")
	}
	m.expect(t, "RELOADING=1\nMONOTONIC_USEC=")
	m.expect(t, "READY=1\nSTATUS=routing as before; reload refused: [dataplane]")

	s.configure(t, s.Node.Interfaces())
	check(t, s.reload(t))
	m.expect(t, "RELOADING=1")
	if got := m.expect(t, "READY=1"); strings.Contains(got, "refused") {
		t.Errorf("a good reload ended with %q", got)
	}

	check(t, s.Stop())
	m.expect(t, "STOPPING=1")
}

func TestARouterThatCannotStartIsNeverReady(t *testing.T) {
	s, m := supervised(t)
	s.configure(t, s.Node.Interfaces()+"[[interface]]\nname = \"lo\"\n")
	s.start(t)
	last, err := net.Dial("unixgram", s.root.path("run/notify"))
	check(t, err)
	defer last.Close()
	_, err = last.Write([]byte("that was all"))
	check(t, err)
	m.expect(t, "that was all")
}
