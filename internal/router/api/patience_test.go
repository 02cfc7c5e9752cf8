package api

import (
	"context"
	"io"
	"iter"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// pipes is a listener whose connections follow the clock of a synctest bubble.
type pipes chan net.Conn

func (p pipes) Accept() (net.Conn, error) {
	if conn, open := <-p; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (pipes) Close() error   { return nil }
func (pipes) Addr() net.Addr { return new(net.UnixAddr) }

// askEndless sends a request to a server whose view Top has no last row. The
// channel closes when the server has given that answer up.
func askEndless(t *testing.T, request string) (conn net.Conn, abandoned chan struct{}) {
	s, listener, abandoned := new(Server), make(pipes), make(chan struct{})
	s.http.Handler = &s.routes
	s.listener = s.Apply(&s.http, listener)
	Top.Handle(s, func(ctx context.Context, _ Query) (iter.Seq[Activity], error) {
		return func(yield func(Activity) bool) {
			defer close(abandoned)
			for more := true; more && ctx.Err() == nil; {
				more = yield(Activity{})
			}
		}, nil
	})
	s.Serve()
	conn, far := net.Pipe()
	t.Cleanup(func() {
		_ = conn.Close()
		close(listener)
	})
	listener <- far
	if _, err := io.WriteString(conn, request); err != nil {
		t.Fatal(err)
	}
	return conn, abandoned
}

func TestASlowReaderIsServedAndOneThatStopsIsCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, abandoned := askEndless(t, get("/v1/top"))
		for range 3 {
			time.Sleep(writePatience - time.Second)
			if _, err := io.CopyN(io.Discard, conn, 100<<10); err != nil {
				t.Fatal(err)
			}
		}
		select {
		case <-abandoned:
		case <-time.After(writePatience + time.Second):
			t.Error("the server still waits for it")
		}
	})
}

func TestARequestThatTricklesIsCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		conn, _ := askEndless(t, strings.TrimSuffix(get("/v1/top"), "\r\n")+"Slow: ")
		go func() { _, _ = io.Copy(io.Discard, conn) }()
		for {
			time.Sleep(time.Second)
			if _, err := io.WriteString(conn, "x"); err != nil {
				return
			}
			if time.Since(start) > 2*readPatience {
				t.Fatal("the server still reads it")
			}
		}
	})
}

func TestABodyIsNotRead(t *testing.T) {
	_, socket := serving(t)
	conn := send(t, socket, http.MethodPost+" /v1/top HTTP/1.1\r\nHost: x\r\nContent-Length: 1000000000\r\n\r\n")
	if n, err := io.Copy(conn, strings.NewReader(strings.Repeat("x", 4<<20))); err == nil {
		t.Errorf("the server took %d bytes", n)
	}
}
