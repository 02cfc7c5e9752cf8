package metrics

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"ramify/internal/router/api"
)

// patience is how long the control goroutine has to answer.
const patience = 2 * time.Second

// A Router answers from its control goroutine. Each function reports false if
// its context ends first.
type Router struct {
	Interfaces func(context.Context) ([]api.Interface, bool)
	Snapshot   func(context.Context) (*Snapshot, bool)
}

// A Server answers on one address. The zero value listens nowhere.
type Server struct {
	api.Bounds
	address  netip.AddrPort
	http     *http.Server
	listener net.Listener
}

// Move makes the server listen on an address, or for a zero one nowhere. If it
// cannot, it stays where it was.
func (s *Server) Move(to netip.AddrPort, r Router) error {
	from := s.address
	if to == from {
		return nil
	}
	_ = s.Close() // first, as the two addresses may overlap
	if err := s.listen(to, r); err != nil {
		return errors.Join(err, s.listen(from, r))
	}
	return nil
}

func (s *Server) listen(address netip.AddrPort, r Router) error {
	if !address.IsValid() {
		return nil
	}
	network := "tcp" // both families for [::]
	if address.Addr().Is4() {
		network = "tcp4"
	}
	listener, err := net.ListenTCP(network, net.TCPAddrFromAddrPort(address))
	if err != nil {
		if errno, ok := errors.AsType[syscall.Errno](err); ok {
			err = errno
		}
		return fmt.Errorf("cannot serve metrics on %v: %w; choose another `listen` in [metrics]", address, err)
	}
	server := &http.Server{Handler: r.handler()}
	bounded := s.Apply(server, listener)
	s.address, s.http, s.listener = address, server, bounded
	go func() { _ = server.Serve(bounded) }()
	return nil
}

// Close ends all requests.
func (s *Server) Close() error {
	if s.http == nil {
		return nil
	}
	err := s.http.Close()
	_ = s.listener.Close() // in case Serve has yet to run
	s.address, s.http, s.listener = netip.AddrPort{}, nil, nil
	return err
}

var errSilent = fmt.Errorf("the control goroutine has not answered for %v", patience)

func (r Router) handler() http.Handler {
	routes := http.NewServeMux()
	handle := func(path string, answer func(http.ResponseWriter, *http.Request) error) {
		routes.HandleFunc("GET "+path, func(w http.ResponseWriter, request *http.Request) {
			ctx, cancel := context.WithTimeout(request.Context(), patience)
			defer cancel()
			if err := answer(w, request.WithContext(ctx)); err != nil {
				http.Error(w, err.Error(), http.StatusServiceUnavailable)
			}
		})
	}
	check := func(judge func([]api.Interface) error) func(http.ResponseWriter, *http.Request) error {
		return func(w http.ResponseWriter, request *http.Request) error {
			interfaces, ok := r.Interfaces(request.Context())
			if !ok {
				return errSilent
			}
			err := judge(interfaces)
			if err == nil {
				fmt.Fprintln(w, "ok")
			}
			return err
		}
	}
	handle("/metrics", r.scrape)
	handle("/healthz", check(func([]api.Interface) error { return nil }))
	handle("/readyz", check(ready))
	return routes
}

func ready(interfaces []api.Interface) error {
	if i := slices.IndexFunc(interfaces, func(i api.Interface) bool { return i.State == api.Failed }); i >= 0 {
		return errors.New(interfaces[i].Problem)
	}
	if !slices.ContainsFunc(interfaces, func(i api.Interface) bool { return i.State == api.Up }) {
		return errors.New("no interface is up")
	}
	return nil
}

func (r Router) scrape(w http.ResponseWriter, request *http.Request) error {
	snapshot, ok := r.Snapshot(request.Context())
	if !ok {
		return errSilent
	}
	registry := prometheus.NewRegistry()
	all := prometheus.Gatherers{registry}
	registry.MustRegister(snapshot, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	if _, err := os.Stat("/proc/stat"); err != nil { // hidden by the unit's ProcSubset, so that collector lacks the time of boot
		const name, help = "process_start_time_seconds", "Start time of the process since unix epoch in seconds."
		own := prometheus.NewRegistry()
		own.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(snapshot.Started.Unix()) }))
		all = append(all, own)
	}
	promhttp.HandlerFor(all, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError}).ServeHTTP(w, request)
	return nil
}
