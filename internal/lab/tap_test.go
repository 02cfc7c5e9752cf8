package lab_test

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/test/labtest"
)

func TestATapTakesAPortsPlace(t *testing.T) {
	l := labtest.Build(t, lab.Wire("only", "vm", "host"))
	vm, host := l.Node("vm").Port("only"), l.Node("host").Port("only")
	queues, err := vm.Tap()
	labtest.Check(t, err)
	tap := queues[0]
	capture, err := host.Capture()
	labtest.Check(t, err)

	// To the address of LLDP, which a bridge would keep to itself.
	frame := func(from *lab.Port) []byte {
		return slices.Concat([]byte{1, 0x80, 0xc2, 0, 0, 0xe}, from.MAC[:], []byte{0x88, 0xb5}, bytes.Repeat([]byte{7}, 1500))
	}
	header := make([]byte, 10) // of virtio-net, asking for nothing
	_, err = tap.Write(append(header, frame(vm)...))
	labtest.Check(t, err)
	labtest.Await(t, "the frame from the tap", func() bool {
		return slices.ContainsFunc(capture.Frames(), func(f lab.Frame) bool { return bytes.Equal(f.Bytes, frame(vm)) })
	})

	labtest.Check(t, host.Inject(frame(host)))
	labtest.Check(t, tap.SetReadDeadline(time.Now().Add(lab.Patience)))
	for buffer, n := make([]byte, 2048), 0; !bytes.HasSuffix(buffer[:n], frame(host)); {
		n, err = tap.Read(buffer)
		labtest.Check(t, err)
	}
}
