package config

import (
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"
)

// checkPrinted checks that both of a configuration's texts are strict TOML that loads to it again.
func checkPrinted(t *testing.T, c *Config) {
	t.Helper()
	for _, withDefaults := range []bool{false, true} {
		text := c.Text(withDefaults)
		again, err := Parse("printed", []byte(text))
		if err == nil {
			err = toml.Unmarshal([]byte(text), new(map[string]any))
		}
		if err != nil || len(again.Warnings) > len(c.Warnings) {
			t.Fatalf("%v, or more warnings, in\n%s", err, text)
		}
		for _, change := range Diff(c, again) {
			if !withDefaults || change.Action == Modify && change.Old != "" {
				t.Fatalf("%+v in\n%s", change, text)
			}
		}
		if !withDefaults && !reflect.DeepEqual(c.PIM, again.PIM) {
			t.Fatalf("got %+v, want %+v", again.PIM, c.PIM)
		}
	}
}

func TestAPrintedConfigurationLoadsToTheSameState(t *testing.T) {
	checkPrinted(t, mustParse(t, contents(t, referenceFile)))
	checkPrinted(t, mustParse(t, `
[[interface]]
name = 'ab\c'
proxy = true
[[range]]
groups = ["239.1.0.0/16", "239.2.0.0/16"]
mode = "proxy"
[[msdp_peer]]
address = "192.0.2.1"
local = "192.0.2.2"
password = "\u0007 \" “é” #"
[dense]
prune_holdtime = 70
[preference]
186 = 7`))
}

func TestThePrintedDefaultsAreThoseOfTheReference(t *testing.T) {
	reference := contents(t, referenceFile)
	noDefaults := regexp.MustCompile(`(?m)^(\w+ = .*# example.*|(ring_size|bfd|99) = .*)\n`).ReplaceAllString(reference, "")
	noDefaults = strings.Replace(noDefaults, "offload_flows", "offload = true\noffload_flows", 1)
	least := regexp.MustCompile(`(?m)^(\[.*|(name|groups|group|mode|rp|address|members|local|from|to) = ["[].*|offload = .*)$`).FindAllString(noDefaults, -1)
	printed := mustParse(t, mustParse(t, strings.Join(least, "\n")).Text(true))
	want := mustParse(t, noDefaults)
	for _, change := range Diff(want, printed) {
		if change.Action == Modify && change.Old != "" {
			t.Errorf("%+v", change)
		}
	}
	if !reflect.DeepEqual(want.PIM.Discovery, printed.PIM.Discovery) || len(least) > 60 {
		t.Errorf("from %d lines: got %+v, want %+v", len(least), printed.PIM.Discovery, want.PIM.Discovery)
	}
}
