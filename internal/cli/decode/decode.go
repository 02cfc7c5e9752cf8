// Package decode prints the PIM, IGMP and MLD packets of a capture file. It
// owns the walk from the IP header to the payload, and the two output formats;
// the messages are parsed by the router's own codecs.
//
// An invalid packet is output, with the reason. Only a file that cannot be read
// is an error, and it comes after every packet that could be.
package decode

import (
	"cmp"
	"io"

	"ramify/internal/packet/capture"
)

// Text writes a few lines for each PIM, IGMP or MLD packet of a pcap or pcapng
// file, which may be compressed with gzip.
func Text(w io.Writer, file io.Reader) error { return run(w, file, (*record).text) }

// JSON is like [Text], but writes each packet as a JSON object on one line.
func JSON(w io.Writer, file io.Reader) error { return run(w, file, (*record).json) }

// run writes each record as soon as it is read, so that it can follow a pipe.
func run(w io.Writer, file io.Reader, format func(*record) ([]byte, error)) error {
	var skipped error
	for f, err := range capture.Frames(file) {
		if err != nil {
			return err
		}
		packet, err := f.IP()
		skipped = cmp.Or(skipped, err) // another interface may be readable
		r := dissect(packet, f.Snapped)
		if r == nil {
			continue
		}
		r.Frame, r.Time = f.Number, timestamp(f.Time)
		out, err := format(r)
		if err == nil {
			_, err = w.Write(out)
		}
		if err != nil {
			return err
		}
	}
	return skipped
}
