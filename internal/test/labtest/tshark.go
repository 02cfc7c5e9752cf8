package labtest

import (
	"bytes"
	"os/exec"
	"strings"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/test/testenv"
)

// Tshark runs tshark on some frames, and returns its lines.
func Tshark(t testing.TB, frames []lab.Frame, args ...string) []string {
	t.Helper()
	var pcap, complaints bytes.Buffer
	Check(t, lab.WritePcap(&pcap, frames))
	cmd := exec.Command(testenv.Tool(t, "tshark"), append([]string{"-n", "-r", "-"}, args...)...)
	cmd.Stdin, cmd.Stderr = &pcap, &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("tshark: %v\n%s", err, &complaints)
	}
	return strings.FieldsFunc(string(out), func(r rune) bool { return r == '\n' })
}

// Faultless requires that tshark finds nothing wrong in some frames: no bad
// checksum, nothing malformed, and no warning.
func Faultless(t testing.TB, frames []lab.Frame) {
	t.Helper()
	if len(frames) == 0 {
		t.Error("there are no frames to check")
	}
	if found := Faults(t, frames); len(found) > 0 {
		t.Errorf("tshark finds fault with:\n%s", strings.Join(found, "\n"))
	}
}

// Faults describes each faulty frame. It passes over the ICMP errors that only a kernel sends, as
// it does for PIM once its router has stopped: they quote another node's packet, faults and all.
func Faults(t testing.TB, frames []lab.Frame) []string {
	t.Helper()
	const (
		faulty        = "_ws.malformed || _ws.expert.severity >= warning || pim.cksum.status == 0 || igmp.checksum.status == 0 || icmpv6.checksum.status == 0"
		undeliverable = "icmp.type == 3 || icmpv6.type == 1 || icmpv6.type == 4"
	)
	return Tshark(t, frames, "-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE", "-d", "udp.port==5001,data",
		"-Y", "("+faulty+") && !("+undeliverable+")", "-T", "fields", "-e", "frame.number", "-e", "_ws.col.Info", "-e", "_ws.expert.message")
}
