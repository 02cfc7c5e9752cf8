package show

import (
	"net/netip"
	"strings"
	"testing"

	"ramify/internal/router/api"
	"ramify/internal/table"
	"ramify/pim/status"
)

func TestRatesHaveThreeDigits(t *testing.T) {
	for n, want := range map[float64]string{0: "0", 0.054: "0.05", 99.96: "100", 999.4: "999", 999.6: "1k", 14_880_952: "14.9M", 1e11: "100G"} {
		if got := SI(n); got != want {
			t.Errorf("%v is %s, not %s", n, got, want)
		}
	}
}

func TestInterfacesWithLongAddressesFitEightyColumns(t *testing.T) {
	self := netip.MustParseAddr("fe80::3c22:c2ff:fe3e:b2a4")
	link := &status.Link{Address: self, DR: self, Querier: self}
	const want = `INTERFACE  STATE  XDP     QUEUES  MTU
eth1       up     native  1       1500

INTERFACE  ADDRESS                    NEIGHBORS  ROLE
eth1       fe80::3c22:c2ff:fe3e:b2a4  0          dr,querier
`
	var got strings.Builder
	err := Interfaces(table.Terminal{Writer: &got, Columns: 80}, []api.Interface{{Name: "eth1", State: api.Up, XDP: "native", Queues: 1, MTU: 1500, IPv6: link}})
	if err != nil || got.String() != want {
		t.Errorf("it prints (error: %v):\n%s", err, &got)
	}
}
