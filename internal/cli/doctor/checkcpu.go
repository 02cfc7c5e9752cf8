package doctor

import (
	"fmt"
	"slices"
	"strings"
)

func (e *exam) workerCPUs() cpuList {
	if len(e.plan.Dataplane.CPUs) == 0 {
		return cpuList{e.defaultCPU}
	}
	return e.plan.Dataplane.CPUs
}

func (e *exam) allowedCPUs() (list cpuList) {
	for n, c := range e.cpus {
		if c.allowed {
			list = append(list, n)
		}
	}
	return list
}

func (e *exam) checkCPUs() {
	e.check = CPU
	workers, allowed := e.workerCPUs(), e.allowedCPUs()
	for _, n := range workers {
		c, present := e.cpus[n]
		switch {
		case present && !c.online:
			e.report(Error, fmt.Sprintf("echo 1 >/%s/cpu%d/online", cpuFolder, n), "CPU %d is offline", n)
			continue
		case !c.allowed:
			e.report(Error, e.edit(), "CPU %d is absent or outside this process's cpuset; choose cpus from %v", n, allowed)
			continue
		}
		if sharing := c.siblings.within(workers); len(sharing) > 1 && n == slices.Min(sharing) {
			e.report(Warning, e.edit(), "the workers on CPUs %v share one core; keep one of them in cpus", sharing)
		}
		if c.governor != "" && c.governor != "performance" {
			e.report(Warning, fmt.Sprintf("echo performance >/%s/cpu%d/cpufreq/scaling_governor", cpuFolder, n),
				"CPU %d has the %s governor, so a burst may find it slow", n, c.governor)
		}
	}
	rest := allowed.without(workers)
	switch {
	case len(rest) == 0 && len(allowed) > 1:
		e.report(Warning, e.edit(), "every CPU has a worker, which the protocols and interrupts must displace; take CPU %d out of cpus", slices.Min(allowed))
	case len(rest) == 0 && e.plan.Dataplane.BusyPoll:
		e.report(Warning, e.edit(), `a busy worker has the only CPU; set poll = "adaptive"`)
	case len(rest) == 0:
		e.report(Note, noFix, "the worker shares the only CPU with the protocols and interrupts")
	}
	e.pass("%s on CPU %v, which leaves CPU %v for all else", plural(len(workers), "worker"), workers, rest)
}

// checkPlacement judges where a NIC sits among the CPUs. A virtual device sits nowhere.
func (e *exam) checkPlacement(d device) {
	e.check = CPU
	if len(d.nearCPUs) == 0 {
		return
	}
	workers := e.workerCPUs()
	if far := workers.within(e.allowedCPUs()).without(d.nearCPUs); len(far) > 0 {
		e.report(Warning, e.edit(), "the NIC is on another NUMA node than CPU %v; choose cpus from %v", far, d.nearCPUs)
	}
	rest := e.allowedCPUs().without(workers)
	if near := rest.within(d.nearCPUs); len(near) > 0 {
		rest = near
	}
	var clashing []string
	for _, i := range d.interrupts {
		if len(i.cpus.within(workers)) > 0 {
			clashing = append(clashing, fmt.Sprint(i.number))
		}
	}
	switch {
	case len(clashing) == 0:
		e.pass("the NIC is near the workers, and interrupts none of them")
	case len(rest) > 0:
		e.report(Warning, fmt.Sprintf("for n in %s; do echo %v >/proc/irq/$n/smp_affinity_list; done", strings.Join(clashing, " "), rest),
			"the workers are held up by %s of this NIC", plural(len(clashing), "interrupt"))
	}
}
