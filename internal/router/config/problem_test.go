package config

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

// Beginnings of tables. The first takes two lines, and the others three.
const (
	eth0  = "[[interface]]\nname = 'eth0'\n"
	bidir = "[[range]]\nmode = 'bidir'\ngroups = '239.0.0.0/8'\n"
	anyRP = "[[range]]\nmode = 'bidir'\nrp = '192.0.2.1'\n"
	route = "[[route]]\ngroup = '239.1.1.1'\nfrom = 'eth0'\n"
)

// wrongFiles has, for each text, the start of each line of its error.
var wrongFiles = []struct{ text, want string }{
	// Encoding and syntax
	{eth0 + "\x00", `3: the file has a zero byte, so it is not text; check`},
	{"\xff\xfe\x00\x00#\x00\x00\x00", `1: the file has a zero byte`},
	{"[[interface]]\nname = 'caf\xe9'", `2: cannot read "name = 'caf\xe9'"; save the file as UTF-8`},
	{"[[interface]]\nname = “eth0”", `2: the quotes are curly; write "eth0", with straight ones`},
	{route + "to = [‘a’, „b“]", "4: the quotes are curly; write \"a\"\n4: the quotes are curly; write \"b\""},
	{"[[interface]]\nname = \"eth0”", `2: cannot read "name = \"eth0”"; close the string with the straight quote`},
	{bidir + "rp = 192.0.2.1 # x", `4: a value lacks its quotes; write "192.0.2.1"`},
	{bidir + "rp = ff02::1", "4: a value lacks its quotes; write \"ff02::1\"\n4: rp: \"ff02::1\" is multicast"},
	{eth0 + "hello_interval = 30 s ", `3: a value lacks its quotes; write "30 s"`},
	{route + "to = [\n 'a',\n b,\n]", `6: a value lacks its quotes; write "b"`},
	{route + "to = 'a', 'b'", `4: cannot read "to = 'a', 'b'"; give one key and one value a line, with a list in brackets`},
	{route + "to = ['a' 'b',\n 'c',\n]", `4: cannot read "to = ['a' 'b',"; put one comma between items`},
	{route + "to = [\n'a',\n,\n'c']", `6: cannot read ","; put one comma`},
	{route + "to = ['a'\n\n", `4: cannot read "to = ['a'"; close a list with ]`},
	{route + "to = ['a',\n\n" + eth0 + "x = 1", "4: cannot read \"to = ['a',\"; close a list\n8: unknown key \"x\""},
	{route + "to = ['a'\nsource = 'x'", "4: cannot read \"to = ['a'\"; close a list\n5: source: \"x\" is not an IP address"},
	{"[[interface]]\nname = '''eth0'\n\npassive = true", `2: cannot read "name = '''eth0'"; put one quote on each side`},
	{"[[interface]]\nname = \"a\\qb\"", `2: cannot read "name = \"a\\qb\""; remove the backslash`},
	{"[[interface]]\nname = 'a\x1b[2J'", `2: cannot read "name = 'a\x1b[2J'"; remove the control character`},
	{"[[interface]]\nname: eth0\n\npassive =", "2: cannot read \"name: eth0\"; write key = value\n4: cannot read \"passive =\"; write key = value"},
	{"```toml", "1: cannot read \"```toml\"; remove the Markdown fence"},
	{"; note\n// note", "1: cannot read \"; note\"; begin a comment with #\n2: cannot read \"// note\"; begin a comment"},
	{"[limits]\n[[interface]\nname = 'a'", `2: cannot read "[[interface]"; write a header alone on its line`},
	{"[interface.eth0]\npassive = true", `1: the table name "interface.eth0" has a dot; end it before the dot, and give the rest as a key, such as name = "eth0"`},

	// Tables and keys
	{"[[interfaces]]\nname = 'a'", `1: unknown table "interfaces"; did you mean "interface"?`},
	{"\n[dvmrp]", `2: unknown table "dvmrp"; use "dataplane", "limits", `},
	{"name = 'a'", `1: the key "name" is outside any table; put it below a header`},
	{"interface = ['a', 'b']", `1: interface is a table, not a key; write [[interface]] on a line`},
	{"[limits]\n[LIMITS]", `2: [limits] is already on line 1; merge the two`},
	{"[limits]\nroutes = 1\nRoutes = 1", `3: routes is already set on line 2; keep one`},
	{eth0 + "name = 'b'", `3: name is already set on line 2; keep one, or begin another [[interface]] between them`},
	{eth0 + "hello-interval = 1", `3: unknown key "hello-interval" in [[interface]]; did you mean "hello_interval"?`},
	{eth0 + "neighbours = []", `3: unknown key "neighbours" in [[interface]]; did you mean "neighbors"?`},
	{eth0 + "priority = 1", `3: unknown key "priority" in [[interface]]; did you mean "dr_priority"?`},
	{eth0 + `"a\nb\u001b\u202e" = 1`, `3: unknown key "a\nb\x1b\u202e" in [[interface]]; use "name", `},
	{eth0 + strings.Repeat("x", 99) + " = 1", `3: unknown key "` + strings.Repeat("x", 60) + `"... in`},
	{"[[interface]]\nanme = 'a'", `2: unknown key "anme" in [[interface]]; did you mean "name"?`},
	{"\n[[interface]]", `2: [[interface]] has no name; add a line name = ...`},
	{"[[range]]", "1: [[range]] has no groups\n1: [[range]] has no mode"},
	{bidir, `1: [[range]] has no rp`},
	{"[[route]]", "1: [[route]] has no group\n1: [[route]] has no from\n1: [[route]] has no to"},

	// Values
	{eth0 + "passive = yes", `3: passive: "yes" is neither true nor false; write one of those`},
	{eth0 + "passive = [true]", `3: passive: a list is neither`},
	{eth0 + "robustness = 2.5", `3: robustness: "2.5" is not a whole number; use a whole number from 1 to 7`},
	{eth0 + "robustness.a = 1", `3: robustness: a table is not a whole number`},
	{eth0 + "dr_priority = 99999999999999999999", `3: dr_priority: "99999999999999999999" is out of range`},
	{eth0 + "hello_interval = '1 0s'", `3: hello_interval: "1 0s" is not a duration; write one like "30s"`},
	{eth0 + "hello_interval = nan", `3: hello_interval: "nan" is not a duration`},
	{eth0 + "hello_interval = -1", `3: hello_interval: "-1" is out of range; use "10ms" to "18724s"`},
	{eth0 + "hello_interval = 0.0333", `3: hello_interval: "0.0333" is finer than a millisecond; write "33ms"`},

	// [dataplane], [limits] and [preference]
	{"[dataplane]\ncpus = [\n1,\n1,\n-1]", "4: cpus: \"1\" is in the list twice; keep one\n5: cpus: \"-1\" is out of range"},
	{"[dataplane]\npoll = 'bussy'", `2: poll: "bussy" is not supported; did you mean "busy"?`},
	{"[dataplane]\npoll = 1", `2: poll: "1" is not supported; use "adaptive" or "busy"`},
	{"[dataplane]\nring_size = 1000", `2: ring_size: "1000" is not a power of two; use 512 or 1024`},
	{"[limits]\nroutes = 1\n" + repeat(2, numberedRoute), `8: 2 static routes exceed the limit of 1; raise routes in [limits]`},
	{"[preference]\nopsf = 1", `2: unknown key "opsf" in [preference]; did you mean "ospf"?`},
	{"[preference]\n256 = 1", `2: unknown key "256" in [preference]; give the protocol's number, from 0 to 255`},
	{"[preference]\nospf = 1\n188 = 2", `3: protocol 188 is also set by name on line 2; keep one`},

	// [[interface]]
	{eth0 + eth0, `4: interface "eth0" is already on line 2; merge the two`},
	{"[[interface]]\nname = ''", `2: name: "" is not an interface name; give one name as`},
	{"[[interface]]\nname = '..'", `2: name: ".." is not an interface name`},
	{"[[interface]]\nname = 'eth0:1'", `2: name: "eth0:1" has ':', which an interface name cannot; give`},
	{"[[interface]]\nname = \"a\\nb\"", `2: name: "a\nb" has '\n'`},
	{"[[interface]]\nname = ['a']", `2: name: a list is not an interface name`},
	{"[[interface]]\nname = 'eth*'", `2: name: "eth*" is a pattern; name each interface`},
	{"[[interface]]\nname = 'sixteen-letters!'", `2: name: "sixteen-letters!" is longer than the 15 bytes`},
	{repeat(300, "[[interface]]\nname = 'e%[1]d'\n"), `514: "e256" is one more than the limit of 256 interfaces; name fewer`},
	{repeat(255, "[[interface]]\nname = 'e%[1]d'\n") + route + "to = 'b'", `514: "b" is one more than the limit of 256`},
	{eth0 + "neighbors = []", `3: neighbors: a list with no routers is ambiguous; remove the key`},
	{eth0 + "neighbors = ['224.0.0.13']", `3: neighbors: "224.0.0.13" is multicast; give`},
	{eth0 + "neighbors = ['2001:db8::1']", `3: neighbors: "2001:db8::1" would match no router; give its address in fe80::/10`},
	{eth0 + "neighbors = ['fe80::1%eth0']", `3: neighbors: "fe80::1%eth0" has a zone; remove`},
	{eth0 + "neighbors = ['10.0.0.1/24']", `3: neighbors: "10.0.0.1/24" has host bits set`},
	{eth0 + "query_interval = 10", `3: query_response_interval ("10s") is not below query_interval ("10s"); set a shorter`},
	{eth0 + "query_interval = 20\nquery_response_interval = 30", `4: query_response_interval ("30s") is not below`},
	{eth0 + "query_interval = 5\nquery_response_interval = 0", `4: query_response_interval: "0" is out of range`},
	{eth0 + "igmp_version = 2\nquery_response_interval = 25.6", `4: query_response_interval: "25.6s" does not fit an IGMPv2 query; use at most "25.5s"`},
	{eth0 + "mld_version = 1\nlast_member_interval = 66", `4: last_member_interval: "66s" does not fit an MLDv1 query; use at most "65.535s"`},

	// [[range]]
	{anyRP + "groups = '239.1.0.0/8'", `4: groups: "239.1.0.0/8" has host bits set; write "239.0.0.0/8", or "239.1.0.0"`},
	{anyRP + "groups = '239.0.0.0/33'", `4: groups: "239.0.0.0/33" has a wrong prefix length; give`},
	{anyRP + "groups = '10.0.0.0/8'", `4: groups: "10.0.0.0/8" is not multicast; use groups within`},
	{anyRP + "groups = '224.0.0.0/3'", `4: groups: "224.0.0.0/3" is not multicast`},
	{anyRP + "groups = 'fe00::/7'", `4: groups: "fe00::/7" is not multicast`},
	{anyRP + "groups = '224.0.0.0/24'", `4: groups: "224.0.0.0/24" is link-local, so no router forwards it; use`},
	{anyRP + "groups = 'ff12::/16'", `4: groups: "ff12::/16" is link-local`},
	{anyRP + "groups = '::ffff:239.1.1.1'", `4: groups: "::ffff:239.1.1.1" is an IPv4 address in IPv6 form; write "239.1.1.1"`},
	{anyRP + "groups = 'ff05::/16'", `3: rp: 192.0.2.1 is not IPv6, as ff05::/16 is; use an IPv6 address`},
	{anyRP + "groups = '239.1.1.1'\n" + anyRP + "groups = '239.1.1.1/32'", `8: the range 239.1.1.1/32 is already on line 4; keep one`},
	{"[[range]]\ngroups = '232.0.0.0/8'\nmode = 'ssm'\nrp = '192.0.2.1'", `4: a range in mode "ssm" has no RP; remove rp, or choose another mode`},
	{bidir + "rp = '192.0.2.01'", `4: rp: "192.0.2.01" is not an IP address; write four numbers`},
	{bidir + "rp = '192.0.2.1/24'", `4: rp: "192.0.2.1/24" is a prefix; give one address`},
	{bidir + "rp = '239.0.0.1'", `4: rp: "239.0.0.1" is multicast; use a unicast address`},
	{bidir + "rp = '169.254.0.1'", `4: rp: "169.254.0.1" is link-local`},
	{bidir + "rp = 'fe80::1'", `4: rp: "fe80::1" is link-local`},
	{bidir + "rp = '127.0.0.1'", `4: rp: "127.0.0.1" is not routable`},
	{repeat(1030, "[[range]]\nmode = 'bidir'\ngroups = '239.0.%[3]d.%[4]d'\nrp = '10.0.%[3]d.%[4]d'\n"), `4096: 10.0.3.255 is one more than the limit of 1023 RPs; let`},

	// [[route]]
	{route + "to = ['a', 'eth0']", `4: to: "eth0" is also the route's input; remove it`},
	{route + "to = ['a', 'a']", `4: to: "a" is in the list twice`},
	{route + "to = '[a]'", `4: to: "[a]" is a list in quotes; quote each item`},
	{route + "to = 'a,b'", `4: to: "a,b" is several items in one string; write a list`},
	{route + "to = 'a'\nsource = '2001:db8::1'", `5: source: 2001:db8::1 is not IPv4, as 239.1.1.1/32 is`},
	{route + "to = 'a'\n" + route + "to = 'b'", `6: the route (*, 239.1.1.1) is already on line 2; keep one`},
	{route + "to = 'a'\n" + route + "to = 'b'\nsource = '0.0.0.0'", `9: source: "0.0.0.0" is not routable`},
	{"route = [\n{group = '239.1.1.1', from = 'a', to = 'b'},\n{group = '224.0.0.5', from = 'a'},\n]", "3: group: \"224.0.0.5\" is link-local\n3: [[route]] has no to"},

	// Every step has its say, in line order.
	{route + "to = 'eth0'\nx = 1\n[limits]\nroutes\ngroups = 0\n[dataplane]\npoll = busy", "4: to:\n5: unknown key\n7: cannot read\n8: groups:\n10: a value lacks"},
}

