package daemon

import (
	"context"
	"errors"
	"iter"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/router/api"
	"ramify/internal/router/config"
	"ramify/pim/status"
)

func (d *daemon) status(context.Context, api.Query) (iter.Seq[api.Running], error) {
	differences, err := d.reload(false)
	s := api.Running{Version: d.Version, Uptime: status.SecondsOf(time.Since(d.started)), File: d.ConfigFile, Changes: len(differences.Changes)}
	if err != nil {
		s.Problem = errors.Unwrap(err).Error()
	}
	return slices.Values([]api.Running{s}), nil
}

func (d *daemon) file(_ context.Context, q api.Query) (iter.Seq[api.File], error) {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	return slices.Values([]api.File{{TOML: d.config.Text(q.Defaults)}}), nil
}

// keepSocket makes the control socket again if it has been deleted.
func (d *daemon) keepSocket() {
	restored, err := d.server.Restore()
	if restored {
		d.Log.Warn("the control socket had been deleted, and is back", "socket", d.Socket)
	} else if err != nil && !d.socketLost {
		d.Log.Error("the control socket has been deleted", "error", err)
	}
	d.socketLost = err != nil
}

func (in *instance) way(ctx context.Context, q api.Query) (iter.Seq[api.Way], error) {
	if !q.Source.IsSingleIP() {
		return nil, errors.New("give the address of one source or RP")
	}
	w := api.Way{Address: q.Source.Addr()}
	in.call(ctx, func() {
		w.RPF = in.router.RPF(w.Address)
		if routes := in.mrib.Routes(w.Address, in.vrf.index); len(routes) > 0 && !w.Local {
			w.Prefix = netip.PrefixFrom(w.Address, int(routes[0].PrefixLen)).Masked()
			w.Protocol = config.RouteProtocol(routes[0].Protocol).Name()
		}
	})
	return slices.Values([]api.Way{w}), nil
}
