package daemon

import (
	"errors"
	"time"

	"golang.org/x/time/rate"

	"ramify/internal/linux/memif"
	"ramify/internal/router/api"
	"ramify/internal/router/config"
)

// memifs are the servers of the interfaces that have one, by name.
type memifs map[string]*memif.Server

// openMemifs returns those of a configuration: the running ones that suit it, and new ones
// that do not serve yet.
func (f *forwarder) openMemifs(c *config.Config) (next memifs, err error) {
	next = memifs{}
	for name, path := range c.Memifs {
		var server *memif.Server
		if server, err = openMemif(name, path, f.memifs[name]); err != nil {
			return nil, errors.Join(err, next.closeExcept(f.memifs))
		}
		next[name] = server
	}
	return next, nil
}

func openMemif(name, path string, running *memif.Server) (*memif.Server, error) {
	switch {
	case running == nil:
	case running.Tap.Gone():
		_ = running.Close() // it is of no use, and has the path
	case running.Path == path:
		return running, nil
	default:
		return memif.Listen(path, running.Tap)
	}
	tap, err := memif.OpenTap(name)
	if err != nil {
		return nil, err
	}
	server, err := memif.Listen(path, tap)
	if err != nil {
		return nil, errors.Join(err, tap.Close())
	}
	return server, nil
}

// closeExcept closes the servers and taps that some others do not share.
func (m memifs) closeExcept(kept memifs) (err error) {
	for name, server := range m {
		if kept[name] != server {
			err = errors.Join(err, server.Close())
		}
		if kept[name] == nil || kept[name].Tap != server.Tap {
			err = errors.Join(err, server.Tap.Close())
		}
	}
	return err
}

// useMemifs replaces the running servers.
func (f *forwarder) useMemifs(next memifs) {
	before := f.memifs
	for _, p := range f.ports {
		if p != nil && p.tried.Memif != nil && next[p.tried.Memif.Tap.Name] != p.tried.Memif {
			p.detach()
		}
	}
	if f.memifs = next; before != nil {
		if err := before.closeExcept(next); err != nil {
			f.log.Warn("closing a memif", "error", err)
		}
	}
	for name, server := range next {
		if before[name] == server {
			continue
		}
		log, limit := f.log.With("interface", name), &rate.Sometimes{First: 20, Interval: time.Second}
		server.Serve(func(peer string, err error) {
			limit.Do(func() {
				switch {
				case err == nil:
					log.Info("a memif client has connected", "client", peer)
				case errors.Is(err, memif.ErrLeft) || errors.Is(err, memif.ErrClosed):
					log.Info("the memif client has gone", "client", peer, "reason", err)
				default:
					log.Error("a memif client was cut off", "client", peer, "reason", err)
				}
			})
		})
	}
}

func memifStatus(s *memif.Server) *api.Memif {
	if s == nil {
		return nil
	}
	m := &api.Memif{Socket: s.Path}
	var problem error
	if m.Client, m.Connected, problem = s.Status(); s.Tap.Gone() {
		m.Problem = "its tap has been deleted; reload to make it again"
	} else if problem != nil {
		m.Problem = problem.Error()
	}
	return m
}
