package api

import (
	"context"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"
)

// The bounds on what clients can take.
const (
	MaxConnections = 32 // others wait their turn
	maxHeader      = 4 << 10
	readPatience   = 5 * time.Second // for a request, and between two
	writePatience  = time.Minute     // for a client to take more of an answer
)

// Bounds fit an HTTP server to answer short GETs from clients that may stall.
type Bounds struct {
	begun   sync.Map // the connections whose request has not reached a handler
	refused atomic.Uint64
}

type connKey struct{}

// Apply sets a server's limits, and returns the listener that it must serve.
func (b *Bounds) Apply(s *http.Server, l net.Listener) net.Listener {
	s.MaxHeaderBytes, s.ReadTimeout, s.WriteTimeout = maxHeader, readPatience, writePatience
	s.ConnContext = func(ctx context.Context, c net.Conn) context.Context { return context.WithValue(ctx, connKey{}, c) }
	s.ConnState = b.follow
	handler := http.MaxBytesHandler(s.Handler, 0)
	s.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		b.begun.Delete(r.Context().Value(connKey{}))
		handler.ServeHTTP(w, r)
	})
	return netutil.LimitListener(l, MaxConnections)
}

// follow finds the requests that net/http refuses, which it tells nobody of.
func (b *Bounds) follow(c net.Conn, state http.ConnState) {
	if state == http.StateActive {
		b.begun.Store(c, nil)
	} else if _, unserved := b.begun.LoadAndDelete(c); unserved && state == http.StateClosed {
		b.refused.Add(1)
	}
}

// Refused returns how many requests were too large, too slow, or not HTTP.
func (b *Bounds) Refused() uint64 { return b.refused.Load() }
