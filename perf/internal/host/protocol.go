package host

import (
	"fmt"
	"strings"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
)

// A Protocol is a way to subscribe: None, PIM, or a version of IGMP or MLD.
type Protocol uint8

// The protocols. Those of hosts have the values of their gmp.Version.
const (
	None   Protocol = 0
	Oldest          = Protocol(gmp.V1) // IGMPv1
	Older           = Protocol(gmp.V2) // IGMPv2 or MLDv1
	Newest          = Protocol(gmp.V3) // IGMPv3 or MLDv2
	PIM             = Newest + 1
)

// Name returns the protocol's name in a family.
func (p Protocol) Name(f inet.Family) string {
	switch p {
	case None:
		return "none"
	case PIM:
		return "PIM"
	default:
		return gmp.Version(p).Name(f)
	}
}

// ParseProtocol reads a name. An empty one means the newest IGMP or MLD.
func ParseProtocol(text string, f inet.Family, withSources bool) (Protocol, error) {
	var choices []string
	for _, p := range []Protocol{Newest, Older, Oldest, PIM, None} {
		switch {
		case p == Oldest && f == inet.IPv6:
		case text != "" && !strings.EqualFold(text, p.Name(f)):
			choices = append(choices, strings.ToLower(p.Name(f)))
		case withSources && (p == Older || p == Oldest):
			return 0, fmt.Errorf("%s cannot name sources; use %s or pim", p.Name(f), strings.ToLower(Newest.Name(f)))
		default:
			return p, nil
		}
	}
	return 0, fmt.Errorf("%q is no way to join %v groups; choose from %s", text, f, strings.Join(choices, ", "))
}
