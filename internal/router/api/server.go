package api

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/net/netutil"
)

// A Server answers on a control socket.
type Server struct {
	Bounds
	routes   http.ServeMux
	http     http.Server
	listener net.Listener
	path     string
}

// Listen makes the socket, in place of one that a dead router left behind.
func Listen(path string) (*Server, error) {
	listener, err := listen(path)
	if err != nil {
		return nil, err
	}
	s := &Server{path: path}
	s.http.Handler = &s.routes
	s.listener = s.Apply(&s.http, listener)
	return s, nil
}

// Restore makes the socket again if its file has gone. It must not run beside Close.
func (s *Server) Restore() (restored bool, err error) {
	if _, err := os.Lstat(s.path); !errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	_ = s.listener.Close() // first, since that removes whatever has its name
	listener, err := listen(s.path)
	if err != nil {
		return false, err
	}
	s.listener = netutil.LimitListener(listener, MaxConnections)
	go s.serve(s.listener)
	return true, nil
}

func listen(path string) (net.Listener, error) {
	const longestPath = 107 // sun_path
	if len(path) > longestPath {
		return nil, fmt.Errorf("control socket %s: the path has over %d bytes; choose a shorter --socket", path, longestPath)
	}
	if strings.HasPrefix(path, "@") {
		return nil, fmt.Errorf("control socket %s: an abstract socket would be open to every user; give --socket a file's path", path)
	}
	if err := makeRoom(path); err != nil {
		return nil, fmt.Errorf("control socket %s: %w; choose another --socket", path, err)
	}
	// The file takes its mode from the socket, so it is never open to others.
	private := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) (err error) {
		controlErr := c.Control(func(fd uintptr) { err = syscall.Fchmod(int(fd), 0o600) })
		return errors.Join(controlErr, err)
	}}
	listener, err := private.Listen(context.Background(), "unix", path)
	if err != nil {
		return nil, fmt.Errorf("control socket %s: %w; choose another --socket", path, cause(err))
	}
	return listener, nil
}

func makeRoom(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return cause(os.MkdirAll(filepath.Dir(path), 0o755))
	case err != nil:
		return cause(err)
	case info.Mode().Type() != fs.ModeSocket:
		return errors.New("a file of that name is in the way")
	}
	conn, err := net.Dial("unix", path)
	if err == nil {
		return errors.Join(errors.New("another router is listening there"), conn.Close())
	}
	if !errors.Is(err, syscall.ECONNREFUSED) {
		return cause(err)
	}
	return cause(os.Remove(path))
}

// cause strips what an error repeats of the operation and the path.
func cause(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	return err
}

// Serve starts to answer requests, until Close.
func (s *Server) Serve() { go s.serve(s.listener) }

func (s *Server) serve(l net.Listener) { _ = s.http.Serve(l) }

// Close ends all requests and removes the socket.
func (s *Server) Close() error {
	defer s.listener.Close() // in case Serve never ran
	return s.http.Close()
}

// Handle serves the view from rows, less those that the query's filters leave
// out. An error of rows is the fault of the query.
func (v View[T]) Handle(s *Server, rows func(context.Context, Query) (iter.Seq[T], error)) {
	s.routes.HandleFunc(v.Method()+" "+v.path(), func(w http.ResponseWriter, r *http.Request) {
		var all iter.Seq[T]
		q, err := parseQuery(r.URL.RawQuery, v.Params)
		if err == nil {
			all, err = rows(r.Context(), q)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		writeRows(w, r, v.live, func(yield func(T) bool) {
			for row := range all {
				if v.Keeps(q, &row) && !yield(row) {
					return
				}
			}
		})
	})
}

// A patientWriter bounds each write, rather than the whole of a long answer.
type patientWriter struct{ http.ResponseWriter }

func (w patientWriter) Write(b []byte) (int, error) {
	if err := http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(writePatience)); err != nil {
		return 0, err
	}
	return w.ResponseWriter.Write(b)
}

// writeRows writes rows as they come. If the request ends first, the array is
// left open so that it cannot pass for whole.
func writeRows[T any](w http.ResponseWriter, r *http.Request, live bool, rows iter.Seq[T]) {
	w.Header().Set("Content-Type", "application/json")
	out, separator := bufio.NewWriterSize(patientWriter{w}, 32<<10), "\n"
	push := func() {
		if live && out.Flush() == nil {
			_ = http.NewResponseController(w).Flush()
		}
	}
	_ = out.WriteByte('[') // a failure to write ends the request's context
	push()
	for row := range rows {
		text, err := json.Marshal(row)
		if err != nil {
			panic(http.ErrAbortHandler)
		}
		_, _ = out.WriteString(separator)
		_, _ = out.Write(text)
		separator = ",\n"
		push()
	}
	if r.Context().Err() == nil {
		_, _ = out.WriteString("\n]\n")
	}
	_ = out.Flush()
}
