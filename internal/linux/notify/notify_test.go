package notify

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"testing"
	"time"
	"unicode/utf8"
)

// listen plays a manager on an abstract socket, and returns its next message.
func listen(t *testing.T) (next func() string) {
	name := fmt.Sprint("@ramify-", t.Name(), os.Getpid())
	t.Setenv("NOTIFY_SOCKET", name)
	conn, err := net.ListenPacket("unixgram", name)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	return func() string {
		message := make([]byte, 1<<16)
		n, _, err := conn.ReadFrom(message)
		if err != nil {
			t.Fatal(err)
		}
		return string(message[:n])
	}
}

func TestOnlyAWatchdogForThisProcessHasAPulse(t *testing.T) {
	self := fmt.Sprint(os.Getpid())
	for _, c := range []struct {
		socket, pid, usec string
		want              bool
	}{
		{"@m", self, "30000000", true}, {"@m", "", "30000000", true},
		{"@m", self + "0", "30000000", false}, {"", self, "30000000", false},
		{"@m", self, "", false}, {"@m", self, "0", false}, {"@m", self, "-5", false}, {"@m", self, "soon", false},
	} {
		t.Setenv("NOTIFY_SOCKET", c.socket)
		t.Setenv("WATCHDOG_PID", c.pid)
		t.Setenv("WATCHDOG_USEC", c.usec)
		if got := FromEnvironment(nil).Pulse() != nil; got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestARefusalIsOneShortLine(t *testing.T) {
	next := listen(t)
	for _, cause := range []string{"bad\nSTOPPING=1", strings.Repeat("é", 5000), "\xff"} {
		FromEnvironment(nil).Reloaded(errors.New(cause))
		if got := next(); !strings.HasPrefix(got, "READY=1\nSTATUS=") || strings.Count(got, "\n") != 1 || len(got) > 4096 || !utf8.ValidString(got) {
			t.Errorf("it sent %q", got)
		}
	}
}

func TestAManagerThatDoesNotReadBlocksNothingAndMissesNoState(t *testing.T) {
	next := listen(t)
	var log strings.Builder
	m, queued := FromEnvironment(slog.New(slog.NewTextHandler(&log, nil))), -1
	for ; log.Len() == 0; queued++ {
		m.Alive()
	}
	m.Started()
	for range queued {
		next()
	}
	for _, want := range []string{"READY=1\nSTATUS=routing\nWATCHDOG=1", "WATCHDOG=1"} {
		if m.Alive(); next() != want {
			t.Errorf("the next message is not %q", want)
		}
	}
}
