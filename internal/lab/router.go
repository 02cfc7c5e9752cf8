package lab

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"ramify/internal/router/api"
)

// A Router is `ramify run` in a node.
type Router struct {
	*Process
	Node       *Node
	ConfigFile string
	Socket     string
	Client     *api.Client

	binary string
}

// Interfaces returns an [[interface]] table for each of the node's ports, with
// the same settings in each.
func (n *Node) Interfaces(settings ...string) string {
	var text strings.Builder
	for _, p := range n.Ports {
		fmt.Fprintf(&text, "[[interface]]\nname = %q\n", p.Link.Name)
		if p.Memif() != "" {
			fmt.Fprintf(&text, "memif = %q\n", p.Memif())
		}
		fmt.Fprintf(&text, "%s\n", strings.Join(append(settings, ""), "\n"))
	}
	return text.String()
}

// StartRouter runs a ramify binary in the node, and waits until it answers.
func (n *Node) StartRouter(binary, config string) (*Router, error) {
	base := filepath.Join(n.lab.Dir, n.Name)
	r := &Router{Node: n, ConfigFile: base + ".toml", Socket: base + ".sock", binary: binary}
	r.Client = api.NewClient(r.Socket)
	if err := r.Write(config); err != nil {
		return nil, err
	}
	return r, r.Restart()
}

// Write replaces the configuration file.
func (r *Router) Write(config string) error {
	const table = "[dataplane]\n"
	if r.Node.lab.Offload && !strings.Contains(config, "offload = ") {
		if !strings.Contains(config, table) {
			config += "\n" + table
		}
		config = strings.Replace(config, table, table+"offload = true\n", 1)
	}
	return os.WriteFile(r.ConfigFile, []byte(config), 0o644)
}

// Command returns the command that runs the router.
func (r *Router) Command() *exec.Cmd {
	return exec.Command(r.binary, "run", "--config", r.ConfigFile, "--socket", r.Socket)
}

// Restart starts a router again after it has ended.
func (r *Router) Restart() error {
	p, err := r.Node.Start(r.Command())
	if err != nil {
		return err
	}
	r.Process = p
	err = Await(r.Node.Name+" to start", func() bool { return strings.Contains(p.Log(), "msg=running") || !p.Running() })
	if err == nil && !p.Running() {
		err = fmt.Errorf("%s did not start: %s", r.Node.Name, strings.TrimSpace(p.Log()))
	}
	return err
}

// Reload replaces the configuration file and sends SIGHUP. It does not wait.
func (r *Router) Reload(config string) error {
	if err := r.Write(config); err != nil {
		return err
	}
	return r.Signal(syscall.SIGHUP)
}

// Show returns one of a router's views, or nothing if it does not answer.
func Show[T any](r *Router, view api.View[T]) []T {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	rows, _ := view.Get(ctx, r.Client)
	return rows
}

// Find returns the first row of a view that has some property.
func Find[T any](r *Router, view api.View[T], has func(T) bool) (row T, found bool) {
	for _, candidate := range Show(r, view) {
		if has(candidate) {
			return candidate, true
		}
	}
	return row, false
}

// AwaitLinks waits until the router has all its interfaces up.
func (r *Router) AwaitLinks() error {
	return Await("the links of "+r.Node.Name, func() bool {
		all := Show(r, api.Interfaces)
		return len(all) > 0 && !slices.ContainsFunc(all, func(i api.Interface) bool { return i.State != api.Up })
	})
}
