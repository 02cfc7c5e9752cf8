package tib

import (
	"context"
	"log/slog"
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"ramify/pim/internal/clock"
)

// A Refusal is a reason why a control message, or part of one, changed nothing.
type Refusal string

// The refusals. Their names are those of the counters.
const (
	Malformed      Refusal = "malformed"
	BadChecksum    Refusal = "bad_checksum"
	UnknownType    Refusal = "unknown_type"
	BadSource      Refusal = "bad_source"
	BadDestination Refusal = "bad_destination"
	BadMAC         Refusal = "bad_mac"
	BadTTL         Refusal = "bad_ttl"
	NoRouterAlert  Refusal = "no_router_alert"
	NotEnabled     Refusal = "not_enabled"
	NotAllowed     Refusal = "not_allowed"
	NotNeighbor    Refusal = "not_neighbor"
	UnknownRPA     Refusal = "unknown_rpa"
	UnknownGroup   Refusal = "unknown_group"
	Boundary       Refusal = "boundary"
	WrongRP        Refusal = "wrong_rp"
	NeighborLimit  Refusal = "neighbor_limit"
	GroupLimit     Refusal = "group_limit"
	SourceLimit    Refusal = "source_limit"
	RouteLimit     Refusal = "route_limit"
	FlowLimit      Refusal = "flow_limit"
	RegisterLimit  Refusal = "register_limit"
	NoReceivers    Refusal = "no_receivers"
	Overtaken      Refusal = "overtaken"
	AnySource      Refusal = "any_source_in_ssm"
	Fragmented     Refusal = "fragmented"
	MtraceLimit    Refusal = "mtrace_limit"
)

// quietTime is how long a warning is not repeated.
const quietTime = 10 * time.Second

// Each kind of event is logged this often at once, and then once a second.
const eventBurst = 200

// A Log writes events and warnings, both at a limited rate.
type Log struct {
	*slog.Logger
	clock  *clock.Clock
	warned map[string]clock.Time // by message, of which the code has a fixed number
	events map[string]*eventRate // likewise
}

type eventRate struct {
	*rate.Limiter
	omitted int // since the last that was logged
}

// NewLog returns a log whose rate limit follows c.
func NewLog(c *clock.Clock, to *slog.Logger) *Log {
	return &Log{to, c, map[string]clock.Time{}, map[string]*eventRate{}}
}

// Info logs an event. Other systems can cause one with each packet, so past a
// burst some are left out, and the next of their kind says how many.
func (l *Log) Info(msg string, args ...any) {
	e := l.events[msg]
	if e == nil {
		e = &eventRate{Limiter: rate.NewLimiter(1, eventBurst)}
		l.events[msg] = e
	}
	if !e.AllowN(time.Unix(0, int64(l.clock.Now())), 1) {
		e.omitted++
		return
	}
	if e.omitted > 0 {
		args, e.omitted = append(args, "omitted", e.omitted), 0
	}
	l.Logger.Info(msg, args...)
}

// Debugging reports whether anybody reads the lines of Debug.
func (l *Log) Debugging() bool { return l.Enabled(context.Background(), slog.LevelDebug) }

// Limited logs a warning, unless it logged the same message a moment ago.
func (l *Log) Limited(msg string, attrs ...slog.Attr) {
	if at, ok := l.warned[msg]; ok && l.clock.Since(at) < quietTime {
		return
	}
	l.warned[msg] = l.clock.Now()
	l.LogAttrs(context.Background(), slog.LevelWarn, msg, attrs...)
}

// A LinkLog is the log and the accounts of one interface.
type LinkLog struct {
	*Log
	Refused map[Refusal]uint64
	Flows   FlowQuota // those that were first heard of there
	recent  []complaint
}

// For returns a log for one interface, with a rate limit of its own.
func (l *Log) For(iface string) *LinkLog {
	return &LinkLog{Log: NewLog(l.clock, l.With("interface", iface)), Refused: map[Refusal]uint64{}}
}

// Warn logs a fault of another system, at a limited rate.
func (l *LinkLog) Warn(msg string, from netip.Addr) { l.Limited(msg, slog.Any("from", from)) }

// Refuse counts and logs a message that changes nothing.
func (l *LinkLog) Refuse(why Refusal, from netip.Addr, detail string) {
	l.RefuseFor(netip.Addr{}, why, from, detail)
}

// RefuseFor is Refuse for a message that is about one group.
func (l *LinkLog) RefuseFor(group netip.Addr, why Refusal, from netip.Addr, detail string) {
	l.Note(group, why, from, detail)
	l.Limited("refused a message: "+string(why), slog.Any("from", from), slog.String("detail", detail))
}
