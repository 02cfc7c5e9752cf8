package packaging

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
	"ramify/pim/status"
)

// A service plays systemd: it runs the commands of the installed unit, with the
// unit's privileges, in r1 of h1 - r1 - r2 - h2.
type service struct {
	*lab.Router
	root         root
	unit         unit
	lab          *lab.Lab
	capabilities []string
	env          []string
}

const serviceUID = 61234 // in the range of DynamicUser

func newService(t *testing.T) *service {
	t.Helper()
	r := installed(t)
	l := labtest.Build(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "r2"), lab.Wire("c", "r2", "h2"))
	check(t, l.RouteAll())
	s := &service{root: r, unit: readUnit(t, r.path(unitFile)), lab: l}
	s.capabilities = s.unit.words("AmbientCapabilities")
	s.Router = &lab.Router{Node: l.Node("r1"), ConfigFile: r.path("etc/ramify/ramify.toml"), Socket: r.path(api.DefaultSocket)}
	s.Client = api.NewClient(s.Socket)
	runtimeDirectory := r.path("run/" + s.unit["RuntimeDirectory"][0])
	check(t, os.MkdirAll(runtimeDirectory, 0o755))
	check(t, os.Chown(runtimeDirectory, serviceUID, serviceUID))
	s.configure(t, s.Node.Interfaces()+s.ranges())
	return s
}

func (s *service) ranges() (text string) {
	for f := range inet.Family(inet.Families) {
		text += labtest.Range(f, "bidir", s.lab.Node("r2").Loopback(f))
	}
	return text
}

func (s *service) configure(t *testing.T, text string) {
	t.Helper()
	check(t, os.WriteFile(s.ConfigFile, []byte(text), 0o644))
}

// command prepares one of the unit's command lines, behind an optional tracer.
func (s *service) command(t *testing.T, line string, tracer ...string) *exec.Cmd {
	t.Helper()
	granted := "-all" + strings.ToLower(strings.ReplaceAll(strings.Join(s.capabilities, ""), "CAP_", ",+"))
	line = strings.NewReplacer("/usr/", s.root.path("usr")+"/", "/etc/", s.root.path("etc")+"/").Replace(line)
	args := slices.Concat(tracer, []string{
		"prlimit", "--memlock=65536", // the default of older systems
		"setpriv", fmt.Sprint("--reuid=", serviceUID), fmt.Sprint("--regid=", serviceUID), "--clear-groups", "--no-new-privs",
		"--pdeathsig=keep", "--inh-caps=" + granted, "--ambient-caps=" + granted, "--bounding-set=" + granted,
		"sh", "-c", "exec " + line,
	})
	cmd := exec.Command(testenv.Tool(t, args[0]), args[1:]...)
	cmd.Dir, cmd.Env = "/", append(os.Environ(), s.env...)
	return cmd
}

// start returns once the router runs or has given up.
func (s *service) start(t *testing.T, tracer ...string) {
	t.Helper()
	p, err := s.Node.Start(s.command(t, s.unit["ExecStart"][0]+" --socket "+s.Socket, tracer...))
	check(t, err)
	s.Process = p
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the service's log:\n%s", p.Log())
		}
	})
	labtest.Await(t, "the service to start", func() bool { return strings.Contains(p.Log(), "msg=running") || !p.Running() })
}

// reload does what `systemctl reload` does.
func (s *service) reload(t *testing.T) error {
	t.Helper()
	for _, line := range s.unit["ExecReload"] {
		if _, err := output(s.command(t, line+" --socket "+s.Socket)); err != nil {
			return err
		}
	}
	return nil
}

func TestTheServiceForwardsWithinItsSandbox(t *testing.T) {
	s := newService(t)
	if bound := s.unit.words("CapabilityBoundingSet"); !slices.Equal(bound, s.capabilities) {
		t.Errorf("it is granted %v and bound to %v", s.capabilities, bound)
	}
	r2, err := s.lab.Node("r2").StartRouter(s.root.ramify(), s.lab.Node("r2").Interfaces()+s.ranges())
	check(t, err)
	// Named CPUs, Auto-RP and metrics take system calls and sockets of their own.
	rest := s.ranges() + "[dataplane]\ncpus = [0]\n[auto_rp]\nlisten = true\n[metrics]\nlisten = '127.0.0.1:9760'\n"
	s.configure(t, s.Node.Interfaces()+rest)
	trace := s.root.path("trace")
	s.start(t, "strace", "--daemonize", "--follow-forks", "--output", trace)
	if state := contents(t, fmt.Sprint("/proc/", s.PID(), "/status")); !regexp.MustCompile(fmt.Sprintf(`Uid:(\t%d){4}`, serviceUID)).MatchString(state) {
		t.Errorf("it runs as another user:\n%s", state)
	}

	h1, h2 := s.lab.Node("h1"), s.lab.Node("h2")
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		up, down := labtest.Group(f, 1), labtest.Group(f, 2)
		labtest.ExactlyOnce(t, labtest.Sender(t, h1, up), labtest.Join(t, h2, up))
		labtest.ExactlyOnce(t, labtest.Sender(t, h2, down), labtest.Join(t, h1, down))
	})
	s.configure(t, "[[interfaze]]\n")
	if err := s.reload(t); err == nil || !strings.Contains(err.Error(), "ramify.toml:1:") {
		t.Errorf("the reload of a bad file gave %v", err)
	}
	s.configure(t, s.Node.Interfaces("dr_priority = 7")+rest)
	check(t, s.reload(t))
	labtest.AwaitRow(t, r2, api.Neighbors, "the reloaded priority", func(n status.Neighbor) bool { return n.DRPriority != nil && *n.DRPriority == 7 })
	labtest.Counters(t, s.Router, "a")
	check(t, s.Stop())
	if log := s.Log(); strings.Count(log, "level=ERROR") != 1 || strings.Contains(log, "not permitted") {
		t.Error("its only error should be the bad file")
	}

	end := regexp.MustCompile(fmt.Sprintf(`(?m)^%d +\+\+\+ exited`, s.PID()))
	labtest.Await(t, "strace to finish", func() bool { return end.MatchString(contents(t, trace)) })
	_, own, _ := strings.Cut(contents(t, trace), fmt.Sprintf("execve(%q", s.root.ramify()))
	s.unit.admits(t, own)
}

func TestTheServiceNeedsEachOfItsCapabilities(t *testing.T) {
	s := newService(t)
	all, ours, theirs := s.capabilities, s.Node.Port("a").Addr(inet.IPv4), s.lab.Node("h1").Ports[0].Addr(inet.IPv4)
	s.configure(t, s.Node.Interfaces()+s.ranges()+fmt.Sprintf("[[msdp_peer]]\naddress = %q\nlocal = %q\n", theirs, ours))
	for i, name := range all {
		s.capabilities = slices.Concat(all[:i], all[i+1:])
		if s.start(t); name == "CAP_NET_BIND_SERVICE" { // all but MSDP works without it
			labtest.Await(t, "it to ask for "+name, func() bool { return strings.Contains(s.Log(), name) })
			check(t, s.Stop())
		} else if !s.Crashed() || !strings.Contains(s.Log(), name) {
			t.Fatalf("it does not ask for %s", name)
		}
	}
}
