package config

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2/unstable"
)

// A value is what a key is set to. Parsers go by its text and not its TOML
// type, so "5" is as good a number as 5.
type value struct {
	kind  unstable.Kind
	line  int
	text  string  // of a scalar, without quotes or the spaces around it
	items []value // of an Array
	table *table  // of a Table
}

// String describes v for a message.
func (v value) String() string {
	switch v.kind {
	case unstable.Array:
		return "a list"
	case unstable.Table:
		return "a table"
	default:
		return quote(v.text)
	}
}

// list returns the items of v. A lone value is a list of one.
func (v value) list() []value {
	if v.kind == unstable.Array {
		return v.items
	}
	return []value{v}
}

// A parser converts a value, or says what is wrong with it.
type parser[T any] func(value) (T, []fault)

// A fault is a Problem that has yet to learn its key and file.
type fault struct {
	line          int
	cause, remedy string
}

// wrong returns a fault whose cause is v followed by the predicate.
func (v value) wrong(predicate, remedy string) []fault {
	return []fault{{v.line, v.String() + " " + predicate, remedy}}
}

func boolean(v value) (bool, []fault) {
	switch strings.ToLower(v.text) {
	case "true":
		return true, nil
	case "false":
		return false, nil
	}
	return false, v.wrong("is neither true nor false", "write one of those, without quotes")
}

// keyword parses one of the words, in any case.
func keyword[T ~string](words ...T) parser[T] {
	return func(v value) (T, []fault) {
		word := T(strings.ToLower(v.text))
		if slices.Contains(words, word) {
			return word, nil
		}
		known := make([]string, len(words))
		for i, w := range words {
			known[i] = string(w)
		}
		return "", v.wrong("is not supported", suggest(string(word), known))
	}
}

// integer parses a whole number from least to most.
func integer[T int | uint32](least, most T) parser[T] {
	return func(v value) (T, []fault) {
		base := 10 // lest "010" be eight
		if v.kind == unstable.Integer {
			base = 0
		}
		n, err := strconv.ParseInt(strings.ReplaceAll(v.text, "_", ""), base, 64)
		if err == nil && int64(least) <= n && n <= int64(most) {
			return T(n), nil
		}
		remedy := fmt.Sprintf("use a whole number from %d to %d", least, most)
		if err == nil || v.kind == unstable.Integer {
			return 0, v.wrong("is out of range", remedy)
		}
		return 0, v.wrong("is not a whole number", remedy)
	}
}

// duration parses a time from least to most, in whole milliseconds, which is
// the finest that any message carries. A bare number is seconds.
func duration(least, most time.Duration) parser[time.Duration] {
	return func(v value) (time.Duration, []fault) {
		text := plainDuration.Replace(strings.ToLower(v.text))
		if _, err := strconv.ParseFloat(text, 64); err == nil {
			text += "s"
		}
		d, err := time.ParseDuration(text)
		switch {
		case err != nil:
			return 0, v.wrong("is not a duration", `write one like "30s" or "250ms"`)
		case d < least || d > most:
			return 0, v.wrong("is out of range", fmt.Sprintf("use %s to %s", spell(least), spell(most)))
		case d%time.Millisecond != 0:
			return 0, v.wrong("is finer than a millisecond", "write "+spell(d.Round(time.Millisecond)))
		}
		return d, nil
	}
}

// plainDuration drops the marks between digits, and the space before a unit.
var plainDuration = strings.NewReplacer("_", "", " h", "h", " m", "m", " s", "s")

// spell writes a duration as the file would.
func spell(d time.Duration) string {
	if d < time.Second {
		return quote(d.String())
	}
	return quote(strconv.FormatFloat(float64(d.Milliseconds())/1000, 'f', -1, 64) + "s")
}

// listOf parses a list without repeats.
func listOf[T comparable](parse parser[T]) parser[[]T] {
	return func(list value) (items []T, faults []fault) {
		seen := map[T]bool{}
		for _, v := range list.list() {
			item, wrong := parse(v)
			switch {
			case strings.HasPrefix(v.text, "["):
				wrong = v.wrong("is a list in quotes", "quote each item, and not the brackets")
			case strings.Contains(v.text, ","):
				wrong = v.wrong("is several items in one string", `write a list, like ["a", "b"]`)
			case wrong == nil && seen[item]:
				wrong = v.wrong("is in the list twice", "keep one")
			case wrong == nil:
				items, seen[item] = append(items, item), true
			}
			faults = append(faults, wrong...)
		}
		return items, faults
	}
}

// pointerTo lets a caller tell a value of zero from no value.
func pointerTo[T any](parse parser[T]) parser[*T] {
	return func(v value) (*T, []fault) {
		parsed, faults := parse(v)
		return &parsed, faults
	}
}