func checkLines(t *testing.T, got Problems, want string) {
	t.Helper()
	starts := strings.Split(want, "\n")
	same := len(got) == len(starts)
	for i := 0; same && i < len(got); i++ {
		same = strings.HasPrefix(got[i].String(), "f:"+starts[i])
	}
	if !same {
		t.Errorf("got\n%v\nwant\n%s", got, want)
	}
}

func problemsOf(text string) Problems {
	_, err := Parse("f", []byte(text))
	problems, _ := errors.AsType[Problems](err)
	return problems
}

func TestErrors(t *testing.T) {
	for _, file := range wrongFiles {
		checkLines(t, problemsOf(file.text), file.want)
		checkLines(t, problemsOf(strings.ReplaceAll(file.text, "\n", "\r\n")), file.want)
	}
}

func TestWarnings(t *testing.T) {
	for _, file := range []struct{ text, want string }{
		{"", `1: the file names no interface, so nothing is forwarded; add an [[interface]]`},
		{route + "to = 'a'\n" + eth0, `4: "a" has no [[interface]], so it only forwards static routes; add one`},
		{eth0 + route + "to = 'ETH0'", `6: "ETH0" has no [[interface]], so it only forwards static routes; did you mean "eth0"?`},
		{route + "to = 'a'\n" + eth0 + "igmp_version = 1\nquery_interval = 10\nquery_response_interval = 1", "4: \"a\" has no\n8: IGMPv1 hosts take up to 10 s"},
	} {
		checkLines(t, mustParse(t, file.text).Warnings, file.want)
	}
}

