package packaging

import (
	"debug/elf"
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ramify/internal/router/config"
	"ramify/internal/test/testenv"
	"ramify/internal/version"
)

func TestTheInstalledPackageRunsTheLab(t *testing.T) {
	r := installed(t)
	cmd := exec.Command(r.ramify(), "lab")
	cmd.Dir, cmd.Env = string(r), []string{"PATH="}
	out, err := output(cmd)
	check(t, err)
	if !regexp.MustCompile(`100 +100 +0 +0`).MatchString(out) {
		t.Errorf("no host got all its datagrams:\n%s", out)
	}
}

func TestDistHasAStaticBinaryAndAPackageForEachArchitecture(t *testing.T) {
	testenv.Tool(t, "dpkg-deb")
	_, err := buildDeb()
	check(t, err)
	dist := scratch + "/dist"
	if sums := run(t, "env", "--chdir", dist, "sha256sum", "--check", "SHA256SUMS"); strings.Count(sums, "\n") != 4 {
		t.Errorf("the checksums cover:\n%s", sums)
	}
	for arch, machine := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		debs, _ := filepath.Glob(dist + "/*_" + arch + ".deb")
		deb, unpacked := strings.Join(debs, " "), t.TempDir()
		if got := run(t, "dpkg-deb", "--field", deb, "Architecture"); got != arch+"\n" {
			t.Errorf("%s is for %s", deb, got)
		}
		run(t, "dpkg-deb", "--extract", deb, unpacked)
		run(t, "cmp", unpacked+"/usr/bin/ramify", dist+"/ramify-linux-"+arch)
		binary, err := elf.Open(unpacked + "/usr/bin/ramify")
		check(t, err)
		if binary.Machine != machine || slices.ContainsFunc(binary.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
			t.Errorf("the %s binary is for %v, or needs a dynamic linker", arch, binary.Machine)
		}
		check(t, binary.Close())
	}
}

func TestTheBinaryKnowsItsCommit(t *testing.T) {
	r := installed(t)
	var got version.Build
	check(t, json.Unmarshal([]byte(run(t, r.ramify(), "version", "--json")), &got))
	head := strings.TrimSpace(run(t, "git", "-C", testenv.Module(), "rev-parse", "HEAD"))
	if strings.TrimSuffix(got.Commit, "-dirty") != head || !strings.Contains(run(t, r.ramify(), "version"), head) {
		t.Errorf("it claims commit %s, not %s", got.Commit, head)
	}
	if want := run(t, "dpkg-query", "--admindir", r.path("var/lib/dpkg"), "-Wf", "${Version}", "ramify"); got.Release != want {
		t.Errorf("it claims version %s, and the package %s", got.Release, want)
	}
}

func filesIn(t *testing.T, dir string) (files []string) {
	t.Helper()
	check(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files = append(files, name)
		}
		return err
	}))
	return files
}

const edited = "[[interface]]\nname = \"mine0\"\n"

func TestTheConfigurationOutlastsAllButAPurge(t *testing.T) {
	r := installed(t)
	file := r.path("etc/ramify/ramify.toml")
	check(t, os.WriteFile(file, []byte(edited), 0o644))
	r.install(t)
	r.dpkg(t, "--remove", "ramify")
	if _, err := os.Stat(r.ramify()); err == nil || contents(t, file) != edited {
		t.Error("an upgrade and a removal left the binary, or changed the configuration")
	}
	r.dpkg(t, "--purge", "ramify")
	if left := slices.DeleteFunc(filesIn(t, string(r)), func(name string) bool { return strings.Contains(name, "dpkg") }); len(left) > 0 {
		t.Errorf("a purge left %v", left)
	}
}

