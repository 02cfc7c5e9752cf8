package soak

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"

	"ramify/internal/lab"
	"ramify/internal/test/frames"
)

// A census counts what a router holds, by kind: "goroutine", "frame", "ring", and each
// kind of descriptor, such as "socket" and "bpf-map".
type census map[string]int

func takeCensus(r *lab.Router) (census, error) {
	fds, err := descriptors(r)
	if err != nil {
		return nil, err
	}
	c := census{}
	for _, kind := range fds {
		c[kind]++
	}
	if c["frame"], err = frames.Count(r.PID()); err != nil {
		return nil, err
	}
	mappings, err := os.ReadFile(fmt.Sprintf("/proc/%d/maps", r.PID()))
	if err != nil {
		return nil, err
	}
	c["ring"] = strings.Count(string(mappings), "socket:[") // one that stays mapped keeps its closed socket's frames
	c["goroutine"], err = countGoroutines(r)
	return c, err
}

// baseline returns a census that has held still, so that it includes no request.
func baseline(t *testing.T, r *lab.Router) (c census) {
	var err error
	same := 0
	if lab.Await("a steady census", func() bool {
		last := c
		if c, err = takeCensus(r); err != nil {
			c = last
		} else if same++; !maps.Equal(c, last) {
			same = 0
		}
		return same == 3
	}) != nil {
		t.Fatalf("%s has no steady census: %v, %v", r.Node.Name, c, err)
	}
	return c
}

// awaitIn waits until a router holds just what the census has.
func (c census) awaitIn(r *lab.Router, limit time.Duration) error {
	var differs, failure error
	if lab.AwaitFor(limit, "the baseline", func() bool {
		var now census
		if now, failure = takeCensus(r); failure == nil {
			differs = fmt.Errorf("it has %v, and had %v", now, c)
		}
		return failure == nil && maps.Equal(now, c)
	}) == nil {
		return nil
	}
	return fmt.Errorf("a leak in %s: %w", r.Node.Name, cmp.Or(differs, failure))
}

// descriptors returns the kind of each that a router has open.
func descriptors(r *lab.Router) (map[int]string, error) {
	dir := fmt.Sprintf("/proc/%d/fd/", r.PID())
	entries, err := os.ReadDir(dir)
	kinds := map[int]string{}
	for _, e := range entries {
		fd, _ := strconv.Atoi(e.Name())
		if target, err := os.Readlink(dir + e.Name()); err == nil && fd > 2 { // or it has just been closed
			if kinds[fd], _, _ = strings.Cut(strings.TrimPrefix(target, "anon_inode:"), ":"); filepath.IsAbs(target) {
				kinds[fd] = "file"
			}
		}
	}
	return kinds, err
}

func dialMetrics(r *lab.Router) (conn net.Conn, err error) {
	err = r.Node.Do(func() (err error) {
		conn, err = net.Dial("tcp", metricsAddress)
		return err
	})
	return conn, err
}

var goroutineMetric = regexp.MustCompile(`(?m)^go_goroutines (\d+)$`)

// countGoroutines returns a median, as a scrape has a varying few of its own.
func countGoroutines(r *lab.Router) (_ int, err error) {
	var counts [5]int
	for i := 0; i < len(counts) && err == nil; i++ {
		counts[i], err = scrapeGoroutines(r)
	}
	slices.Sort(counts[:])
	return counts[len(counts)/2], err
}

func scrapeGoroutines(r *lab.Router) (int, error) {
	conn, err := dialMetrics(r)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	_, err = io.WriteString(conn, "GET /metrics HTTP/1.0\r\n\r\n")
	if err = errors.Join(err, conn.SetDeadline(time.Now().Add(lab.Patience))); err != nil {
		return 0, err
	}
	page, err := io.ReadAll(conn)
	found := goroutineMetric.FindSubmatch(page)
	if found == nil {
		return 0, errors.Join(fmt.Errorf("no go_goroutines in %q", page), err)
	}
	return strconv.Atoi(string(found[1]))
}

// A bpfObject is a "prog", a "map" or a "link". The kernel does not reuse ids soon.
type bpfObject struct {
	kind string
	id   uint32
}

type bpfObjects map[bpfObject]bool

var bpfID = regexp.MustCompile(`(?m)^(prog|map|link)_id:\s+(\d+)$`)

// add notes the objects that a router holds now.
func (objects bpfObjects) add(r *lab.Router) error {
	fds, err := descriptors(r)
	for fd := range fds {
		info, _ := os.ReadFile(fmt.Sprintf("/proc/%d/fdinfo/%d", r.PID(), fd)) // it may have been closed
		for _, found := range bpfID.FindAllStringSubmatch(string(info), -1) {
			id, _ := strconv.ParseUint(found[2], 10, 32)
			objects[bpfObject{found[1], uint32(id)}] = true
		}
	}
	return err
}

func (o bpfObject) open() (io.Closer, error) {
	switch o.kind {
	case "prog":
		return ebpf.NewProgramFromID(ebpf.ProgramID(o.id))
	case "map":
		return ebpf.NewMapFromID(ebpf.MapID(o.id))
	}
	return link.NewFromID(link.ID(o.id))
}

// awaitGone waits until the kernel has none of the objects. A program that is
// still attached to a device would be one of them.
func (objects bpfObjects) awaitGone(limit time.Duration) error {
	left := maps.Clone(objects)
	err := lab.AwaitFor(limit, "the BPF objects to go", func() bool {
		maps.DeleteFunc(left, func(o bpfObject, _ bool) bool {
			held, err := o.open()
			if err == nil {
				held.Close()
			}
			return errors.Is(err, os.ErrNotExist)
		})
		return len(left) == 0
	})
	if err != nil {
		return fmt.Errorf("%w; these remain: %v", err, left)
	}
	return nil
}
