package config

import (
	"testing"

	"ramify/pim"
)

func TestSSBidirKeys(t *testing.T) {
	got := mustParse(t, "[ssbidir]\nhello_option = 65535\nsources_per_interface = 9").PIM.SSBidir
	if want := (pim.SSBidirOptions{HelloOption: 65535, SourcesPerInterface: 9}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	for line, want := range map[string]string{
		"hello_option = 0":          `2: hello_option: "0" is out of range`,
		"hello_option = 65536":      `2: hello_option: "65536" is out of range`,
		"hello_option = 22":         `2: hello_option: "22" is the number of another Hello option; use the one`,
		"sources_per_interface = 0": `2: sources_per_interface: "0" is out of range`,
	} {
		checkLines(t, problemsOf("[ssbidir]\n"+line), want)
	}
}
