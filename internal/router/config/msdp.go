package config

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"ramify/pim"
	"ramify/pim/settings"
)

func readMSDP(file *table) pim.MSDPOptions {
	t := file.table("msdp")
	m := pim.MSDPOptions{
		Originator:   get(t, "originator", unicast4),
		KeepAlive:    get(t, "keepalive", duration(time.Second, maxPeriod)),
		HoldTime:     get(t, "holdtime", duration(3*time.Second, maxPeriod)),
		ConnectRetry: get(t, "connect_retry", duration(time.Second, maxPeriod)),
	}
	if all := m.WithDefaults(); all.KeepAlive >= all.HoldTime && t.sound("keepalive", "holdtime") {
		t.fail(t.lineOf("keepalive", "holdtime"), fmt.Sprintf("keepalive (%s) is not below holdtime (%s)", spell(all.KeepAlive), spell(all.HoldTime)),
			"set a shorter keepalive or a longer holdtime, and the same on the peers")
	}
	addresses := firstUse[inVRF[netip.Addr]]{}
	for _, t := range file.tables("msdp_peer") {
		p := settings.MSDPPeer{
			Address: need(t, "address", unicast4), Local: need(t, "local", unicast4),
			Password: string(get(t, "password", password)), MeshGroup: get(t, "mesh_group", interfaceName),
			DefaultFor: get(t, "default_for", listOf(only4(sources))),
			In:         get(t, "sa_in", listOf(saRule)), Out: get(t, "sa_out", listOf(saRule)),
			Limit: get(t, "sa_limit", integer(1, 10_000_000)),
		}
		data := get(t, "send_data", pointerTo(boolean))
		p.NoData = data != nil && !*data
		m.Peers = append(m.Peers, p)
		key := readVRF(t, p.Address)
		if !t.sound("address", "local") {
			continue
		}
		if first, repeated := addresses.repeats(key, t.lineOf("address")); repeated {
			t.fail(t.lineOf("address"), fmt.Sprintf("the peer %s is already on line %d", p.Address, first), "remove one of the two")
		} else if p.Address == p.Local {
			t.fail(t.lineOf("local"), "local is the peer's own address", "give the address of this router that the peer has configured")
		}
	}
	return m
}

func unicast4(v value) (netip.Addr, []fault) {
	a, faults := unicast(v)
	if faults == nil && !a.Is4() {
		return a, notIPv4(v)
	}
	return a, faults
}

func only4(parse parser[netip.Prefix]) parser[netip.Prefix] {
	return func(v value) (netip.Prefix, []fault) {
		p, faults := parse(v)
		if faults == nil && !p.Addr().Is4() {
			return p, notIPv4(v)
		}
		return p, faults
	}
}

func notIPv4(v value) []fault {
	return v.wrong("is IPv6, which MSDP lacks", "there, use [[anycast_rp]] or embedded RPs")
}

// A secret is a value that no message shows.
type secret string

func password(v value) (secret, []fault) {
	const longest = 80 // TCP_MD5SIG_MAXKEYLEN
	if v.text == "" || len(v.text) > longest {
		return "", []fault{{v.line, fmt.Sprintf("it does not have 1 to %d bytes", longest), "write the peer's password in quotes, or remove the key"}}
	}
	return secret(v.text), nil
}

// saRule parses "permit GROUPS" or "deny GROUPS", and then perhaps "from SOURCES".
func saRule(v value) (r settings.SARule, faults []fault) {
	words := strings.Fields(strings.ToLower(v.text))
	if len(words) != 2 && (len(words) != 4 || words[2] != "from") || words[0] != "permit" && words[0] != "deny" {
		return r, v.wrong("is not a rule", `write one like "deny 239.0.0.0/8" or "permit 233.252.0.0/24 from 192.0.2.0/24"`)
	}
	word := func(i int) value { return value{kind: v.kind, line: v.line, text: words[i]} }
	r.Permit = words[0] == "permit"
	if r.Groups, faults = only4(groups)(word(1)); faults == nil && len(words) == 4 {
		r.Sources, faults = only4(sources)(word(3))
	}
	return r, faults
}

func readMtrace(t *table) pim.MtraceOptions {
	answer := get(t, "answer", pointerTo(boolean))
	return pim.MtraceOptions{Off: answer != nil && !*answer, Rate: get(t, "rate", integer(1, 1000))}
}
