package daemon

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"ramify/internal/router/api"
	"ramify/internal/router/config"
)

// serveReloads takes requests from the control socket, and signals until the router stops.
func (d *daemon) serveReloads() {
	for apply, view := range map[bool]api.View[api.Reloaded]{true: api.Reload, false: api.DryRun} {
		view.Handle(d.server, func(context.Context, api.Query) (iter.Seq[api.Reloaded], error) {
			result, err := d.reload(apply)
			return slices.Values([]api.Reloaded{result}), err
		})
	}
	go func() {
		for {
			select {
			case <-d.Reload:
				_, _ = d.reload(true) // it has logged both
			case <-d.running.Done():
				return
			}
		}
	}()
}

// reload rereads the configuration. It does that off the control goroutine, which
// a large file would keep from its Hellos. A bad file changes nothing.
func (d *daemon) reload(apply bool) (api.Reloaded, error) {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	if apply {
		d.call(d.running, d.manager.Reloading)
	}
	result := api.Reloaded{File: d.ConfigFile, Changes: []api.Change{}, Warnings: []string{}}
	c, err := config.Load(d.ConfigFile)
	if err == nil {
		err = checkReload(d.config, c)
	}
	if err == nil {
		for _, change := range config.Diff(d.config, c) {
			result.Changes = append(result.Changes, api.Change{Action: string(change.Action), Table: change.Table, Key: change.Key, Old: change.Old, New: change.New})
		}
		for _, w := range c.Warnings {
			result.Warnings = append(result.Warnings, w.String())
		}
	}
	if apply && !d.call(d.running, func() { err = d.endReload(c, &result, err) }) {
		err = errors.New("the router is stopping")
	}
	if err != nil {
		return result, fmt.Errorf("the running configuration stays as it is:\n%w", err)
	}
	return result, nil
}

func checkReload(old, c *config.Config) error {
	if len(c.PIM.Names()) == 0 && len(old.PIM.Names()) > 0 {
		return errors.New("the file names no interface, as if it were cut short; to stop routing, stop the router")
	}
	a, b := old.Dataplane, c.Dataplane
	if !slices.Equal(a.CPUs, b.CPUs) || a.BusyPoll != b.BusyPoll || a.RingSize != b.RingSize ||
		a.MostOffloaded() != b.MostOffloaded() || routeLimit(old) != routeLimit(c) {
		return errors.New("[dataplane] and limits.routes cannot change while the router runs; restart it")
	}
	return nil
}

// endReload applies a configuration, unless it has been refused.
func (d *daemon) endReload(c *config.Config, result *api.Reloaded, refusal error) error {
	if refusal == nil {
		refusal = d.forwarder.switchModes(c)
	}
	if refusal == nil {
		if refusal = d.serveMetrics(c); refusal == nil {
			refusal = d.forwarder.configure(c)
		}
		if refusal != nil {
			refusal = errors.Join(refusal, d.serveMetrics(d.config), d.forwarder.switchModes(d.config))
		}
	}
	if refusal != nil {
		d.Log.Error("reload refused; the running configuration stays", "error", refusal)
		d.manager.Reloaded(refusal)
		return refusal
	}
	d.config = c
	for _, problem := range d.forwarder.followConfiguration() {
		result.Warnings = append(result.Warnings, "warning: "+problem.Error())
	}
	d.Log.Info("reloaded", "file", d.ConfigFile, "changes", len(result.Changes))
	d.manager.Reloaded(nil)
	return nil
}