func TestBounds(t *testing.T) {
	for _, b := range []struct{ before, key, below, least, most, above string }{
		{"[dataplane]\n", "cpus", "-1", "0", "1023", "1024"},
		{"[dataplane]\n", "ring_size", "32", "64", "32768", "65536"},
		{"[limits]\n", "routes", "0", "1", "268435456", "268435457"},
		{"[preference]\n", "255", "-1", "0", "2147483646", "2147483647"},
		{eth0, "dr_priority", "-1", "0", "4294967295", "4294967296"},
		{eth0, "hello_interval", "0.009", "0.01", "18724", "18724.001"},
		{eth0, "join_prune_interval", "0.999", "1", "18724", "18724.001"},
		{eth0, "propagation_delay", "0", "0.001", "32.767", "32.768"},
		{eth0, "override_interval", "0", "0.001", "65.535", "65.536"},
		{eth0, "offer_interval", "0", "0.001", "1", "1.001"},
		{eth0, "bfd", "0.009", "0.01", "60", "60.001"},
		{eth0, "igmp_version", "0", "1", "3", "4"},
		{eth0, "mld_version", "0", "1", "2", "3"},
		{eth0, "robustness", "0", "1", "7", "8"},
		{eth0 + "query_response_interval = 0.1\n", "query_interval", "0.999", "1", "31744", "31745"},
		{eth0 + "query_interval = 4000\n", "query_response_interval", "0.099", "0.1", "3174.4", "3174.5"},
		{eth0, "last_member_interval", "0.099", "0.1", "3174.4", "3174.5"},
	} {
		start := b.before + b.key + " = "
		mustParse(t, start+b.least)
		mustParse(t, start+b.most)
		for _, beyond := range []string{b.below, b.above} {
			checkLines(t, problemsOf(start+beyond), fmt.Sprintf("%d: %s: %q is out of range", 1+strings.Count(start, "\n"), b.key, beyond))
		}
	}
}

func TestFloodOfErrorsIsCounted(t *testing.T) {
	got := problemsOf(strings.Repeat("?\n", maxProblems+7))
	checkLines(t, got[maxProblems-1:], "10000: cannot read\n10000: 7 more problems are not listed")
}
