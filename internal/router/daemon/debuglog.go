package daemon

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"

	"ramify/internal/router/api"
)

// A debugLog is a log that also goes to the debuggers, who get the lines of every level.
type debugLog struct {
	slog.Handler
	to     *debuggers
	fields []slog.Attr
}

func (l debugLog) Enabled(ctx context.Context, level slog.Level) bool {
	return l.to.listening() || l.Handler.Enabled(ctx, level)
}

func (l debugLog) WithAttrs(more []slog.Attr) slog.Handler {
	return debugLog{l.Handler.WithAttrs(more), l.to, slices.Concat(l.fields, more)}
}

func (l debugLog) Handle(ctx context.Context, r slog.Record) error {
	if l.to.listening() {
		e := event{Event: api.Event{Text: r.Message}}
		for _, field := range slices.AppendSeq(slices.Clone(l.fields), r.Attrs) {
			e.add(field)
		}
		e.Kind = cmp.Or(e.Kind, api.OfOthers)
		l.to.tell(e)
	}
	if !l.Handler.Enabled(ctx, r.Level) {
		return nil
	}
	return l.Handler.Handle(ctx, r)
}

func (e *event) add(field slog.Attr) {
	switch v := field.Value.Any().(type) {
	case netip.Addr:
		if !v.IsValid() {
			return
		}
		e.groups = append(e.groups, alone(v))
	case netip.Prefix:
		e.groups = append(e.groups, v)
	}
	switch e.Kind = cmp.Or(e.Kind, topicOfField[field.Key]); field.Key {
	case "interface":
		e.Interface = field.Value.String()
	case "vrf":
		e.vrf = field.Value.String()
	default:
		e.Text += fmt.Sprintf(", %s %v", field.Key, field.Value)
	}
}
