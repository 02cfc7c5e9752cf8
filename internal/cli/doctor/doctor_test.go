package doctor

import (
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"
	"github.com/safchain/ethtool"
	"golang.org/x/sys/unix"

	"ramify/internal/linux/mrib"
	"ramify/internal/linux/xdp"
	"ramify/internal/router/config"
)

// server is a sound machine with hardware that the tests do not have: two NUMA
// nodes of two cores of two threads, and a NIC on the first.
func server() (*machine, *device, *Plan) {
	m := &machine{release: "6.12.0-1-amd64", capabilities: 1<<41 - 1, cpus: map[int]cpu{}, defaultCPU: 7, fileLimit: 1024}
	for n := range 8 {
		m.cpus[n] = cpu{online: true, allowed: true, siblings: cpuList{n % 4, n%4 + 4}, governor: "performance"}
	}
	m.devices = []device{{
		name: "eth0", exists: true, ethernet: true, up: true, carrier: true, mtu: 1500, physical: true,
		driver: xdp.Driver{Name: "ice", Features: xdp.HasXDP | xdp.HasRedirect | xdp.HasZeroCopy},
		rx:     2, tx: 2, channels: ethtool.Channels{MaxCombined: 8, CombinedCount: 2}, offloads: map[string]ethtool.FeatureState{},
		nearCPUs: cpuList{0, 1, 4, 5}, interrupts: []interrupt{{40, cpuList{4}}, {41, cpuList{5}}},
	}}
	return m, &m.devices[0], &Plan{File: "r.toml", Dataplane: config.Dataplane{CPUs: []int{0, 1}}}
}

