// Package doctor says whether a machine is fit to run a configuration, and how
// to mend what is not.
//
// It only reads. In particular it attaches no XDP program, which resets the
// rings of most NICs, so it is safe beside a router that carries traffic.
//
// survey.go, device.go, cpu.go and netfilter.go gather facts. The check files judge them, and
// touch nothing else.
package doctor

import (
	"fmt"
	"os"
	"regexp"
	"strings"

	"ramify/internal/linux/xdp"
	"ramify/internal/router/config"
)

// A Level says how much a finding matters.
type Level string

// The levels, mildest first.
const (
	OK      Level = "ok"
	Note    Level = "note"    // worth knowing, and may be as intended
	Warning Level = "warning" // the router would lose packets or speed
	Error   Level = "error"   // the router would not start
)

// A Check names a subject of findings.
type Check string

// The checks, in the order of a report.
const (
	Kernel       Check = "kernel"
	Privileges   Check = "privileges"
	LockedMemory Check = "memory"
	OpenFiles    Check = "files"
	CPU          Check = "cpu"
	Netfilter    Check = "netfilter"
	Link         Check = "link"
	Driver       Check = "driver"
	Queues       Check = "queues"
	Offloads     Check = "offloads"
	MTU          Check = "mtu"
)

// A Finding is one thing that a check saw.
type Finding struct {
	Check     Check  `json:"check"`
	Interface string `json:"interface,omitempty"`
	Level     Level  `json:"level"`
	Message   string `json:"message"`
	Fix       string `json:"fix,omitempty"` // for root's shell; every warning and error has one
}

// A Plan is what the router is to run.
type Plan struct {
	File       string // where it is written
	Interfaces []string
	Dataplane  config.Dataplane
	XDP        map[string]xdp.Choice // by interface
}

func (p Plan) workers() int { return max(len(p.Dataplane.CPUs), 1) }

// Examine checks this machine, as the calling user and in its network namespace.
func Examine(plan Plan) ([]Finding, error) {
	m, err := survey(os.DirFS("/"), plan)
	if err != nil {
		return nil, err
	}
	return judge(m, plan), nil
}

// An exam collects findings about the machine, and then about each device.
type exam struct {
	machine
	plan     Plan
	findings []Finding

	check Check
	iface string
}

func judge(m machine, plan Plan) []Finding {
	e := &exam{machine: m, plan: plan}
	e.checkKernel()
	e.checkPrivileges()
	e.checkLockedMemory()
	e.checkOpenFiles()
	e.checkCPUs()
	e.checkNetfilter()
	if len(m.devices) == 0 {
		e.check = Link
		e.report(Warning, e.edit(), "no interface is configured; add some, or name them after `ramify doctor`")
	}
	for _, d := range m.devices {
		e.iface = d.name
		if e.checkLink(d); !d.usable() {
			continue
		}
		switch e.checkSetUp(d); {
		case d.trunk != "":
			e.check = Driver
			e.pass("this VLAN is served from the queues of %s", d.trunk)
			e.checkMTU(d)
		case d.bySockets() != "":
			e.checkSockets(d)
			e.checkMTU(d)
		default:
			e.checkDriver(d)
			e.checkQueues(d)
			e.checkChanges(d)
			e.checkOffloads(d)
			e.checkMTU(d)
			e.checkPlacement(d)
		}
	}
	return e.findings
}

const noFix = ""

func (e *exam) report(level Level, fix, format string, values ...any) {
	e.findings = append(e.findings, Finding{e.check, e.iface, level, fmt.Sprintf(format, values...), fix})
}

// pass reports that all is well, unless the check has found something already.
func (e *exam) pass(format string, values ...any) {
	if n := len(e.findings); n == 0 || e.findings[n-1].Check != e.check || e.findings[n-1].Interface != e.iface {
		e.report(OK, noFix, format, values...)
	}
}

// edit is the fix for what only a change to the configuration mends.
func (e *exam) edit() string { return "editor " + quote(e.plan.File) }

var plainWord = regexp.MustCompile(`^[\w./:@-]+$`)

// quote makes one shell word of a name. Linux allows nearly anything in one.
func quote(name string) string {
	if plainWord.MatchString(name) {
		return name
	}
	return "'" + strings.ReplaceAll(name, "'", `'\''`) + "'"
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprint(n, " ", noun, "s")
}
