package labtest

import (
	"bytes"
	"errors"
	"io"
	"os"
	"testing"

	"github.com/google/gopacket/pcapgo"

	"ramify/internal/lab"
	"ramify/internal/test/testenv"
)

// ReadCapture returns the frames of a public pcap file, or skips the test.
func ReadCapture(t testing.TB, name string) (frames []lab.Frame) {
	t.Helper()
	text, err := os.ReadFile(testenv.Capture(t, name))
	Check(t, err)
	file, err := pcapgo.NewReader(bytes.NewReader(text))
	Check(t, err)
	for {
		data, info, err := file.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return frames
		}
		Check(t, err)
		frames = append(frames, lab.Frame{At: info.Timestamp, Bytes: data})
	}
}
