package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"ramify/internal/packet/inet"
)

const (
	testpmd       = "dpdk-testpmd"
	exampleSource = "/usr/share/dpdk/examples/ipv4_multicast/main.c"
)

func unfitTestpmd(l Layout) string {
	if l.Copies > 1 {
		return "it cannot replicate"
	}
	return unfitDPDK(l, testpmd)
}

func unfitDPDK(l Layout, programs ...string) string {
	if len(l.CPUs) > 1 {
		return "it is set up for one queue"
	}
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			return program + " is not installed"
		}
	}
	return ""
}

func startTestpmd(b *bed) error {
	return b.startDPDK(testpmd, fmt.Sprintf("0@%d,1@%d", b.CPUs[0], b.CPU), "--total-num-mbufs=32768", "--forward-mode=io", "--stats-period=3600")
}

// startDPDK gives a program the outputs as its first ports, and then the input.
func (b *bed) startDPDK(program, cores string, flags ...string) (err error) {
	args := append(strings.Fields("--no-huge -m 768 --no-pci --no-shconf --no-telemetry --lcores"), cores)
	for n, p := range append(slices.Clone(b.out), b.in) {
		device := fmt.Sprintf("net_af_xdp%d,iface=%s", n, p.Link.Name)
		if b.Memif {
			device = fmt.Sprintf("net_memif%d,role=server,socket=%s,socket-abstract=no", n, p.Memif())
		}
		args = append(args, "--vdev", device)
	}
	cmd := exec.Command(program, slices.Concat(args, []string{"--"}, flags)...)
	// These keep it from leaving anything in /run or the BPF file system.
	cmd.Env = append(os.Environ(), "RUNTIME_DIRECTORY="+b.lab.Dir, "LIBXDP_SKIP_DISPATCHER=1")
	b.process, err = b.node.Start(cmd)
	b.spins = true
	return err
}

func unfitExample(l Layout) string {
	const mostCopies, mostGroups, longest = 14, 100, 1518
	if l.Host.Family != inet.IPv4 || l.Copies > mostCopies || l.Groups.Count() > mostGroups || l.MaxSize > longest {
		return fmt.Sprintf("it takes only IPv4, with up to %d copies, %d groups and %d bytes", mostCopies, mostGroups, longest)
	}
	if _, err := os.Stat(exampleSource); err != nil {
		return "its source, in dpdk-doc, is not installed"
	}
	return unfitDPDK(l, "gcc", "pkg-config")
}

// startExample builds DPDK's example with the lab's groups. Its memif lacks the jumbo
// frames and ALLMULTI that the example asks for.
func startExample(b *bed) error {
	source, err := os.ReadFile(exampleSource)
	if err != nil {
		return err
	}
	var table strings.Builder
	for n, group := 0, b.Groups.First(); n < b.Groups.Count(); n, group = n+1, group.Next() {
		fmt.Fprintf(&table, "{0x%x, %d},", group.AsSlice(), 1<<len(b.out)-1)
	}
	for pattern, text := range map[string]string{
		`(?s)(mcast_group_table\[\] = \{).*?\};`:  "${1}" + table.String() + "};",
		`(define\s+JUMBO_FRAME_MAX_SIZE)\s+\w+`:   "$1 1518",
		`= rte_eth_allmulticast_enable\(portid\)`: "= 0",
	} {
		source = regexp.MustCompile(pattern).ReplaceAll(source, []byte(text))
	}
	program := filepath.Join(b.lab.Dir, "ipv4_multicast")
	build := exec.Command("sh", "-c", `gcc -O3 -w $(pkg-config --cflags libdpdk) -x c - -o "$0" $(pkg-config --libs libdpdk)`, program)
	build.Stdin = strings.NewReader(string(source))
	if out, err := build.CombinedOutput(); err != nil {
		first, _, _ := strings.Cut(string(out), "\n")
		return fmt.Errorf("building it: %w: %s", err, first)
	}
	return b.startDPDK(program, fmt.Sprint("0@", b.CPU), "-p", fmt.Sprintf("%x", 2<<len(b.out)-1), "-q", "15")
}
