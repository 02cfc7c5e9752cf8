package bsr

import (
	"cmp"
	"slices"
	"time"

	"ramify/pim/internal/learned"
	"ramify/pim/status"
)

// Zones describes the election and the candidates in each zone.
func (p *Protocol) Zones() (list []status.Zone) {
	for _, z := range p.zones {
		list = append(list, z.describe())
	}
	if len(list) > 0 {
		list[0].Problems = append(list[0].Problems, p.idleRoles()...)
	}
	return list
}

func (z *zone) describe() status.Zone {
	p := z.p
	s := status.Zone{Family: p.env.Family.String(), Zone: z.scope.Prefix, State: z.state.String()}
	if z.bsr.addr.IsValid() {
		s.BSR, s.Uptime = &status.BSR{Address: z.bsr.addr, Priority: z.bsr.priority, HashMask: z.last.HashMaskLen}, status.SecondsOf(p.Clock.Since(z.since))
		s.Path = p.Path(z.bsr.addr).Status()
	}
	if c := z.candidate; c != nil {
		s.Candidate = &status.BSR{Address: c.Address, Priority: c.Priority, HashMask: c.HashMask}
	}
	s.Timer = status.SecondsOf(max(z.bst.Remaining(), z.szt.Remaining()))
	if u := p.unreachable; z.scope == global && u.bsr.IsValid() && p.Clock.Since(u.at) < p.timing.timeout {
		if problem := p.Path(u.bsr).Problem; problem != "" {
			s.Problems = append(s.Problems, "the Bootstraps of "+u.bsr.String()+" are ignored, since it is unreachable: "+problem)
		}
	}

	for _, m := range z.advertiser.offered {
		for _, g := range m.Groups {
			s.Advertised = append(s.Advertised, describeRP(termsOf(g, m.RP), z.advertiser.crpt.Remaining()))
		}
	}
	byRange := func(a, b *learned.Entry) int { return cmp.Or(a.Groups.Compare(b.Groups), better(a.Terms, b.Terms)) }
	for _, l := range slices.SortedFunc(z.announcer.candidates.All(), byRange) {
		s.Received = append(s.Received, describeRP(l.Terms, l.Expires()))
	}
	return s
}

func describeRP(t learned.Terms, timer time.Duration) status.CandidateRP {
	return status.CandidateRP{Groups: t.Groups, Mode: string(t.Mode), RP: t.RP, Priority: t.Priority, Timer: status.SecondsOf(timer)}
}

// idleRoles explains the configured candidates that do not stand.
func (p *Protocol) idleRoles() (problems []string) {
	for _, c := range p.config.Candidates {
		if !p.Path(c.Address).Local {
			problems = append(problems, "the candidate BSR "+c.Address.String()+" is idle: this router does not have the address")
		}
	}
	for _, rp := range p.config.RPs {
		if !p.canServe(rp) {
			problems = append(problems, "the candidate RP "+rp.Address.String()+" is idle: this router does not have the address")
		}
	}
	return problems
}
