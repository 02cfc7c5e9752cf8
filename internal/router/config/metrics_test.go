package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestMetricsListenOnAnAddressAndPort(t *testing.T) {
	for text, want := range map[string]string{
		"127.0.0.1:9760": "127.0.0.1:9760", "localhost:1": "127.0.0.1:1", ":9760": "[::]:9760", "[::1]:80": "[::1]:80",
		"9760": "", "127.0.0.1": "", "127.0.0.1:0": "", "router:9760": "", "239.1.1.1:80": "", ":65536": "", "": "",
	} {
		c, err := Parse("f", fmt.Appendf(nil, "[metrics]\nlisten = %q\n", text))
		switch {
		case want == "" && (err == nil || !strings.HasPrefix(err.Error(), "f:2: ")):
			t.Errorf("%q gives the error %v", text, err)
		case want != "" && (err != nil || c.Metrics.Listen().String() != want):
			t.Errorf("%q is not %s: %v", text, want, err)
		}
	}
}

func TestTheChannelsOfMetricsAreBounded(t *testing.T) {
	for n, refused := range map[int]bool{maxChannels: false, maxChannels + 1: true} {
		text := []byte("[metrics]\nlisten = ':1'\nchannels = [")
		for i := range n {
			text = fmt.Appendf(text, "'ff05::%x',", 1+i)
		}
		_, err := Parse("f", append(text, ']'))
		if (err != nil) != refused {
			t.Errorf("%d channels: %v", n, err)
		}
	}
}
