package perf

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"ramify/internal/linux/xdp"
	"ramify/internal/packet/inet"
	"ramify/perf/internal/bench"
	"ramify/perf/internal/host"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/result"
	"ramify/perf/internal/rig"
)

const defaultMode = "bidir"

// plan reads the flags.
func (b Bench) plan() (*bench.Plan, result.Setup, error) {
	var f flags
	p := &bench.Plan{
		Tests: choose(&f, "tests", b.Tests, bench.Tests()), Outside: b.In != "" || len(b.Out) > 0,
		Groups: b.Groups, Matrix: b.Matrix, MaxGroups: b.MaxGroups,
		Trial: b.Trial, Patience: b.Patience, Rounds: b.Rounds, Samples: b.Samples, Tolerance: b.Loss / 100,
	}
	const mostGroups, mostRepeats = 1 << 22, 100000
	f.within("groups", mostGroups, b.Groups)
	f.within("matrix", mostGroups, b.Matrix...)
	f.within("max-groups", mostGroups, b.MaxGroups)
	f.within("rounds", mostRepeats, b.Rounds)
	f.within("samples", mostRepeats, b.Samples)
	f.require("trial", b.Trial >= 10*time.Millisecond, "%v is too short; give at least 10ms", b.Trial)
	f.require("patience", b.Patience >= 100*time.Millisecond, "%v is too short; give at least 100ms", b.Patience)
	f.require("loss", b.Loss >= 0 && b.Loss < 100, "give a percentage from 0 to below 100")
	if f.err == nil {
		b.planGroups(&f, p)
		b.planLoads(&f, p)
		b.planTester(&f, p)
	}
	if f.err != nil {
		return nil, result.Setup{}, f.err
	}
	b.planDevices(&f, p)
	l := p.Layout
	device, mode := "Ramify on veth", cmp.Or(b.Mode, defaultMode)
	if b.Memif {
		device = "Ramify on memif"
	}
	if p.Outside {
		device, mode = "An outside device", b.Mode
	}
	return p, result.Setup{
		Outside: p.Outside, Device: cmp.Or(b.Label, device),
		Mode: mode, Family: l.Host.Family.String(), Join: l.Host.Protocol.Name(l.Host.Family), Groups: b.Groups, Egress: l.Copies,
		TrialSeconds: b.Trial.Seconds(), Tolerance: p.Tolerance, GeneratorCPUs: l.CPUs, RouterCPU: l.CPU,
	}, f.err
}

func (f *flags) within(name string, most int, values ...int) {
	f.require(name, len(values) > 0 && slices.Min(values) >= 1 && slices.Max(values) <= most, "give from 1 to %d", most)
}

// choose returns the named choices, or with no names all.
func choose(f *flags, flag string, names, choices []string) []string {
	for _, name := range names {
		f.require(flag, slices.Contains(choices, name), "there is no %q; choose from %s", name, strings.Join(choices, ", "))
	}
	return slices.DeleteFunc(choices, func(c string) bool { return len(names) > 0 && !slices.Contains(names, c) })
}

func (b Bench) planGroups(f *flags, p *bench.Plan) {
	choose(f, "mode", []string{cmp.Or(b.Mode, defaultMode)}, []string{"bidir", "ssbidir", "bidir-ump", "sparse", "ssm", "dense"})
	family := inet.Family(slices.Index([]string{"ipv4", "ipv6"}, strings.ToLower(cmp.Or(b.Family, "ipv4"))))
	f.require("family", family < inet.Families, "there is no %q; choose ipv4 or ipv6", b.Family)
	first := [inet.Families]string{"239.1.0.0", "ff05::1:0"}
	if b.Mode == "ssm" {
		first = [inet.Families]string{"232.1.0.0", "ff35::8000:0"}
	}
	f.require("group", !strings.ContainsAny(b.Group, "/-+,"), "give only the first group; --groups says how many")
	groups := parse(f, "group", fmt.Sprintf("%s+%d", cmp.Or(b.Group, first[family%inet.Families]), p.Span()), packet.ParseGroups)
	f.require("group", b.Family == "" || groups.Family() == family, "%s is not %v", b.Group, family%inet.Families)
	p.FirstGroup, p.Layout.Host.Family, p.Layout.SourceSpecific = groups.First(), groups.Family(), b.Mode == "ssm"
}

