package config

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"ramify/mfib"
	"ramify/pim"
)

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Add("a = \"\"\"x\\\n # y\"\"\"\" # z\n'b'.c = {d = '''#''''', e = \"\\\"#\"}")
	f.Add(`a = """x"""" # "y`)
	f.Add(`e = [{f .g = 1, h."i" = [2], 'j' . k = {l.'m' = 3}}]`)
	for _, text := range otherSpellings() {
		f.Add(text)
	}
	for _, file := range wrongFiles {
		if len(file.text) < len(sample) {
			f.Add(file.text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		checkMeaningKept(t, text)
		c, err := Parse("f", []byte(text))
		problems, _ := errors.AsType[Problems](err)
		if (c == nil) != (len(problems) > 0) {
			t.Fatalf("configuration %v with error %v", c, err)
		}
		if c != nil {
			problems = c.Warnings
			checkUsable(t, c)
			checkPrinted(t, c)
		}
		line, last := 1, 1+strings.Count(text, "\n")+strings.Count(text, "\r")
		for _, p := range problems {
			unsafe := strings.ContainsFunc(p.String(), func(c rune) bool { return !unicode.IsPrint(c) }) || !utf8.ValidString(p.String())
			if unsafe || p.Line < line || p.Line > last || p.Cause == "" || p.Remedy == "" {
				t.Fatalf("after line %d of %d: %q", line, last, p)
			}
			line = p.Line
		}
	})
}

// checkUsable checks what the engine and the forwarding table rely on.
func checkUsable(t *testing.T, c *Config) {
	t.Helper()
	if names := c.PIM.Names(); len(names) > mfib.MaxIfaces || slices.Contains(names, "") {
		t.Fatalf("interfaces %q", names)
	}
	for _, r := range c.PIM.Ranges {
		rpBits := r.Groups.Addr().BitLen()
		if r.Mode == pim.SSM || r.Mode == pim.Dense {
			rpBits = 0
		}
		if !r.Groups.Addr().IsMulticast() || r.RP.BitLen() != rpBits || r.Mode == "" {
			t.Fatalf("range %v", r)
		}
	}
	if len(c.PIM.Routes) == 0 {
		return
	}
	table, err := mfib.New(len(c.PIM.Routes))
	if err != nil {
		t.Fatal(err)
	}
	defer table.Close()
	for i, r := range c.PIM.Routes {
		if err := table.Set(r.Key, mfib.Route{}); err != nil || table.Len() != i+1 {
			t.Fatalf("route %v: error %v, %d routes", r, err, table.Len())
		}
	}
}

// checkMeaningKept checks that the normalizer never changes what valid TOML means.
func checkMeaningKept(t *testing.T, text string) {
	t.Helper()
	meaning := func(text []byte) (string, error) {
		var document map[string]any
		if err := toml.Unmarshal(text, &document); err != nil {
			return "", err
		}
		canonical, err := toml.Marshal(document)
		return string(canonical), err
	}
	want, err := meaning([]byte(text))
	if err != nil {
		return
	}
	var r report
	got, err := meaning(normalize([]byte(text), &r))
	if err = errors.Join(err, r.err()); err != nil || got != want {
		t.Fatalf("got %q and %v, want %q", got, err, want)
	}
}
