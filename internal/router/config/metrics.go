package config

import (
	"fmt"
	"net/netip"
	"strings"

	"ramify/pim"
)

// Metrics says where metrics and health checks are served.
type Metrics struct {
	Address netip.Addr // zero for nowhere
	Port    uint16

	Channels []pim.Join // those that have series of their own
}

// Listen returns the address with the port.
func (m Metrics) Listen() netip.AddrPort { return netip.AddrPortFrom(m.Address, m.Port) }

// maxChannels bounds the series of a scrape.
const maxChannels = 1000

func readMetrics(t *table) Metrics {
	listen := get(t, "listen", listenAddress)
	m := Metrics{listen.Addr(), listen.Port(), get(t, "channels", listOf(join))}
	if len(m.Channels) > maxChannels {
		t.fail(t.lineOf("channels"), fmt.Sprintf("channels: %d are listed, and the limit is %d", len(m.Channels), maxChannels), "list fewer, and read /v1/rates for the rest")
	} else if len(m.Channels) > 0 && !t.has("listen") {
		t.warn(t.lineOf("channels"), "channels has no effect without listen", `add listen = "127.0.0.1:9760"`)
	}
	return m
}

// listenAddress parses an address and port. It looks up no name but localhost,
// so that a start never waits for DNS.
func listenAddress(v value) (netip.AddrPort, []fault) {
	text := v.text
	if port, ok := strings.CutPrefix(text, "localhost:"); ok {
		text = "127.0.0.1:" + port
	} else if strings.HasPrefix(text, ":") {
		text = "[::]" + text
	}
	a, err := netip.ParseAddrPort(text)
	if err != nil || a.Port() == 0 || a.Addr().IsMulticast() {
		return netip.AddrPort{}, v.wrong("is not an address and port to listen on", `write it like "127.0.0.1:9760" or "[::1]:9760"`)
	}
	return a, nil
}
