package perf

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"ramify/internal/packet/inet"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/unit"
)

// flags collects the first mistake among a command's flags, or the keys of a plan.
type flags struct {
	err   error
	table string // of the keys in hand; empty for flags
}

func (f *flags) check(name string, err error) {
	switch {
	case f.err != nil || err == nil:
	case f.table == "":
		f.err = fmt.Errorf("--%s: %w", name, err)
	default:
		f.err = fmt.Errorf("%s: %s: %w", f.table, strings.ReplaceAll(name, "-", "_"), err)
	}
}

func (f *flags) require(name string, holds bool, remedy string, args ...any) {
	if !holds {
		f.check(name, fmt.Errorf(remedy, args...))
	}
}

// parse reads a flag, unless it is empty or an earlier one was wrong.
func parse[T any](f *flags, name, text string, read func(string) (T, error)) (value T) {
	if text != "" && f.err == nil {
		var err error
		value, err = read(text)
		f.check(name, err)
	}
	return value
}

func (f *flags) sources(name, text string, family inet.Family) packet.Set {
	return parse(f, name, text, func(text string) (packet.Set, error) { return packet.ParseSources(text, family) })
}

func (f *flags) address(name, text string, family inet.Family) netip.Addr {
	r := f.sources(name, text, family)
	f.require(name, r.Count() <= 1, "%q is a range; give one address", text)
	return r.First()
}

func (f *flags) rate(name, text string, meanSize float64) float64 {
	return parse(f, name, text, func(text string) (float64, error) { return unit.ParseRate(text, meanSize) })
}

// load checks a rate that may be a share of a line which is yet to be opened.
func (f *flags) load(name, text string) string {
	const someSize, someLine = 64, 1e9
	parse(f, name, text, func(text string) (float64, error) { return unit.ParseRateOn(text, someSize, someLine) })
	return text
}

func (f *flags) sizes(name, text string, family inet.Family) packet.Sizes {
	return parse(f, name, text, func(text string) (packet.Sizes, error) { return packet.ParseSizes(text, family) })
}

func (f *flags) times(duration, interval time.Duration) {
	const shortest = 10 * time.Millisecond
	f.require("duration", duration >= 0, "%v is negative", duration)
	f.require("interval", interval == 0 || interval >= shortest, "%v is too short; give at least %v, or 0 for none", interval, shortest)
}

func (f *flags) cpus(name string, cpus ...int) {
	for _, cpu := range cpus {
		f.require(name, cpu >= 0, "%d is negative; CPUs count from 0", cpu)
	}
}