// sizeForms returns the frames of each test. Sizes with weights that follow each other are one mix.
func (b Bench) sizeForms() (forms []string) {
	text := cmp.Or(b.Frames, strings.Trim(strings.ReplaceAll(fmt.Sprint(b.Sizes), " ", ","), "[]"))
	for item := range strings.SplitSeq(text, ",") {
		if last := len(forms) - 1; last >= 0 && strings.Contains(item, ":") && strings.Contains(forms[last], ":") {
			forms[last] += "," + item
		} else {
			forms = append(forms, strings.TrimSpace(item))
		}
	}
	return forms
}

func (b Bench) planLoads(f *flags, p *bench.Plan) {
	const mostPorts = 64
	// 64 stands for the smallest frame, which in IPv6 is larger.
	size := func(flag string, size int) int {
		f.require(flag, size >= 64 && size <= packet.MaxSize, "%d is out of range; a frame has 64 to %d bytes", size, packet.MaxSize)
		return max(size, packet.MinSize(p.Layout.Host.Family))
	}
	for _, form := range b.sizeForms() {
		var one bench.Size
		if n, err := strconv.Atoi(form); err == nil {
			one.Cycle = packet.Sizes{size("sizes", n)}
		} else if one.Cycle = f.sizes("sizes", form, p.Layout.Host.Family); len(one.Cycle) > 1 {
			one.Mix = form
		}
		if f.require("sizes", form != "", "give at least one"); f.err == nil {
			one.Size = int(math.Round(one.Cycle.Mean()))
			p.Sizes, p.Layout.MaxSize = append(p.Sizes, one), max(p.Layout.MaxSize, slices.Max(one.Cycle))
		}
	}
	f.require("cases", len(b.Cases) > 0, "give at least one")
	for _, text := range b.Cases {
		var c bench.Case
		_, _ = fmt.Sscanf(text, "%dx%d", &c.Size, &c.Copies) // the next line finds what this missed
		f.require("cases", text == fmt.Sprintf("%dx%d", c.Size, c.Copies), "%q is not a case; write SIZExCOPIES, as in 64x4", text)
		f.within("cases", mostPorts, c.Copies)
		p.Cases = append(p.Cases, bench.Case{Size: size("cases", c.Size), Copies: c.Copies})
	}
	f.within("egress", mostPorts, b.Egress)
	if f.err == nil {
		p.PPS, p.BurdenPPS = f.rate("rate", b.Rate, p.Sizes[0].Cycle.Mean()), f.rate("burden-rate", b.BurdenRate, p.Sizes[0].Cycle.Mean())
		p.Ceiling = f.load("max-rate", b.MaxRate)
	}
	f.require("rate", p.PPS >= 100, "give a steady rate of at least 100 packets a second")
	f.require("burden-rate", p.BurdenPPS > 0, "give a steady rate")
}

