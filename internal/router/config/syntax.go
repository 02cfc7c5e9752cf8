package config

import (
	"errors"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"
)

// A builder turns TOML into tables. It uses the library's parser and not its
// decoder, which forgets lines and stops at the first error.
type builder struct {
	*report
	written lines // the file, for messages
	mended  lines // the same lines, for the parser
	parser  unstable.Parser
	base    int // the offset at which the parser was started
	done    int // the last line that has been dealt with
	file    *table
	current *table
}

// parseTOML returns the top-level table of a text, or nil if it holds too much.
func parseTOML(text []byte, r *report) *table {
	b := builder{report: r, written: linesOf(text), mended: linesOf(normalize(text, r))}
	if !checkCounts(b.mended, maxTables, maxValues, r) {
		return nil
	}
	b.file = &table{report: r, line: 1}
	b.current = b.file
	for b.done < b.mended.count() {
		b.base = b.mended.starts[b.done]
		b.parser.Reset(b.mended.text[b.base:])
		for b.parser.NextExpression() {
			b.statement(b.parser.Expression())
		}
		failure, failed := errors.AsType[*unstable.ParserError](b.parser.Error())
		if !failed {
			break
		}
		b.skip(failure)
	}
	return b.file
}

func (b *builder) statement(n *unstable.Node) {
	if n.Kind == unstable.KeyValue {
		b.assign(b.current, n)
		b.done = b.lineOf(n.Raw.Offset + n.Raw.Length - 1)
		return
	}
	path, line := b.key(n)
	b.current, b.done = &table{report: b.report, line: line}, line
	if len(path) > 1 {
		b.fail(line, "the table name "+quote(strings.Join(path, "."))+" has a dot",
			"end it before the dot, and give the rest as a key, such as name = "+quote(path[1]))
		return
	}
	b.file.add(path[0], value{kind: unstable.Table, line: line, table: b.current})
}

// assign adds a key and its value to t. It reads a.b = c as a = {b = c}.
func (b *builder) assign(t *table, n *unstable.Node) {
	path, line := b.key(n)
	for _, name := range path[:len(path)-1] {
		inner := &table{report: b.report, line: line, dotted: true}
		t.add(name, value{kind: unstable.Table, line: line, table: inner})
		t = inner
	}
	t.add(path[len(path)-1], b.value(n.Value(), line))
}

func (b *builder) key(n *unstable.Node) (path []string, line int) {
	for parts := n.Key(); parts.Next(); {
		path, line = append(path, string(parts.Node().Data)), b.lineOf(parts.Node().Raw.Offset)
	}
	return path, line
}

func (b *builder) value(n *unstable.Node, line int) value {
	if n.Raw.Length > 0 {
		line = b.lineOf(n.Raw.Offset)
	}
	v := value{kind: n.Kind, line: line}
	switch n.Kind {
	case unstable.Array:
		for items := n.Children(); items.Next(); {
			v.items = append(v.items, b.value(items.Node(), line))
		}
	case unstable.InlineTable:
		v.kind, v.table = unstable.Table, &table{report: b.report, line: line}
		for pairs := n.Children(); pairs.Next(); {
			b.assign(v.table, pairs.Node())
		}
	default:
		v.text = strings.TrimFunc(string(n.Data), invisible)
	}
	return v
}

// lineOf returns the line of an offset that the parser gave.
func (b *builder) lineOf(offset uint32) int { return b.mended.at(b.base + int(offset)) }

// skip reports a statement that is not TOML, and moves on to the next one.
func (b *builder) skip(failure *unstable.ParserError) {
	first := b.done + 1
	for first < b.mended.count() && b.mended.line(first) == "" {
		first++
	}
	opening := b.mended.line(first)
	last := max(first, b.lineOf(b.parser.Range(failure.Highlight).Offset))
	overran := last > first && b.startsStatement(last)
	if overran {
		last--
	}

	blame := func(line int, remedy string) { b.fail(line, "cannot read "+quote(b.written.line(line)), remedy) }
	switch {
	case strings.HasPrefix(opening, "["):
		blame(first, "write a header alone on its line, like [limits] or [[interface]]")
		b.current = &table{report: b.report} // its keys go nowhere
	case strings.Contains(opening, `"""`) || strings.Contains(opening, "'''"):
		blame(first, "put one quote on each side of the value")
	case overran || strings.HasSuffix(failure.Message, "incomplete"):
		blame(first, "close a list with ] and a table with }")
	default:
		blame(last, syntaxRemedy(failure.Message, b.mended.line(last)))
	}

	b.current.damaged, b.done = true, last
	if _, value, _ := strings.Cut(opening, "="); strings.ContainsAny(value, "[{") { // it may go on
		for b.done < b.mended.count() && !b.startsStatement(b.done+1) {
			b.done++
		}
	}
}

var headerOrKey = regexp.MustCompile(`^(\[|[\w.-]+ *=)`)

func (b *builder) startsStatement(line int) bool { return headerOrKey.MatchString(b.mended.line(line)) }

// syntaxRemedy turns the parser's complaint about a line into advice.
func syntaxRemedy(complaint, line string) string {
	about := func(words string) bool { return strings.Contains(complaint, words) }
	switch {
	case strings.IndexAny(line, ";/!") == 0:
		return "begin a comment with #"
	case strings.HasPrefix(line, "```"):
		return "remove the Markdown fence"
	case !utf8.ValidString(line):
		return "save the file as UTF-8"
	case about("new lines") || about("unterminated"):
		return "close the string with the straight quote that opens it"
	case about("escape"):
		return "remove the backslash"
	case about("control"):
		return "remove the control character"
	case about("expected ','") || about("expected value but") || about("comma"):
		return "put one comma between items"
	case about("expected newline"):
		return `give one key and one value a line, with a list in brackets: ["a", "b"]`
	}
	return "write key = value"
}
