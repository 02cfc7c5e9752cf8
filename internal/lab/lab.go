// Package lab builds networks of namespaces, veth pairs and bridges, and runs
// routers and hosts in them. It needs root and no other program.
//
// A lab touches nothing outside the namespaces that it made. They have no name
// and its processes die with their parent, so the kernel removes all of it when
// this process ends, however it ends. [Lab.Keep] is the exception.
//
// One goroutine builds and closes a Lab. Any may use its nodes.
package lab

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
)

// A Lab is a set of nodes and the links between them.
type Lab struct {
	Nodes []*Node // in the order of their first mention
	Links []*Link
	Dir   string // for configurations, sockets and logs
	// Offload is for the routers and links that are added from now on.
	Offload bool

	lasting bool // its processes may outlive this one
	kept    bool

	mu       sync.Mutex
	cleanups []func() error
}

// Build makes the links, and a node for each name that they mention.
func Build(plans ...Plan) (*Lab, error) {
	if err := needRoot(); err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "ramify-lab-")
	if err != nil {
		return nil, err
	}
	return build(&Lab{Dir: dir}, plans)
}

func needRoot() error {
	if os.Geteuid() != 0 {
		return errors.New("a lab makes network namespaces, which needs root; run it with sudo")
	}
	return nil
}

func build(l *Lab, plans []Plan) (*Lab, error) {
	l.onClose(func() error { return os.RemoveAll(l.Dir) })
	for _, p := range plans {
		if _, err := l.Add(p); err != nil {
			return nil, errors.Join(err, l.Close())
		}
	}
	return l, nil
}

// Node returns the node of a name, or nil.
func (l *Lab) Node(name string) *Node {
	for _, n := range l.Nodes {
		if n.Name == name {
			return n
		}
	}
	return nil
}

// Link returns the link of a name, or nil.
func (l *Lab) Link(name string) *Link {
	for _, link := range l.Links {
		if link.Name == name {
			return link
		}
	}
	return nil
}

func (l *Lab) ensureNode(name string) (*Node, error) {
	if n := l.Node(name); n != nil {
		return n, nil
	}
	n, err := l.newNode(name, len(l.Nodes)+1)
	if err != nil {
		return nil, fmt.Errorf("making node %s: %w", name, err)
	}
	l.Nodes = append(l.Nodes, n)
	return n, nil
}

func (l *Lab) onClose(cleanup func() error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cleanups = append(l.cleanups, cleanup)
}

// Close ends the lab's processes and removes its namespaces and files, unless
// it is kept.
func (l *Lab) Close() error {
	l.mu.Lock()
	cleanups := l.cleanups
	l.cleanups = nil
	l.mu.Unlock()
	if l.kept {
		return nil
	}
	var errs []error
	for _, cleanup := range slices.Backward(cleanups) {
		errs = append(errs, cleanup())
	}
	return errors.Join(errs...)
}
