package xdp

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"ramify/ring"
)

// A Mode is how frames get from a device to its sockets.
type Mode string

// The modes, fastest first.
const (
	ZeroCopy Mode = "zero-copy" // the NIC writes to the socket's frames
	Native   Mode = "native"    // XDP runs in the driver, and the kernel copies
	Generic  Mode = "generic"   // XDP runs on socket buffers, and the kernel copies
)

// A Choice is the mode that an operator asks for, in the operator's words.
type Choice string

// The choices. Auto is the fastest mode that is known to work.
const (
	Auto        Choice = ""
	UseZeroCopy Choice = "zero-copy"
	UseCopy     Choice = "copy"
	UseGeneric  Choice = "generic"
	Off         Choice = "off" // the router's alone: it attaches nothing
)

// ParseChoice reads a choice. Auto is "auto", or nothing.
func ParseChoice(text string) (Choice, error) {
	switch c := Choice(text); c {
	case Auto, "auto":
		return Auto, nil
	case UseZeroCopy, UseCopy, UseGeneric:
		return c, nil
	default:
		return Auto, fmt.Errorf("%q is not a mode; use auto, zero-copy, copy or generic", text)
	}
}

// Mode returns the mode that a choice other than Auto names.
func (c Choice) Mode() Mode {
	if c == UseCopy {
		return Native
	}
	return Mode(c)
}

func (c Choice) refused(why string) error {
	return fmt.Errorf("XDP mode %q cannot be had: %s; choose another, or \"auto\"", c, why)
}

// refusal explains a driver's error.
func refusal(feature string, err error, mtu int) string {
	const standardMTU = 1500
	var errno unix.Errno
	unsupported := errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, ebpf.ErrNotSupported)
	switch {
	case mtu > standardMTU && (errors.Is(err, unix.ERANGE) || errors.Is(err, unix.EINVAL)):
		return fmt.Sprintf("the driver refused %s at an MTU of %d", feature, mtu)
	case unsupported:
		return "the driver has no " + feature
	case errors.As(err, &errno):
		err = errno
	}
	return fmt.Sprintf("the driver refused %s: %v", feature, err)
}

const (
	smallFrame, largeFrame = 2048, 4096

	// In zero-copy mode a driver rounds a frame's room down to its NIC's unit, which
	// is a kilobyte in igb, igc and ixgbe. A small frame would hold no full packet.
	nicBuffer = (largeFrame - ring.Headroom) &^ 1023
	// nicOverhead is what the kernel adds to the MTU there: the Ethernet header, two
	// tags and the frame check sequence. In copy mode a socket gets one tag at most.
	nicOverhead, copyOverhead = 26, 18
)

// FramesFor returns the FrameSize and Span that carry an MTU in a mode, or come nearest.
func FramesFor(mtu int, m Mode) ring.Config {
	sizes := []ring.Config{{FrameSize: smallFrame, Span: 1}, {FrameSize: largeFrame, Span: 1}}
	if m == ZeroCopy {
		if sizes = nil; mtu+nicOverhead <= nicBuffer {
			return ring.Config{FrameSize: largeFrame, Span: 1}
		}
	}
	for _, c := range append(sizes, ring.Config{FrameSize: largeFrame, Span: ring.MaxSpan - 1}) {
		if mtu+copyOverhead <= c.Longest() {
			return c
		}
	}
	return ring.Config{FrameSize: largeFrame, Span: ring.MaxSpan}
}

// splitFor describes the pieces of an oversized frame to sockets.h.
func splitFor(mtu int, m Mode, frames ring.Config) steerSplit {
	const checkSequence, timestamp = 4, 16 // igb may take the latter off the front of a buffer
	if m != ZeroCopy || frames.Span > 1 {
		return steerSplit{}
	}
	return steerSplit{Least: uint32(max(mtu+nicOverhead-checkSequence+1, nicBuffer-timestamp)), Most: nicBuffer}
}
