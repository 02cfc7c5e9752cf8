package guest

import (
	"strings"
	"testing"
)

// An FRR is FRR's zebra and pimd in a guest. IPv6 takes pim6d, which [FRR10] has.
//
// Each call that goes through vtysh takes about half a second.
type FRR struct {
	Zebra, Pimd *Process
	Others      []*Process

	guest *Guest
	mgmtd *Process
}

// FRRInterfaces returns a block of FRR's configuration for each of the guest's
// ports, with the same settings in each.
func (g *Guest) FRRInterfaces(settings ...string) (text string) {
	for _, p := range g.Node.Ports {
		text += FRRInterface(p.Link.Name, settings...)
	}
	return text
}

// FRRInterface returns the block of FRR's configuration for one interface.
func FRRInterface(name string, settings ...string) string {
	return strings.Join(append([]string{"interface " + name}, settings...), "\n ") + "\nexit\n"
}

// StartFRR runs the daemons with a configuration and no other state, until the
// test ends. To restart them, call it again after Stop or in the next subtest.
func (g *Guest) StartFRR(t testing.TB, config string, otherDaemons ...string) *FRR {
	t.Helper()
	g.Shell(t, "rm -rf /run/frr; mkdir /run/frr; chown frr:frr /run/frr")
	start := func(daemon string) *Process {
		t.Helper()
		p := g.Start(t, daemon, "--vty_port", "0", "--log", "stdout")
		p.await(t, daemon+" to start", func() bool { return strings.Contains(p.Log(), "starting: vty@") })
		return p
	}
	f := &FRR{guest: g}
	if g.image.userland == FRR10 {
		g.Shell(t, "mkdir -p /var/lib/frr; chown frr:frr /var/lib/frr")
		f.mgmtd = start("mgmtd")
	}
	f.Zebra = start("zebra")
	for _, daemon := range otherDaemons {
		f.Others = append(f.Others, start(daemon))
	}
	f.Pimd = start("pimd")
	t.Cleanup(func() {
		if t.Failed() && f.Pimd.Running() {
			state := g.Try(t, "vtysh", vtyshArguments("show running-config", "show ip pim interface", "show ip pim neighbor",
				"show ip pim rp-info", "show ip igmp groups", "show ip pim upstream", "show ip mroute", "show ipv6 mroute")...)
			t.Logf("the state of %s:\n%s", g.Node.Name, state.Stdout)
		}
	})
	f.Configure(t, config)
	return f
}

// Stop ends the daemons in good order, so that pimd says goodbye.
func (f *FRR) Stop(t testing.TB) {
	t.Helper()
	f.Pimd.Stop(t)
	for _, p := range f.Others {
		p.Stop(t)
	}
	if f.Zebra.Stop(t); f.mgmtd != nil {
		f.mgmtd.Stop(t)
	}
}

// Vtysh runs commands, which must succeed, and returns their output.
func (f *FRR) Vtysh(t testing.TB, commands ...string) string {
	t.Helper()
	return f.guest.Run(t, "vtysh", vtyshArguments(commands...)...)
}

func vtyshArguments(commands ...string) (args []string) {
	for _, c := range commands {
		args = append(args, "-c", c)
	}
	return args
}

// Configure adds lines to the running configuration. FRR must accept them all.
func (f *FRR) Configure(t testing.TB, config string) {
	t.Helper()
	const file = "/etc/frr/change.conf"
	f.guest.WriteFile(t, file, []byte(config+"\n"), 0o644)
	// For some lines that it refuses, vtysh has a complaint but no status.
	r := f.guest.Try(t, "vtysh", "-f", file)
	if output := r.Stdout + r.Stderr; r.Status != 0 || strings.Contains("\n"+output, "\n%") {
		t.Fatalf("FRR in %s refuses a configuration:\n%s\n%s", f.guest.Node.Name, config, output)
	}
}

// Replace makes a configuration the running one, without a restart. A line that
// stays is not disturbed, if it is written as `show running-config` has it.
func (f *FRR) Replace(t testing.TB, config string) {
	t.Helper()
	f.Configure(t, withdrawals(f.Vtysh(t, "show running-config"), config)+config)
}

// Query returns FRR's answer to a show command, to which it adds "json".
func Query[T any](t testing.TB, f *FRR, command string) T {
	t.Helper()
	return decode[T](t, f.Vtysh(t, command+" json"))
}

// AwaitQuery repeats a Query until its answer has some property, and returns that.
func AwaitQuery[T any](t testing.TB, f *FRR, command, what string, has func(T) bool) T {
	t.Helper()
	return Poll(t, what+" in "+f.guest.Node.Name, func() T { return Query[T](t, f, command) }, has)
}
