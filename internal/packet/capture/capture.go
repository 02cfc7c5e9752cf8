// Package capture reads pcap and pcapng files, and finds the IP packet in each frame.
//
// It does not use gopacket's pcapgo, which keeps 8 bits of the link type (that of
// "tcpdump -i any" is 276), takes a pcapng file that is cut short for a whole one,
// and allocates whatever a length field asks.
package capture

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"time"
)

// maxRecord bounds a frame or a block. It is far above any snap length in use.
const maxRecord = 16 << 20

var (
	errNotCapture = errors.New("not a pcap or pcapng file")
	errCutShort   = errors.New("the capture is cut short")
	errCorrupt    = errors.New("the capture is corrupt")
)

// A Frame is one packet of a capture.
type Frame struct {
	Number  int       // from 1
	Time    time.Time // zero if the file has none
	Snapped bool      // it has less than what was on the wire

	link linkType
	data []byte
}

// Frames yields the frames of a file, which may be compressed with gzip, each as
// soon as it is read. They are the caller's to keep. An error is the last item.
func Frames(file io.Reader) iter.Seq2[Frame, error] {
	return func(yield func(Frame, error) bool) {
		frames, err := open(file)
		for n := 1; err == nil; n++ {
			var f Frame
			if f, err = frames.next(); errors.Is(err, io.EOF) {
				return
			}
			if f.Number = n; err != nil {
				err = fmt.Errorf("frame %d: %w", n, err)
			} else if !yield(f, nil) {
				return
			}
		}
		yield(Frame{}, err)
	}
}

// A frameReader returns the frames of a file in order, and then io.EOF.
type frameReader interface {
	next() (Frame, error)
}

// open recognizes a capture by its first bytes.
func open(r io.Reader) (frameReader, error) {
	in := input{bufio.NewReader(r)}
	magic, err := in.Peek(4)
	if bytes.HasPrefix(magic, []byte{0x1f, 0x8b}) {
		var unzipped *gzip.Reader
		if unzipped, err = gzip.NewReader(in); err != nil {
			return nil, fmt.Errorf("reading gzip: %w", cutShort(err))
		}
		in = input{bufio.NewReader(unzipped)}
		magic, err = in.Peek(4)
	}
	switch {
	case errors.Is(err, io.EOF):
		return nil, fmt.Errorf("%w: it has only %d bytes", errNotCapture, len(magic))
	case err != nil:
		return nil, cutShort(err)
	case binary.BigEndian.Uint32(magic) == blockSection:
		return &pcapng{in: in, order: binary.BigEndian}, nil
	}
	if order := byteOrder(magic, pcapMicroseconds); order != nil {
		return openPcap(in, order, time.Microsecond)
	}
	if order := byteOrder(magic, pcapNanoseconds); order != nil {
		return openPcap(in, order, time.Nanosecond)
	}
	return nil, fmt.Errorf("%w: it starts with % x", errNotCapture, magic)
}

// byteOrder returns the order in which b starts with magic, or nil.
func byteOrder(b []byte, magic uint32) binary.ByteOrder {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if order.Uint32(b) == magic {
			return order
		}
	}
	return nil
}

// An input is a file that may end between records, but not within one.
type input struct{ *bufio.Reader }

// start reads the n bytes that start a record, or returns io.EOF if there is none.
func (in input) start(n uint32) ([]byte, error) {
	if _, err := in.Peek(1); errors.Is(err, io.EOF) {
		return nil, io.EOF
	} else if err != nil {
		return nil, cutShort(err)
	}
	return in.read(n)
}

// read reads n more bytes of a record.
func (in input) read(n uint32) ([]byte, error) {
	if n > maxRecord {
		return nil, fmt.Errorf("%w: a record claims %d bytes", errCorrupt, n)
	}
	b := make([]byte, n)
	_, err := io.ReadFull(in, b)
	return b, cutShort(err)
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errCutShort
	}
	return err
}