func TestMakeInstallAndUninstall(t *testing.T) {
	dest := filepath.Join(t.TempDir(), "a stage")
	stage := func(target string) {
		_, err := output(makeCommand(target, "DESTDIR="+dest, "PREFIX=/opt/r"))
		check(t, err)
	}
	stage("install")
	files := filesIn(t, dest)
	for _, want := range []string{
		"etc/ramify/ramify.toml", "opt/r/share/man/man8/ramify.8", "opt/r/share/man/man5/ramify.toml.5", "opt/r/share/doc/ramify/install.md",
		"opt/r/share/bash-completion/completions/ramify", "opt/r/share/zsh/site-functions/_ramify", "opt/r/share/fish/vendor_completions.d/ramify.fish",
	} {
		if !slices.Contains(files, want) {
			t.Errorf("%s is not among %v", want, files)
		}
	}
	u := readUnit(t, dest+"/opt/r/lib/systemd/system/ramify.service")
	start := u.words("ExecStart")
	if run(t, dest+start[0], "check", dest+start[len(start)-1]); !strings.HasPrefix(u["ExecReload"][0], start[0]) {
		t.Errorf("the unit reloads with %q", u["ExecReload"])
	}

	check(t, os.WriteFile(dest+"/etc/ramify/ramify.toml", []byte(edited), 0o644))
	stage("install")
	stage("uninstall")
	if left := filesIn(t, dest); len(left) != 1 || contents(t, dest+"/etc/ramify/ramify.toml") != edited {
		t.Errorf("it left %v, and not just the edited configuration", left)
	}
}

func TestTheExampleRoutesNothingUntilItIsUncommented(t *testing.T) {
	text := contents(t, "ramify.toml")
	c, err := config.Parse("as shipped", []byte(text))
	check(t, err)
	if names := c.PIM.Names(); len(names) > 0 {
		t.Errorf("as shipped it takes %v", names)
	}
	c, err = config.Parse("uncommented", []byte(regexp.MustCompile(`(?m)^#(\S)`).ReplaceAllString(text, "$1")))
	check(t, err)
	if len(c.Warnings) > 0 || len(c.PIM.Interfaces) == 0 || len(c.PIM.Ranges) == 0 {
		t.Errorf("uncommented it gives %+v", c)
	}
}

// render returns a page as a terminal shows it. Groff must have no complaint.
func render(t *testing.T, r root, page string) string {
	t.Helper()
	testenv.Tool(t, "groff")
	text := run(t, "bash", "-o", "pipefail", "-c", `gzip -dc "$0" | groff -k -t -man -ww -Tascii -P-cbou`, r.path("usr/share/man/"+page+".gz"))
	if strings.Contains(text, "warning:") || !strings.Contains(text, "\nNAME\n") {
		t.Errorf("%s renders as:\n%s", page, text)
	}
	return text
}

func TestTheManPagesHaveEveryCommandFlagAndKey(t *testing.T) {
	r := installed(t)
	mentions := func(page, source, pattern string) (found []string) {
		text := render(t, r, page)
		for _, m := range regexp.MustCompile(pattern).FindAllStringSubmatch(source, -1) {
			if found = append(found, m[1]); m[1] != "help" && m[1] != "--help" && !strings.Contains(text, m[1]) {
				t.Errorf("%s lacks %s", page, m[1])
			}
		}
		if len(found) == 0 {
			t.Errorf("found nothing to look for in %s", page)
		}
		return found
	}
	_, list, _ := strings.Cut(run(t, r.ramify(), "--help"), "Available Commands:")
	for _, command := range mentions("man8/ramify.8", list, `(?m)^  ([a-z]+) `) {
		if command != "help" {
			mentions("man8/ramify-"+command+".8", run(t, r.ramify(), command, "--help"), `(?m)^ +(?:-\w, )?(--[\w-]+)`)
		}
	}
	mentions("man5/ramify.toml.5", contents(t, "../docs/configuration.md"), "(?m)^\\| `(\\w+)`")
	mentions("man5/ramify.toml.5", contents(t, "../docs/reference.toml"), `(?m)^([a-z]\w+) =`)
}

func TestBashCompletesCommands(t *testing.T) {
	r := installed(t)
	const script = `PATH=$0/usr/bin:$PATH
		. /usr/share/bash-completion/bash_completion
		. "$0/usr/share/bash-completion/completions/ramify"
		COMP_LINE='ramify show nei' COMP_POINT=15 COMP_WORDS=(ramify show nei) COMP_CWORD=2
		__start_ramify 2>/dev/null
		echo "${COMPREPLY[@]}"`
	if got := run(t, "bash", "-c", script, string(r)); got != "neighbors\n" {
		t.Errorf("`ramify show nei` completes to %q", got)
	}
}
