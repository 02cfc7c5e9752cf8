package config

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"
)

const curlyQuotes = "“”„‘’«»"

// A normalizer rewrites the slips that would stop a TOML parser, and keeps every
// line in its place. It drops comments and invisible characters and lowers TRUE
// and FALSE in silence. Curly and missing quotes it reports, then mends, so
// that the value is still checked.
type normalizer struct {
	*report
	rest, out []byte
	line      int
	blank     bool   // the line has had only spaces so far
	inValue   bool   // after an equals sign
	inKey     bool   // of an inline table, where it may have dots, spaces and quotes
	open      []rune // the brackets that are open in the value
	parser    unstable.Parser
}

func normalize(text []byte, r *report) []byte {
	m := normalizer{report: r, rest: text, out: make([]byte, 0, len(text)), line: 1, blank: true}
	for len(m.rest) > 0 {
		m.step()
	}
	return m.out
}

func (m *normalizer) step() {
	c, size := utf8.DecodeRune(m.rest)
	switch {
	case c == '\n':
		m.keep(size)
		m.blank, m.inValue = true, len(m.open) > 0
		return
	case invisible(c):
		m.replace(size, " ")
		return
	case c == '#':
		m.replace(lengthUntil(m.rest, func(c rune) bool { return c == '\n' }), "")
	case c == '"' || c == '\'':
		m.keep(stringLength(m.rest))
	case strings.ContainsRune(curlyQuotes, c):
		m.curlyString(size)
	case endsWord(c):
		m.punctuation(c)
	default:
		m.word()
	}
	m.blank = false
}

func (m *normalizer) keep(n int) {
	m.line += bytes.Count(m.rest[:n], []byte("\n"))
	m.out, m.rest = append(m.out, m.rest[:n]...), m.rest[n:]
}

func (m *normalizer) replace(n int, with string) { m.out, m.rest = append(m.out, with...), m.rest[n:] }

func (m *normalizer) punctuation(c rune) {
	switch {
	case c == '[' && m.blank: // a header, since no key takes a list of lists
		m.inValue, m.open = false, nil
	case c == '=':
		m.inValue = true
	case m.inValue && (c == '[' || c == '{'):
		m.open = append(m.open, c)
	case len(m.open) > 0 && (c == ']' || c == '}'):
		m.open = m.open[:len(m.open)-1]
	}
	m.inKey = (c == '{' || c == ',') && len(m.open) > 0 && m.open[len(m.open)-1] == '{'
	m.keep(1)
}

// curlyString mends a string whose opening quote takes open bytes.
func (m *normalizer) curlyString(open int) {
	end := open + lengthUntil(m.rest[open:], func(c rune) bool { return c == '\n' || isQuote(c) })
	text := string(m.rest[open:end])
	if c, size := utf8.DecodeRune(m.rest[end:]); isQuote(c) {
		end += size
	}
	m.fail(m.line, "the quotes are curly", "write "+quote(text)+", with straight ones")
	m.replace(end, strconv.Quote(text))
}

// word mends a value without quotes, and leaves a key alone.
func (m *normalizer) word() {
	n := lengthUntil(m.rest, endsWord)
	if !m.inValue || m.inKey || bytes.HasPrefix(bytes.TrimLeftFunc(m.rest[n:], invisible), []byte("=")) {
		m.keep(n)
		return
	}
	if len(m.open) == 0 { // the value may have spaces, as in 30 s
		n = len(bytes.TrimRightFunc(m.rest[:lengthUntil(m.rest, endsValue)], invisible))
	}
	word := string(m.rest[:n])
	switch lower := strings.ToLower(word); {
	case lower == "true" || lower == "false":
		m.replace(n, lower)
	case m.isTOML(word):
		m.keep(n)
	case slices.Contains([]string{"yes", "no", "on", "off"}, lower): // boolean has the better remedy
		m.replace(n, strconv.Quote(word))
	default:
		m.fail(m.line, "a value lacks its quotes", "write "+quote(word))
		m.replace(n, strconv.Quote(word))
	}
}

func (m *normalizer) isTOML(value string) bool {
	m.parser.Reset([]byte("k=" + value))
	return m.parser.NextExpression()
}

// stringLength measures the TOML string at the start of b. One that is not
// closed runs to the end of its line, or with three quotes to the end of b.
func stringLength(b []byte) int {
	mark := b[:1]
	if len(b) > 2 && b[1] == b[0] && b[2] == b[0] {
		mark = b[:3]
	}
	for i := len(mark); i < len(b); i++ {
		switch {
		case b[i] == '\n' && len(mark) == 1:
			return i
		case b[i] == '\\' && b[0] == '"' && i+1 < len(b) && b[i+1] != '\n':
			i++
		case bytes.HasPrefix(b[i:], mark):
			if len(mark) == 3 { // of a run of quotes, the last three close the string
				return len(b) - len(bytes.TrimLeft(b[i:], string(b[:1])))
			}
			return i + 1
		}
	}
	return len(b)
}

func lengthUntil(b []byte, stop func(rune) bool) int {
	if n := bytes.IndexFunc(b, stop); n >= 0 {
		return n
	}
	return len(b)
}

func isQuote(c rune) bool { return strings.ContainsRune(`"'`+curlyQuotes, c) }

func endsValue(c rune) bool { return strings.ContainsRune("\n#=,[]{}", c) || isQuote(c) }

func endsWord(c rune) bool { return endsValue(c) || invisible(c) }

// invisible covers all kinds of space within a line, and the byte-order mark.
func invisible(c rune) bool { return c != '\n' && unicode.IsSpace(c) || unicode.Is(unicode.Cf, c) }