func (b Bench) planTester(f *flags, p *bench.Plan) {
	l, family := &p.Layout, p.Layout.Host.Family
	var err error
	l.Host.Protocol, err = host.ParseProtocol(b.Join, family, l.SourceSpecific)
	f.check("join", err)
	f.require("join", b.Mode != "dense" || l.Host.Protocol != host.PIM, "dense mode floods a PIM neighbor, joined or not; use IGMP or MLD")

	allowed := bench.CPUs()
	if l.CPUs, l.CPU = b.GeneratorCPUs, b.RouterCPU; len(allowed) > 0 {
		if len(l.CPUs) == 0 {
			l.CPUs = allowed[:1]
		}
		if l.CPU < 0 {
			l.CPU = allowed[len(allowed)-1]
		}
	}
	for flag, cpus := range map[string][]int{"gen-cpus": l.CPUs, "router-cpu": {l.CPU}} {
		for _, cpu := range cpus {
			f.require(flag, slices.Contains(allowed, cpu), "this process cannot use CPU %d; choose from %v", cpu, allowed)
		}
	}
	if !p.Outside {
		f.require("router-cpu", !slices.Contains(l.CPUs, l.CPU), "the generator has CPU %d; a lab needs two CPUs", l.CPU)
		f.require("in", len(b.Burden) == 0 && b.RP == "", "--burden and --rp are for an outside device; name its ports too")
		f.require("join", l.Host.Protocol != host.None, "the router in a lab forwards only what is joined")
		l.Copies, l.Burdens, l.Quiet, l.Memif = b.Egress, 2, 40*time.Millisecond, b.Memif
		return
	}

	f.require("out", b.In != "" && len(b.Out) > 0, "an outside device needs both --in and --out")
	f.require("memif", !b.Memif, "it is for a lab; name an outside device's ports memif:PATH")
	seen := map[string]bool{}
	plugs := func(flag string, texts ...string) (all []rig.Plug) {
		for _, text := range texts {
			plug, err := rig.ParsePlug(text, family)
			f.check(flag, err)
			f.require(flag, !seen[plug.Name], "%s is named twice; each role needs a port of its own", plug.Name)
			all, seen[plug.Name] = append(all, plug), true
		}
		return all
	}
	l.XDP = parse(f, "xdp", b.XDP, xdp.ParseChoice)
	l.In, l.Out, l.Burden = plugs("in", b.In)[0], plugs("out", b.Out...), plugs("burden", b.Burden...)
	l.Copies, l.Burdens, l.Quiet, l.Host.RP = len(l.Out), len(l.Burden), 200*time.Millisecond, f.address("rp", b.RP, family)
	f.require("rp", l.Host.Protocol != host.PIM || l.SourceSpecific || b.RP != "", "Joins for (*,G) need the RP's address")
}

func (b Bench) planDevices(f *flags, p *bench.Plan) {
	// The narrowest prefix that has all the groups.
	last := packet.Range{First: p.FirstGroup, Count: p.Span()}.Last()
	groups := netip.PrefixFrom(p.FirstGroup, p.FirstGroup.BitLen())
	for !groups.Contains(last) {
		groups = netip.PrefixFrom(p.FirstGroup, groups.Bits()-1).Masked()
	}
	router := rig.Router{Binary: b.Binary, Mode: cmp.Or(b.Mode, defaultMode), Groups: groups, Dataplane: b.Dataplane, Interface: b.Interface}
	p.Router = router.Device(result.Ramify, "Ramify")
	names := []string{"none"}
	for _, d := range rig.Peers {
		names = append(names, d.Name)
	}
	names = choose(f, "peers", b.Peers, append(names, string(result.InXDP), string(result.OnMemif)))
	chosen := slices.DeleteFunc(slices.Clone(rig.Peers), func(d rig.Device) bool { return !slices.Contains(names, d.Name) })
	first := []rig.Device{p.Router}
	if b.Against != "" {
		other := router
		other.Binary, other.Dataplane, other.Interface = b.Against, nil, nil
		first = append(first, other.Device("other", "Another build of Ramify"))
	}
	if len(b.Peers) != 1 || b.Peers[0] != string(result.OnMemif) {
		p.Races = []bench.Race{{Devices: append(first, chosen...)}}
	}
	if slices.Contains(names, string(result.InXDP)) {
		kernels := slices.DeleteFunc(slices.Clone(chosen), func(d rig.Device) bool { return !d.InKernel })
		p.Races = append(p.Races, bench.Race{Setup: result.InXDP, Devices: slices.Insert(kernels, 0, router.Offloading("ramify-offload", "Ramify with offload"))})
	}
	if slices.Contains(names, string(result.OnMemif)) {
		many, one := router.OnMemif("many-groups", "Ramify with many groups"), router.OnMemif(result.OneGroup, "Ramify with one group")
		many.Groups, one.Groups = slices.Max(p.Matrix), 1
		p.Races = append(p.Races,
			bench.Race{Setup: result.OnMemif, Devices: append([]rig.Device{router.OnMemif("ramify-memif", "Ramify on memif")}, rig.MemifPeers...)},
			bench.Race{Setup: result.OnMemif, Devices: []rig.Device{many, one}, Cases: []bench.Case{{Size: packet.MinSize(p.Layout.Host.Family), Copies: 1}}})
	}
}
