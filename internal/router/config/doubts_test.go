package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestValuesThatNobodyMeansDrawAWarning(t *testing.T) {
	const ranged = "\n[[range]]\nmode = 'dense'\ngroups = "
	for text, want := range map[string]string{
		"static_joins = '232.1.1.1'":                            `f:3: static_joins: 232.1.1.1 is source-specific`,
		"static_joins = 'ff3e::8000:1'":                         `f:3: static_joins: ff3e::8000:1 is source-specific`,
		"static_joins = '232.1.1.1'" + ranged + "'232.0.0.0/8'": "",
		"static_joins = '232.1.1.1 from 192.0.2.1'":             "",
		"last_member_interval = 1000":                           `f:3: last_member_interval: "1000s" is very long`,
		"hello_interval = '250m'":                               `f:3: hello_interval: "15000s" is very long`,
		"bfd = 50":                                              `f:3: bfd: "50s" is very long`,
		"boundary = ['239.1.1.1',\n'239.0.0.0']":                `f:4: boundary: "239.0.0.0" is one group; write "239.0.0.0/8"`,
		ranged + "'ff05::'":                                     `f:6: groups: "ff05::" is one group; write "ff05::/16"`,
		ranged + "'239.0.0.0/32'":                               "",
		ranged + "'239.1.1.0'":                                  "",
	} {
		c, err := Parse("f", []byte("[[interface]]\nname = 'e'\n"+text))
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(c.Warnings); (len(c.Warnings) == 0) != (want == "") || !strings.Contains(got, want) {
			t.Errorf("%s:\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestSuggestionsPointTheRightWay(t *testing.T) {
	for text, want := range map[string]string{
		"[[range]]\ngroups = '239.0.0.0/8'\nmode = 'asm'":               `did you mean "sparse"?`,
		"[[range]]\ngroups = '239.0.0.0/8'\nmode = 'dm'":                `did you mean "dense"?`,
		"[[rp]]\naddress = '192.0.2.1'\ngroups = '239.0.0.0/8'":         "a static RP is a [[range]]",
		"[[mroute]]\ngroup = '239.1.1.1'":                               `did you mean "route"?`,
		"[[range]]\nmode = 'ssm'\ngroups = ['232.0.0.0/8', '10.0.0.0']": `"10.0.0.0" is not multicast`,
	} {
		if _, err := Parse("f", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestAListOfGroupsIsATableForEach(t *testing.T) {
	const a, b, route = "'239.1.0.0/16'\n", "'239.2.0.0/16'\n", "[[route]]\nfrom = 'a'\nto = 'b'\ngroup = "
	for _, table := range []string{"[[range]]\nmode = 'sparse'\nrp = '192.0.2.1'\nvrf = 'red'\ngroups = ", route} {
		apart, together := mustParse(t, table+a+table+b), mustParse(t, table+"["+a+","+b+"]")
		apart.Warnings, together.Warnings = nil, nil
		if checkSame(t, apart, together); len(Diff(apart, together)) > 0 {
			t.Errorf("they differ by %v", Diff(apart, together))
		}
	}
}
