package perf

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"ramify/perf/internal/plan"
)

// A planFile is the TOML of a plan.
type planFile struct {
	Name, Duration, Settle, Linger term

	MaxLoss       term `toml:"max_loss"`
	MaxDuplicates term `toml:"max_duplicates"`
	MaxGap        term `toml:"max_gap"`
	MaxLatency    term `toml:"max_latency"`
	MaxJitter     term `toml:"max_jitter"`
	MaxJoinDelay  term `toml:"max_join_delay"`
	MaxLeaveDelay term `toml:"max_leave_delay"`

	Port     []portTable
	Stream   []streamTable
	Receiver []receiverTable
}

type portTable struct {
	Name, Interface, Address, Router, Speed, XDP term

	Hello      bool
	CPU        *uint16
	ReceiveCPU *uint16 `toml:"receive_cpu"`
}

type streamTable struct {
	Name, Port, Group, Source, Rate, Size, Burst, Count, Start, Stop, Register term

	TTL        *uint8
	DSCP       uint8
	UDPPort    uint16 `toml:"udp_port"`
	SourcePort uint16 `toml:"source_port"`
}

type receiverTable struct {
	Name, Port, Group, Source, Join, RP, Upstream, Refresh, Zap term

	JoinRate term `toml:"join_rate"`
	JoinAt   term `toml:"join_at"`
	LeaveAt  term `toml:"leave_at"`
}

// A term is a string, a number or a list of those, as a flag would have it.
type term struct{ text string }

// UnmarshalTOML implements unstable.Unmarshaler.
func (t *term) UnmarshalTOML(raw []byte) error {
	var document struct{ Value any }
	if err := toml.Unmarshal(append([]byte("value = "), raw...), &document); err != nil {
		return unstable.NewParserError(raw, "a table stands where a value belongs")
	}
	items, isList := document.Value.([]any)
	if !isList {
		items = []any{document.Value}
	}
	var words []string
	for _, item := range items {
		switch item := item.(type) {
		case string, int64:
			words = append(words, fmt.Sprint(item))
		case float64:
			words = append(words, strconv.FormatFloat(item, 'f', -1, 64))
		default:
			return unstable.NewParserError(raw, "the value is not a string, a number or a list of those")
		}
	}
	if t.text = strings.Join(words, ","); t.text == "" {
		return unstable.NewParserError(raw, "the value is empty; give one, or remove its key")
	}
	return nil
}

func (t term) items() []string {
	return strings.FieldsFunc(t.text, func(r rune) bool { return r == ',' || r == ' ' })
}

func loadPlan(path string) (*plan.Plan, error) {
	const most = 16 << 20
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, most+1))
	if len(text) > most {
		err = fmt.Errorf("%s has over 16 MiB, so it is no plan", path)
	}
	if err != nil {
		return nil, err
	}
	return parsePlan(path, text)
}

func parsePlan(path string, text []byte) (*plan.Plan, error) {
	file := planFile{Name: term{filepath.Base(path)}}
	err := toml.NewDecoder(bytes.NewReader(bytes.TrimPrefix(text, []byte("\ufeff")))).DisallowUnknownFields().EnableUnmarshalerInterface().Decode(&file)
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		return nil, fmt.Errorf("%s:%d: unknown key %q; see `ramify test --help`", path, line, strings.Join(unknown.Errors[0].Key(), "."))
	} else if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := syntax.Position()
		return nil, fmt.Errorf("%s:%d: %s", path, line, strings.TrimPrefix(syntax.Error(), "toml: "))
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	r := planReader{flags: flags{table: path}, path: path, names: map[[2]string]bool{}}
	r.read(&file)
	return &r.plan, r.err
}
