package pim_test

import (
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/internal/packet/mtrace"
	"ramify/pim"
)

// traces has a host ask some times, and returns how many of its queries go on.
func traces(r *rig, times int, change func(*mtrace.Message)) (n int) {
	host := r.host("stub")
	query := mtrace.Message{MaxHops: 1, Source: r.source(), Group: r.group(1), Receiver: host.addr, ReplyTo: host.addr}
	change(&query)
	r.sent = nil
	for range times {
		r.receive(host.wrap(pim.IGMP, host.self().addr, query.Marshal()))
	}
	for _, p := range r.sent {
		if m, err := mtrace.Parse(p.Payload); err == nil && m.Response && len(m.Hops) == 1 && p.Destination == host.addr {
			n++
		}
	}
	return n
}

func TestMtraceAnswersAreBounded(t *testing.T) {
	r, plain := newRig(t, inet.IPv4), func(*mtrace.Message) {}
	r.startBelowDF()
	want := func(what string, got, want int) {
		t.Helper()
		if r.wait(time.Second); got != want {
			t.Errorf("%s: %d answers, want %d", what, got, want)
		}
	}
	want("a burst", traces(r, 30, plain), 10)
	want("a second later", traces(r, 1, plain), 1)
	want("to a group", traces(r, 1, func(m *mtrace.Message) { m.ReplyTo = r.group(2) }), 0)
	r.config.Mtrace.Rate = 2
	r.reload()
	want("at a lower rate", traces(r, 3, plain), 2)
	r.config.Mtrace.Off = true
	r.reload()
	want("off", traces(r, 1, plain), 0)
	r.wantRefused("stub", counts{"mtrace_limit": 21, "malformed": 1, "not_enabled": 1})
}