func TestEachFaultIsFoundAloneWithItsFix(t *testing.T) {
	var (
		m *machine
		d *device
		p *Plan
	)
	on := ethtool.FeatureState{Active: true, Available: true}
	for _, c := range []struct {
		fault func()
		want  string // the start of "level check: fix", for each that is not ok
	}{
		{func() {}, ""},
		{func() { m.release = "5.9.0" }, ""},
		{func() { m.release = "5.10.0-8" }, ""},
		{func() { m.release = "5.4.0-200-generic" }, "error kernel: apt install linux-image-"},
		{func() { m.noAFXDP = true }, "error kernel: apt install linux-image-"},
		{func() { m.noBPF = true }, "error kernel: apt install linux-image-"},
		{func() { m.jitOff = true }, "warning kernel: sysctl -w net.core.bpf_jit_enable=1"},
		{func() { m.capabilities &^= 1 << unix.CAP_NET_RAW }, "error privileges: sudo ramify doctor"},
		{func() { m.capabilities &^= 1 << unix.CAP_IPC_LOCK }, "error memory: ulimit -l "},
		{func() { m.capabilities &^= 1 << unix.CAP_IPC_LOCK; m.lockLimit = 1 << 30 }, ""},
		{func() { m.capabilities &^= 1 << unix.CAP_IPC_LOCK; m.lockLimit = unix.RLIM_INFINITY }, ""},
		{func() { m.fileLimit = 150 }, "error files: ulimit -n 312"},
		{func() { m.cpus[1] = cpu{} }, "error cpu: echo 1 >/sys/devices/system/cpu/cpu1/online"},
		{func() { m.cpus[1] = cpu{online: true} }, "error cpu: editor r.toml"},
		{func() { p.Dataplane.CPUs[1] = 8 }, "error cpu: editor r.toml"},
		{func() { p.Dataplane.CPUs[1], d.interrupts = 4, nil }, "warning cpu: editor r.toml"},
		{func() { p.Dataplane.CPUs[1] = 2 }, "warning cpu: editor r.toml"},
		{func() { m.cpus = map[int]cpu{0: {online: true, allowed: true}, 1: {online: true, allowed: true}} }, "warning cpu: editor r.toml"},
		{func() { m.cpus[1] = cpu{online: true, allowed: true, governor: "powersave"} },
			"warning cpu: echo performance >/sys/devices/system/cpu/cpu1/cpufreq/scaling_governor"},
		{func() { d.interrupts[1].cpus = cpuList{1} }, "warning cpu: for n in 41; do echo 4-5 >/proc/irq/$n/smp_affinity_list; done"},
		{func() { m.devices = nil }, "warning link: editor r.toml"},
		{func() { d.carrier = false }, "note link: "},
		{func() { d.driver.Unlisted, d.driver.Features = true, 0 }, "note driver: "},
		{func() { d.driver.Features = xdp.HasXDP }, "note driver: "},
		{func() { d.driver.Features, d.choice = xdp.HasXDP, xdp.UseCopy }, "error driver: editor r.toml"},
		{func() { d.driver.Features, d.choice = 0, xdp.UseCopy }, "error driver: editor r.toml"},
		{func() { d.driver.Features, d.choice = xdp.HasXDP|xdp.HasRedirect, xdp.UseZeroCopy }, "error driver: editor r.toml"},
		{func() { d.choice = xdp.UseGeneric }, ""},
		{func() { d.driver.Name = "hv_netvsc" }, "note driver: "},
		{func() { d.driver.Name = "iavf" }, "note driver: ip link set dev PARENT vf NUMBER trust on"},
		{func() { d.driver.Name, d.driver.Module = "virtio_net", true }, "note driver: "},
		{func() { d.driver.Name, d.driver.Module, d.choice = "virtio_net", true, xdp.UseZeroCopy }, "warning driver: editor r.toml"},
		{func() { d.program, d.owner = 9, ourProgram }, "note queues: ip link set dev eth0 down"},
		{func() { m.release, m.lockCeiling = "5.10.0", 64<<10; m.capabilities &^= 1 << unix.CAP_SYS_RESOURCE }, "error memory: ulimit -l unlimited"},
		{func() { d.program = 9 }, "note driver: "},
		{func() { d.rx, d.tx = 8, 8 }, "warning queues: ethtool -L eth0 combined 2"},
		{func() { d.rx, d.tx = 1, 1 }, "warning queues: ethtool -L eth0 combined 2"},
		{func() { d.rx, d.channels.RxCount = 3, 1 }, "warning queues: ethtool -L eth0 combined 2 rx 0 tx 0"},
		{func() { d.tx, d.channels = 1, ethtool.Channels{MaxRx: 4, MaxTx: 4, RxCount: 2, TxCount: 1} }, "warning queues: ethtool -L eth0 rx 2 tx 2"},
		{func() { d.rx, d.tx, d.channels = 1, 1, ethtool.Channels{} }, "note queues: "},
		{func() { d.offloads["rx-lro"] = on }, "warning offloads: ethtool -K eth0 rx-lro off"},
		{func() { d.offloads["rx-gro-hw"], d.driver.Name = on, "virtio_net" }, ""},
		{func() { d.offloads["rx-vlan-hw-parse"] = on }, ""},
		{func() { d.offloads["rx-vlan-hw-parse"] = ethtool.FeatureState{Active: true} }, "note offloads: "},
		{func() { d.mtu = 1200 }, "warning mtu: ip link set dev eth0 mtu 1500"},
		{func() { d.mtu = 3800 }, "note mtu: ip link set dev eth0 mtu 3000"},
		{func() { d.mtu, d.driver.Features = 9000, d.driver.Features|xdp.HasPieces }, ""},
		{func() { d.mtu, d.driver.Features, m.release = 9000, d.driver.Features|xdp.HasPieces, "6.5.0" }, "warning mtu: ip link set dev eth0 mtu 3000"},
		{func() { d.mtu, d.driver.Features = 20000, d.driver.Features|xdp.HasPieces }, "warning mtu: ip link set dev eth0 mtu 16370"},
	} {
		m, d, p = server()
		c.fault()
		findings := judge(*m, *p)
		var got []string
		for _, f := range findings {
			if f.Level != OK {
				got = append(got, string(f.Level)+" "+string(f.Check)+": "+f.Fix)
			}
		}
		if len(got) != min(len(c.want), 1) || !strings.HasPrefix(strings.Join(got, ""), c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
		var text strings.Builder
		if err := WriteText(&text, findings); err != nil {
			t.Fatal(err)
		}
		for line := range strings.SplitSeq(text.String(), "\n") {
			if len(line) > 80 && !strings.Contains(line, "to mend:") {
				t.Errorf("too wide: %s", line)
			}
		}
	}
}

func TestAVLANIsJudgedByItsTrunk(t *testing.T) {
	links := map[string]mrib.Link{"a.1": {Trunk: "a"}, "a.2": {Trunk: "a"}, "b.1": {Trunk: "b"}}
	want := []device{{name: "a.1", trunk: "a"}, {name: "a.2", trunk: "a"}, {name: "b.1", trunk: "b"}, {name: "b"}, {name: "a"}}
	if diff := cmp.Diff(want, withTrunks([]string{"a.1", "a.2", "b.1", "b"}, links), cmp.AllowUnexported(device{})); diff != "" {
		t.Error(diff)
	}

	m, _, p := server()
	alone := judge(*m, *p)
	m.devices = append(m.devices, device{name: "eth0.7", trunk: "eth0", exists: true, ethernet: true, up: true, carrier: true, mtu: 1500, rx: 1, tx: 1})
	both := judge(*m, *p)
	if !slices.Equal(both[:len(alone)], alone) || slices.ContainsFunc(both, func(f Finding) bool { return f.Level != OK }) {
		t.Errorf("a VLAN changes %+v to %+v", alone, both)
	}
}

func TestPlacementIsReadFromProcAndSys(t *testing.T) {
	root := fstest.MapFS{}
	for name, text := range map[string]string{
		"sys/bus/pci/devices/0000:3b:00.0/local_cpulist":            "0-1,4",
		"sys/bus/pci/devices/0000:3b:00.0/msi_irqs/40":              "msix",
		"sys/bus/pci/devices/0000:3b:00.0/msi_irqs/41":              "msix", // not in use
		"proc/irq/40/effective_affinity_list":                       "4",
		"sys/devices/system/cpu/present":                            "0-1",
		"sys/devices/system/cpu/cpu0/topology/thread_siblings_list": "0,4",
		"sys/devices/system/cpu/cpu0/cpufreq/scaling_governor":      "schedutil",
		"sys/devices/system/cpu/cpu1/online":                        "0",
	} {
		root[name] = &fstest.MapFile{Data: []byte(text + "\n")}
	}
	fields := cmp.AllowUnexported(cpu{}, device{}, interrupt{})
	var d device
	d.readPlacement(root, "0000:3b:00.0")
	if diff := cmp.Diff(device{nearCPUs: cpuList{0, 1, 4}, interrupts: []interrupt{{40, cpuList{4}}}}, d, fields); diff != "" {
		t.Error(diff)
	}
	want := map[int]cpu{0: {online: true, allowed: true, siblings: cpuList{0, 4}, governor: "schedutil"}, 1: {}}
	if diff := cmp.Diff(want, readCPUs(root, cpuList{0}), fields); diff != "" {
		t.Error(diff)
	}
}

func TestACPUListIsWrittenAsTheKernelDoes(t *testing.T) {
	for _, text := range []string{"", "3", "0-1", "0,2-4,9,11-12"} {
		list := parseCPUs(text)
		if slices.Reverse(list); list.String() != text {
			t.Errorf("%q became %q", text, list)
		}
	}
}
