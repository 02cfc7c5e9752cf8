package report

import (
	"encoding/json"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/net/html"

	"ramify/internal/test/labtest"
	"ramify/perf/internal/result"
)

const fixture = "../result/testdata/format1.json"

func load(t *testing.T) *result.Result {
	t.Helper()
	r, err := result.Load(fixture)
	labtest.Check(t, err)
	r.Compare(new(*r))
	r.Skipped = []result.Problem{{Test: "leave", Reason: "IGMPv1 has no leave"}}
	return r
}

func page(t *testing.T, r *result.Result) string {
	t.Helper()
	var b strings.Builder
	labtest.Check(t, HTML(&b, r))
	return b.String()
}

func TestTheTextFitsATerminal(t *testing.T) {
	r := load(t)
	text := Heading(r) + Text(r)
	for line := range strings.Lines(text) {
		if utf8.RuneCountInString(line) > columns+1 {
			t.Errorf("too wide: %s", line)
		}
	}
	for _, want := range []string{"(RFC 3918 4.1)", "(RFC 3918 8.2)", "At 1400 B, 8 copies, Ramify loses to bridge", "leave was skipped", "No slowdown"} {
		if !strings.Contains(text, want) {
			t.Errorf("it lacks %q:\n%s", want, text)
		}
	}
}

// spoil appends to every string in a value.
func spoil(v reflect.Value, text string) {
	switch v.Kind() {
	case reflect.String:
		v.SetString(v.String() + text)
	case reflect.Pointer:
		spoil(v.Elem(), text)
	case reflect.Slice:
		for i := range v.Len() {
			spoil(v.Index(i), text)
		}
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() {
				spoil(value, text)
			}
		}
	default:
	}
}

func TestThePageIsSelfContainedWhateverTheResultSays(t *testing.T) {
	r := load(t)
	spoil(reflect.ValueOf(r), "\x1b[2J\u009b\u202e\" onload=\"x\"></title></text></svg></pre><script>x</script><img src=x>")
	document, err := html.Parse(strings.NewReader(page(t, r)))
	labtest.Check(t, err)
	elements := map[string]int{}
	for n := range document.Descendants() {
		if n.Type == html.ElementNode {
			elements[n.Data]++
		}
		for _, a := range n.Attr {
			if a.Key == "src" || strings.HasPrefix(a.Key, "on") || a.Key == "href" && a.Val[0] != '#' {
				t.Errorf("<%s> has %s=%q", n.Data, a.Key, a.Val)
			}
		}
	}
	if elements["script"]+elements["img"]+elements["link"] > 0 || elements["section"] != 14 || elements["svg"] != 13 {
		t.Errorf("the page has %v", elements)
	}
	if strings.ContainsAny(Heading(r)+Text(r), "\x1b\u009b\u202e") {
		t.Error("the text has an escape sequence")
	}
}

func TestABarIsAsLongAsItsFigure(t *testing.T) {
	c := barChart{Bars: []bar{{Value: 1, Low: 0.5, High: 1.5}, {Value: 3, Low: 3, High: 3.7}}}.draw()
	if short, long := c.Boxes[0], c.Boxes[1]; short.W <= 0 || long.W != 3*short.W || long.X+long.W > c.Width {
		t.Errorf("the bars are %+v", c.Boxes)
	}
}

func TestAnyFiguresMakeAPage(t *testing.T) {
	stored, err := os.ReadFile(fixture)
	labtest.Check(t, err)
	for _, number := range []string{"0", "1", "9000000000000000000"} {
		r := new(result.Result)
		labtest.Check(t, json.Unmarshal(regexp.MustCompile(`(?m) [\d.e-]+(,?)$`).ReplaceAll(stored, []byte(" "+number+"$1")), r))
		if text := page(t, r); regexp.MustCompile(`="[^"]*(NaN|Inf)`).MatchString(text) {
			t.Errorf("with %s a shape has no place", number)
		}
	}
	page(t, &result.Result{Peers: make([]result.Case, 1), Throughput: make([]result.Throughput, 1), Capacity: new(result.Capacity)})
}
