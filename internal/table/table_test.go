package table

import (
	"strings"
	"testing"
)

func TestATableFoldsOnlyInANarrowTerminal(t *testing.T) {
	for columns, want := range map[int]string{
		0:  "SOURCE       GROUP      OUT\n2001:db8::1  ff05::1:1  a\n\na note of some length that goes on\n",
		27: "SOURCE       GROUP      OUT\n2001:db8::1  ff05::1:1  a\n\na note of some length that\n    goes on\n",
		21: "SOURCE\n    GROUP      OUT\n2001:db8::1\n    ff05::1:1  a\n\na note of some length\n    that goes on\n",
	} {
		var text strings.Builder
		table := New(Terminal{&text, columns}, "SOURCE", "GROUP", "OUT")
		table.Row("2001:db8::1", "ff05::1:1", "a")
		if err := table.Close("a note of some length that goes on"); err != nil || text.String() != want {
			t.Errorf("in %d columns (%v):\n%s", columns, err, &text)
		}
	}
}

func TestANarrowTerminalLosesEmptyColumnsFirst(t *testing.T) {
	for columns, want := range map[int]string{
		17: "NAME  IDLE  VALUE\na     -     1\nb     -     -\n",
		16: "NAME  VALUE\na     1\nb     -\n",
	} {
		var got strings.Builder
		table := New(Terminal{&got, columns}, "NAME", "IDLE", "VALUE")
		table.Row("a", "", "1")
		table.Row("b", "", "")
		if err := table.Close(); err != nil || got.String() != want {
			t.Errorf("in %d columns it is (error: %v):\n%s", columns, err, &got)
		}
	}
}
