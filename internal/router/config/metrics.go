package config

import (
	"net/netip"
	"strings"
)

// Metrics says where metrics and health checks are served.
type Metrics struct {
	Address netip.Addr // zero for nowhere
	Port    uint16
}

// Listen returns the address with the port.
func (m Metrics) Listen() netip.AddrPort { return netip.AddrPortFrom(m.Address, m.Port) }

func readMetrics(t *table) Metrics {
	listen := get(t, "listen", listenAddress)
	return Metrics{listen.Addr(), listen.Port()}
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
