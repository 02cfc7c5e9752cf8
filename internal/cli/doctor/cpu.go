package doctor

import (
	"fmt"
	"io/fs"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// A cpu is one that the machine has, online or not.
type cpu struct {
	online   bool
	allowed  bool    // by this process's cpuset
	siblings cpuList // the threads of its core, itself among them
	governor string  // empty without frequency scaling
}

const cpuFolder = "sys/devices/system/cpu"

func surveyCPUs(root fs.FS) (cpus map[int]cpu, last int, err error) {
	current, widest, err := affinities()
	if err != nil {
		return nil, 0, fmt.Errorf("reading the CPU affinity: %w", err)
	}
	return readCPUs(root, widest), slices.Max(current), nil
}

func readCPUs(root fs.FS, allowed cpuList) map[int]cpu {
	cpus := map[int]cpu{}
	for _, n := range slices.Concat(allowed, parseCPUs(read(root, cpuFolder+"/present"))) {
		folder := fmt.Sprint(cpuFolder, "/cpu", n)
		cpus[n] = cpu{
			online:   read(root, folder+"/online") != "0", // one that cannot go offline has no such file
			allowed:  slices.Contains(allowed, n),
			siblings: parseCPUs(read(root, folder+"/topology/thread_siblings_list")),
			governor: read(root, folder+"/cpufreq/scaling_governor"),
		}
	}
	return cpus
}

// affinities returns the CPUs that this thread runs on, and those that it could
// be pinned to. The second has those that isolcpus keeps out of the first.
func affinities() (current, widest cpuList, err error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var before, all, granted unix.CPUSet
	if err := unix.SchedGetaffinity(0, &before); err != nil {
		return nil, nil, err
	}
	all.Fill()
	if unix.SchedSetaffinity(0, &all) != nil || unix.SchedGetaffinity(0, &granted) != nil {
		return members(before), members(before), nil
	}
	return members(before), members(granted), unix.SchedSetaffinity(0, &before)
}

func members(set unix.CPUSet) (list cpuList) {
	for n := 0; len(list) < set.Count(); n++ {
		if set.IsSet(n) {
			list = append(list, n)
		}
	}
	return list
}

// A cpuList is CPU numbers, which the kernel writes as in "0-3,8".
type cpuList []int

func parseCPUs(text string) (list cpuList) {
	for span := range strings.SplitSeq(text, ",") {
		from, to, isSpan := strings.Cut(span, "-")
		if !isSpan {
			to = from
		}
		first, err1 := strconv.Atoi(from)
		last, err2 := strconv.Atoi(to)
		for n := first; err1 == nil && err2 == nil && n <= last; n++ {
			list = append(list, n)
		}
	}
	return list
}

func (l cpuList) String() string {
	var spans []string
	for rest := slices.Sorted(slices.Values(l)); len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n] == rest[0]+n {
			n++
		}
		span := strconv.Itoa(rest[0])
		if n > 1 {
			span += fmt.Sprint("-", rest[n-1])
		}
		spans, rest = append(spans, span), rest[n:]
	}
	return strings.Join(spans, ",")
}

func (l cpuList) without(others cpuList) cpuList {
	return slices.DeleteFunc(slices.Clone(l), func(n int) bool { return slices.Contains(others, n) })
}

func (l cpuList) within(others cpuList) cpuList { return l.without(l.without(others)) }
