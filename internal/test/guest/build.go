package guest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
)

// Main is the TestMain of a package whose tests boot guests. It is labtest.Main,
// with all temporary files in a folder that goes when the process does, be it by
// Ctrl-C, a panic or SIGKILL.
func Main(m *testing.M) {
	dir, err := os.MkdirTemp("", "ramify-guests-")
	if err != nil {
		panic(err)
	}
	// The sweeper waits for the end of a pipe that only this process writes to.
	sweeper := exec.Command("sh", "-c", `read -r _; rm -rf -- "$0"`, dir)
	sweeper.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	alive, err := sweeper.StdinPipe()
	if err := errors.Join(err, sweeper.Start(), os.Chmod(dir, 0o755), os.Setenv("TMPDIR", dir)); err != nil {
		panic(err)
	}
	scratch = dir
	labtest.Main(m)
	if err := errors.Join(alive.Close(), sweeper.Wait()); err != nil {
		panic(fmt.Errorf("removing %s: %w", dir, err))
	}
}

// scratch is the folder that Main made.
var scratch string

// An image is what guests boot from.
type image struct {
	distribution
	initramfs string
}

var shared struct {
	sync.Mutex
	images map[system]image
}

// sharedImage makes the image for the first guest of a run that has some system.
func sharedImage(root string, s system) (image, error) {
	shared.Lock()
	defer shared.Unlock()
	if made, ok := shared.images[s]; ok {
		return made, nil
	}
	made, err := makeImage(root, s)
	if shared.images == nil {
		shared.images = map[system]image{}
	}
	if err == nil {
		shared.images[s] = made
	}
	return made, err
}

func makeImage(root string, s system) (image, error) {
	if scratch == "" {
		return image{}, errors.New("a package that boots guests needs guest.Main as its TestMain")
	}
	d, err := openDistribution(root, s)
	if err != nil {
		return image{}, err
	}
	agent, err := agentBinary()
	if err != nil {
		return image{}, err
	}
	archive, err := d.initramfs(agent)
	if err != nil {
		return image{}, fmt.Errorf("making the initramfs: %w", err)
	}
	file := filepath.Join(scratch, "initramfs"+string(s.kernel)+string(s.userland))
	return image{d, file}, os.WriteFile(file, archive, 0o644)
}

var (
	agentBinary  = sync.OnceValues(func() ([]byte, error) { return compile("./internal/test/guest/agent/serve") })
	ramifyBinary = sync.OnceValues(func() ([]byte, error) { return compile("./cmd/ramify") })
)

// compile builds one of the module's commands for a guest.
func compile(command string) ([]byte, error) {
	binary := filepath.Join(scratch, filepath.Base(command))
	build := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-race=false", "-ldflags=-s", "-o", binary, command)
	build.Dir, build.Env = testenv.Module(), append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH=amd64")
	if out, err := build.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("building %s: %w\n%s", command, err, out)
	}
	return os.ReadFile(binary)
}
