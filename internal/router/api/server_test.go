package api

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"iter"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// serving returns the socket of a server that has the view Top.
func serving(t *testing.T) (s *Server, socket string) {
	socket = filepath.Join(t.TempDir(), "s")
	s, err := Listen(socket)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	Top.Handle(s, func(context.Context, Query) (iter.Seq[Activity], error) {
		return slices.Values([]Activity{{}}), nil
	})
	s.Serve()
	return s, socket
}

// awaitRefused waits, since a request counts only once its connection has closed.
func awaitRefused(t *testing.T, s *Server, want uint64) {
	t.Helper()
	for end := time.Now().Add(2 * readPatience); s.Refused() < want && time.Now().Before(end); {
		time.Sleep(10 * time.Millisecond)
	}
	if got := s.Refused(); got != want {
		t.Errorf("%d requests count as refused, not %d", got, want)
	}
}

func send(t *testing.T, socket, request string) net.Conn {
	conn, err := net.Dial("unix", socket)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_, _ = io.WriteString(conn, request) // the server may have refused it already
	return conn
}

func get(target string) string { return fmt.Sprintf("GET %s HTTP/1.1\r\nHost: x\r\n\r\n", target) }

func TestBadRequestsAreRefused(t *testing.T) {
	s, socket := serving(t)
	for request, want := range map[string]string{
		get("/v1/top"):                                 "200",
		get("/v1/top?limit=1001"):                      "400 \"1001\" is not a valid limit; give a number from 1 to 1000",
		get("/v1/top?interval=1h"):                     "400 \"1h\" is not a valid interval; give a time from 100ms to 20s",
		get("/v1/top?limit=1&limit=2"):                 "400 the limit is given more than once",
		get("/v1/top?group=239.1.1.1"):                 "400 this view has no parameter \"group\"; it has [interval limit vrf]",
		get("/v1/top?limit=%zz"):                       "400 the query is malformed",
		get("/v1/nothing"):                             "404",
		get("/v1/top?" + strings.Repeat("x", 16<<10)):  "431",
		strings.Replace(get("/v1/top"), "GE", "PU", 1): "405",
		"nonsense\r\n\r\n":                             "400",
	} {
		response, err := http.ReadResponse(bufio.NewReader(send(t, socket, request)), nil)
		if err != nil {
			t.Fatalf("%.40q: %v", request, err)
		}
		body, _ := io.ReadAll(response.Body)
		if got := fmt.Sprint(response.StatusCode, " ", string(body)); !strings.HasPrefix(got, want) {
			t.Errorf("%.40q gets %q, not %q", request, got, want)
		}
	}
	awaitRefused(t, s, 2) // the large one and the nonsense
}

// Silent clients take every place, so the next is served only once one of them
// has been cut off.
func TestConnectionsAreBounded(t *testing.T) {
	s, socket := serving(t)
	start := time.Now()
	for range MaxConnections {
		send(t, socket, "GET /v1/top")
	}
	if _, err := Top.One(t.Context(), NewClient(socket)); err != nil || time.Since(start) < readPatience {
		t.Errorf("one more client was served after %v: %v", time.Since(start), err)
	}
	awaitRefused(t, s, MaxConnections)
}

func TestAnAbstractSocketIsRefused(t *testing.T) {
	if _, err := Listen("@" + t.Name()); err == nil || !strings.Contains(err.Error(), "open to every user") {
		t.Errorf("the error is %v", err)
	}
}
