package config

import (
	"errors"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func TestTablesAndValuesAreCountedBeforeTheyAreRead(t *testing.T) {
	const tables, values = 10, 20
	for _, c := range []struct {
		start, each string
		most        int
		limit       string
	}{
		{"", " [[route]]\n", tables, "10 tables"},
		{"a = ", "{", tables, "10 tables"},
		{"", "a.", tables, "10 tables"},
		{"a = [", ",", values - 2, "20 values"},
		{"a = ", "[", values - 1, "20 values"},
		{`a = "{.,=[" '{.,=['`, "=", values - 1, "20 values"},
	} {
		var r report
		text := c.start + strings.Repeat(c.each, c.most)
		if !checkCounts(linesOf([]byte(text)), tables, values, &r) {
			t.Errorf("%d of %q: %v", c.most, c.each, r.err())
		}
		if checkCounts(linesOf([]byte(text+c.each)), tables, values, &r) || !strings.Contains(r.err().Error(), c.limit) {
			t.Errorf("one more %q: %v", c.each, r.err())
		}
	}
}

func TestAFileWithTooManyTablesGetsOneError(t *testing.T) {
	_, err := Parse("f", []byte("x = unquoted\ninterface = ["+strings.Repeat("{", maxTables+1)))
	if want := "f:2: the file passes the limit of 500000 tables here; check"; err == nil || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("got %.200v, want %s", err, want)
	}
}

// Each key of each table in turn gets a value that would steer a terminal, raw
// and in TOML's escapes; so do the keys, the tables and the file's name.
func TestNoProblemRepeatsAControlCharacter(t *testing.T) {
	const raw, escaped = "x\x1b[2J\u009b\u202e\x7f\xff!", `x\u001b[2J\u009b\u202e\nforged\r!`
	var texts []string
	for _, evil := range []string{raw, `"` + raw + `"`, `"` + escaped + `"`, `"192.0.2.1` + escaped + `"`, `"fe80::1%` + escaped + `"`, `"239.1.1.1 from ` + escaped + `"`} {
		texts = append(texts, "["+evil+"]", "[a."+evil+"]", evil+" = 1")
		for _, table := range schema() {
			texts = append(texts, table.header+"\n"+evil+" = 1")
			for _, key := range table.known {
				texts = append(texts, table.header+"\n"+key+" = "+evil)
			}
		}
	}
	for _, text := range texts {
		_, err := Parse(raw, []byte(text))
		problems, _ := errors.AsType[Problems](err)
		if len(problems) == 0 {
			t.Errorf("%q is accepted", text)
		}
		for _, p := range problems {
			if line := p.String(); !utf8.ValidString(line) || strings.ContainsFunc(line, func(c rune) bool { return !unicode.IsPrint(c) }) {
				t.Errorf("%q gets %q", text, line)
			}
		}
	}
}
