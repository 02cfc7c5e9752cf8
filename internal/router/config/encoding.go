package config

import (
	"bytes"

	"golang.org/x/text/encoding/unicode"
)

// decode returns a file as UTF-8 whose lines end in a line feed, unless it is
// not text. A byte-order mark stays, for normalize to drop.
func decode(file []byte, r *report) (text []byte, ok bool) {
	text = file
	if order, ok := utf16Order(file); ok {
		// The decoder never fails: it marks what is invalid with U+FFFD.
		text, _ = unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Bytes(file)
	}
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	if at := bytes.IndexByte(text, 0); at >= 0 {
		r.fail(linesOf(text).at(at), "the file has a zero byte, so it is not text", "check that it is the right file, and save it as UTF-8")
		return nil, false
	}
	return text, true
}

// utf16Order recognises UTF-16 by its byte-order mark, or else by the zero half
// of the ASCII character that any configuration begins with.
func utf16Order(b []byte) (order unicode.Endianness, ok bool) {
	if len(b) < 2 {
		return order, false
	}
	leads := func(high, low byte) bool { return high == 0xfe && low == 0xff || high == 0 && low != 0 }
	if leads(b[0], b[1]) {
		return unicode.BigEndian, true
	}
	return unicode.LittleEndian, leads(b[1], b[0])
}
