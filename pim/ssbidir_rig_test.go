package pim_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

// An ssRig is a rig whose range is source-specific. Its tests are of the group
// G1 and of the sources S1, S2 and so on, which they write as numbers.
type ssRig struct {
	*rig
	df peer // capable, once started
}

const ssOption = 62372

func ssInBothFamilies(t *testing.T, test func(*ssRig)) {
	t.Helper()
	inBothFamilies(t, func(r *rig) {
		r.config.Ranges[0].Mode = pim.SSBidir
		test(&ssRig{rig: r})
	})
}

// start is startBelowDF with a capable DF.
func (r *ssRig) start() {
	r.df = r.capable(r.startBelowDF())
	r.lines = nil
}

// capable makes a peer a neighbour that announces SSBIDIR.
func (r *ssRig) capable(p peer) peer {
	p.says(ssHello(1, wire.Option{Type: ssOption}))
	return p
}

func ssHello(genID uint32, o wire.Option) *wire.Hello {
	h := helloWith(genID)
	h.Other = []wire.Option{o}
	return h
}

func (r *ssRig) s(n int) netip.Addr { return r.remote(fmt.Sprint("S", n), 100+n) }

func (r *ssRig) report(link string, t gmp.RecordType, sources ...int) {
	var addrs []netip.Addr
	for _, n := range sources {
		addrs = append(addrs, r.s(n))
	}
	r.receive(r.host(link).report(gmp.V3, t, r.group(1), addrs...))
}

func (r *ssRig) includes(link string, sources ...int) { r.report(link, gmp.IsInclude, sources...) }
func (r *ssRig) excludes(link string, sources ...int) { r.report(link, gmp.IsExclude, sources...) }

// message reads entries such as "+* -1rpt +2", where + joins and - prunes.
func (r *ssRig) message(to peer, entries string) *wire.JoinPrune {
	m := r.starG(to.addr, r.group(1))
	set, star := &m.Groups[0], m.Groups[0].Joins[0]
	set.Joins = nil
	for word := range strings.FieldsSeq(entries) {
		source := star
		if word[1] != '*' {
			source = wire.Source{Addr: r.s(int(word[1] - '0')), Sparse: true, RPT: strings.HasSuffix(word, "rpt")}
		}
		if word[0] == '+' {
			set.Joins = append(set.Joins, source)
		} else {
			set.Prunes = append(set.Prunes, source)
		}
	}
	return m
}

// asks has a peer send entries to this router.
func (r *ssRig) asks(p peer, entries string) { p.says(r.message(p.self(), entries)) }

// asksDF has a peer send entries to the DF upstream.
func (r *ssRig) asksDF(p peer, entries string) { p.says(r.message(r.df, entries)) }

// wantUp checks the Join/Prunes since the last check, which all go to the DF.
func (r *ssRig) wantUp(messages ...string) {
	r.t.Helper()
	for i, m := range messages {
		messages[i] = "up: join-prune to up.1: " + m
	}
	r.want(joinPrunes, messages...)
}

// out returns where the table sends a source's datagram.
func (r *ssRig) out(in string, source int) string {
	var match [1]mfib.Match
	r.reader.Enter()
	defer r.reader.Exit()
	if r.reader.Lookup([]mfib.Flow{mfib.FlowOf(r.s(source), r.group(1))}, match[:]); !match[0].Found() {
		return noRoute
	}
	out, accepted := r.reader.Forward(match[0], r.iface(in))
	if !accepted {
		return rejected
	}
	return r.ifaceNames(out)
}

// wantOut checks where the datagrams of S1, S2 and so on go from an interface.
func (r *ssRig) wantOut(in string, want ...string) {
	r.t.Helper()
	var got []string
	for n := range want {
		got = append(got, r.out(in, n+1))
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("from %s the sources go to %q, want %q", in, got, want)
	}
}

// wantRoutes checks the number of routes besides those of the ranges.
func (r *ssRig) wantRoutes(n int) {
	r.t.Helper()
	if n += len(r.config.Ranges); r.table.Len() != n || len(r.Keys()) != n {
		r.t.Errorf("%d routes in the table and %v in the TIB, want %d", r.table.Len(), r.Keys(), n)
	}
}

// options returns those of the latest Hello that have no field of their own.
func (r *ssRig) options() string {
	for _, p := range slices.Backward(r.sent) {
		m, _ := wire.Parse(p.Payload, p.Source, p.Destination)
		if h, ok := m.(*wire.Hello); ok && p.Protocol == pim.PIM && h.Bidir {
			return fmt.Sprint(h.Other)
		}
	}
	return "no Hello"
}

const (
	ssOverride = 2500 * time.Millisecond // the longest t_override
	ssPending  = 3 * time.Second         // J/P_Override_Interval
	ssLeave    = 2 * time.Second         // the last member query time
)
