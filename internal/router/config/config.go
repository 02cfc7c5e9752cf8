// Package config reads the configuration file, and owns every rule about it:
// the engine and the dataplane take what it returns as valid.
//
// A file passes through four steps. Each reports what is wrong and carries on,
// so that one run finds every problem:
//
//	encoding.go   bytes to UTF-8 with plain line ends
//	normalize.go  what people write for TOML, to TOML
//	syntax.go     TOML to tables of values that know their lines
//	read, below   tables to a Config, with a file for each table
//
// A key exists because its table's function asks for it with [get] or [need].
// That one call also gives it line numbers and a place among the suggestions
// for a misspelt key, and makes the tests demand it of the manual.
//
// The package keeps no state; any goroutine may call it.
package config

import (
	"errors"
	"io"
	"io/fs"
	"os"

	"ramify/internal/linux/xdp"
	"ramify/pim"
)

// Config is a valid configuration. A key that the file omits leaves its field
// zero, which the field's user takes for the default.
type Config struct {
	Dataplane   Dataplane
	Metrics     Metrics
	PIM         pim.Config               // of all VRFs together; see For
	XDP         map[string]xdp.Choice    // by interface; only those that name a mode
	Memifs      map[string]string        // the sockets of the interfaces that have one
	Preferences map[RouteProtocol]uint32 // only those in the file; see Preference
	Warnings    []Problem                // in line order

	scopes   scopes    // for For
	outlines []outline // for Diff
}

// Load reads the file at path. Its error is of type [Problems].
func Load(path string) (*Config, error) {
	text, err := readFile(path)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		err = failure.Err
	}
	if err != nil {
		return nil, Problems{{File: path, Cause: err.Error(), Remedy: "name a configuration file that this user can read"}}
	}
	return Parse(path, text)
}

// readFile reads no more than it takes to see that a file is too large.
func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxFileSize+1))
}

// Parse reads a configuration from text, and uses file only in messages. Its
// error is of type [Problems].
func Parse(file string, text []byte) (*Config, error) {
	r := &report{file: file}
	if !checkSize(text, r) {
		return nil, r.err()
	}
	text, ok := decode(text, r)
	if !ok {
		return nil, r.err()
	}
	tables := parseTOML(text, r)
	if tables == nil {
		return nil, r.err()
	}
	c := read(tables)
	if err := r.err(); err != nil {
		return nil, err
	}
	c.Warnings = inLineOrder(r.warnings)
	return c, nil
}

// read interprets the tables of a file.
func read(file *table) *Config {
	var c Config
	names := newInterfaceNames(file.report)
	c.Dataplane = readDataplane(file.table("dataplane"))
	c.PIM.Limits = readLimits(file.table("limits"))
	c.Metrics = readMetrics(file.table("metrics"))
	c.readInterfaces(file.tables("interface"), names)
	c.PIM.Ranges = readRanges(file.tablesForEach("range", "groups"), &c.PIM)
	c.PIM.Routes = readRoutes(file.tablesForEach("route", "group"), names, c.PIM.Limits)
	c.PIM.Discovery = readDiscovery(file, &c.PIM)
	c.PIM.SSBidir = readSSBidir(file)
	c.PIM.Sparse = readSparse(file)
	c.PIM.Dense = readDense(file)
	c.PIM.MSDP = readMSDP(file)
	c.PIM.Mtrace = readMtrace(file.table("mtrace"))
	c.Preferences = readPreferences(file.table("preference"))
	checkTrees(file, &c.PIM)
	doubtJoins(file, &c.PIM)
	file.checkKeys()
	names.check()
	c.scopes, c.outlines = scopesOf(file), outlinesOf(file)
	return &c
}
