package guest

import (
	"bytes"
	"debug/elf"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cavaliergopher/cpio"
)

//go:embed init.sh
var initScript string

// programs are the guest's, each with its place in Debian's packages. Busybox
// supplies the usual small ones.
var programs = map[string]string{
	"/bin/busybox":     "bin/busybox",
	"/usr/bin/ip":      "bin/ip",
	"/usr/bin/ethtool": "sbin/ethtool",
	"/usr/bin/wg":      "bin/wg",
	"/usr/bin/zebra":   "lib/frr/zebra",
	"/usr/bin/bfdd":    "lib/frr/bfdd",
	"/usr/bin/pimd":    "lib/frr/pimd",
	"/usr/bin/vtysh":   "bin/vtysh",
	pamModule:          libraries + "/security/pam_permit.so",
}

// morePrograms are those that only some guests have.
var morePrograms = map[Userland]map[string]string{
	FRR8:  {debianPimd: "sbin/pimd"},
	FRR10: {"/usr/bin/mgmtd": "lib/frr/mgmtd", "/usr/bin/pim6d": "lib/frr/pim6d", "/usr/bin/mtracebis": "bin/mtracebis"},
}

const (
	libraries = "lib/x86_64-linux-gnu"
	loader    = "ld-linux-x86-64.so.2"
	pamModule = "/lib/pam_permit.so" // vtysh asks PAM whether it may run
)

var texts = map[string]string{
	"/init":               initScript,
	"/etc/passwd":         "root:x:0:0::/:/bin/sh\nfrr:x:100:100::/:/bin/false\n",
	"/etc/group":          "root:x:0:\nfrr:x:100:\nfrrvty:x:101:frr\n",
	"/etc/pam.d/frr":      "auth required " + pamModule + "\naccount required " + pamModule + "\n",
	"/etc/frr/vtysh.conf": "",
	"/etc/frr/frr.conf":   "",
}

// bootModules are those that init.sh loads.
var bootModules = []string{"virtio_pci", "virtio_console", "virtio_net"}

// A system is the software of a guest.
type system struct {
	kernel   Kernel
	userland Userland
}

// A distribution is the packages that scripts/fetch-guest has unpacked.
type distribution struct {
	system
	root       string
	kernelRoot string
	release    string // of the kernel
}

func openDistribution(root string, s system) (distribution, error) {
	kernelRoot := filepath.Join(root, string(s.kernel))
	releases, err := os.ReadDir(filepath.Join(kernelRoot, "lib/modules"))
	if err != nil || len(releases) != 1 {
		return distribution{}, fmt.Errorf("%s should hold one kernel; remove it and run scripts/fetch-guest", root)
	}
	return distribution{s, filepath.Join(root, string(s.userland)), kernelRoot, releases[0].Name()}, nil
}

func (d distribution) kernelFile() string {
	return filepath.Join(d.kernelRoot, "boot", "vmlinuz-"+d.release)
}

// files are contents by their path in the guest.
type files map[string][]byte

// initramfs returns the root file system of every guest, as the kernel takes it.
func (d distribution) initramfs(agent []byte) ([]byte, error) {
	f := files{"/usr/bin/agent": agent}
	for name, text := range texts {
		f[name] = []byte(text)
	}
	var errs []error
	for _, list := range []map[string]string{programs, morePrograms[d.userland]} {
		for name, source := range list {
			errs = append(errs, d.addProgram(f, name, source))
		}
	}
	if d.userland == FRR10 {
		errs = append(errs, d.addFolder(f, "usr/share/yang"))
	}
	errs = append(errs, d.addProgram(f, "/lib64/"+loader, path.Join(libraries, loader)), d.addModules(f, bootModules))
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	return f.archive()
}

func (d distribution) addFolder(f files, name string) error {
	root := os.DirFS(d.root)
	return fs.WalkDir(root, name, func(file string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			f["/"+file], err = fs.ReadFile(root, file)
		}
		return err
	})
}

// addProgram adds an ELF file and the libraries that it needs.
func (d distribution) addProgram(f files, name, source string) (err error) {
	if f[name], err = os.ReadFile(filepath.Join(d.root, source)); err != nil {
		return err
	}
	program, err := elf.NewFile(bytes.NewReader(f[name]))
	if err != nil {
		return fmt.Errorf("%s: %w", source, err)
	}
	needs, err := program.ImportedLibraries()
	for _, library := range needs {
		if err != nil || library == loader || f["/lib/"+library] != nil {
			continue
		}
		if err = d.addProgram(f, "/lib/"+library, path.Join(libraries, library)); errors.Is(err, fs.ErrNotExist) {
			err = d.addProgram(f, "/lib/"+library, path.Join(libraries, "frr", library))
		}
	}
	return err
}

// addModules adds what modprobe needs to load some modules.
func (d distribution) addModules(f files, names []string) error {
	dir := path.Join("/lib/modules", d.release)
	add := func(file string) (err error) {
		f[path.Join(dir, file)], err = os.ReadFile(filepath.Join(d.kernelRoot, dir, file))
		return err
	}
	if err := errors.Join(add("modules.dep"), add("modules.builtin")); err != nil {
		return err
	}
	// A line of either list is a module's file, and then those that it needs.
	needs := map[string][]string{}
	for line := range strings.Lines(string(f[dir+"/modules.builtin"])) {
		needs[moduleName(strings.TrimSpace(line))] = nil
	}
	for line := range strings.Lines(string(f[dir+"/modules.dep"])) {
		file, others, _ := strings.Cut(line, ":")
		needs[moduleName(file)] = append(strings.Fields(others), file)
	}
	var errs []error
	for _, name := range names {
		needed, known := needs[moduleName(name)]
		if !known {
			errs = append(errs, fmt.Errorf("kernel %s has no module %s", d.release, name))
		}
		for _, file := range needed {
			errs = append(errs, add(file))
		}
	}
	return errors.Join(errs...)
}

func moduleName(file string) string {
	return strings.ReplaceAll(strings.TrimSuffix(path.Base(file), ".ko"), "-", "_")
}

// archive packs the files, each after the folders that it is in.
func (f files) archive() ([]byte, error) {
	headers := map[string]*cpio.Header{}
	for name, content := range f {
		headers[name] = &cpio.Header{Name: name[1:], Mode: cpio.TypeReg | 0o755, Size: int64(len(content))}
		for dir := path.Dir(name); dir != "/"; dir = path.Dir(dir) {
			headers[dir] = &cpio.Header{Name: dir[1:], Mode: cpio.TypeDir | 0o755}
		}
	}
	var archive bytes.Buffer
	w := cpio.NewWriter(&archive)
	for _, name := range slices.Sorted(maps.Keys(headers)) {
		if err := w.WriteHeader(headers[name]); err != nil {
			return nil, err
		}
		if _, err := w.Write(f[name]); err != nil {
			return nil, err
		}
	}
	err := w.Close()
	return archive.Bytes(), err
}
