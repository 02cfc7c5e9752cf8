package decode_test

import (
	"bytes"
	"encoding/json"
	"testing"
	"time"

	"ramify/internal/cli/decode"
)

// An object has every documented JSON field. The tests read the output through
// it, as a user's program would, so a name that changes fails them.
type object struct {
	Receiver string            `json:"receiver"`
	ReplyTo  string            `json:"reply_to"`
	ReplyTTL int64             `json:"reply_ttl"`
	ID       int64             `json:"id"`
	MaxHops  int64             `json:"max_hops"`
	Hops     []json.RawMessage `json:"hops"`
	Messages []json.RawMessage `json:"messages"`

	Frame       int       `json:"frame"`
	Time        time.Time `json:"time"`
	Source      string    `json:"source"`
	Destination string    `json:"destination"`
	TTL         int       `json:"ttl"`
	Protocol    string    `json:"protocol"`
	Version     int       `json:"version"`
	Type        string    `json:"type"`
	Checksum    int       `json:"checksum"`
	Error       string    `json:"error"`

	group
	rp
	SourceAddress string `json:"source_address"`
	Metric        metric `json:"metric"`
	RPT           bool   `json:"rpt"`
	Interval      *int64 `json:"interval"`

	LANPruneDelay *struct {
		Tracking    bool  `json:"tracking"`
		Propagation int64 `json:"propagation_ms"`
		Override    int64 `json:"override_ms"`
	} `json:"lan_prune_delay"`
	DRPriority   *int64 `json:"dr_priority"`
	GenerationID *int64 `json:"generation_id"`
	StateRefresh *struct {
		Version  int64 `json:"version"`
		Interval int64 `json:"interval"`
	} `json:"state_refresh"`
	BidirUMP  bool     `json:"bidir_ump"`
	Addresses []string `json:"addresses"`
	Other     []struct {
		Type  int64  `json:"type"`
		Value string `json:"value"`
	} `json:"other_options"`

	Border    bool  `json:"border"`
	Null      bool  `json:"null"`
	PacketLen int64 `json:"packet_len"`

	Upstream string `json:"upstream"`
	Groups   []struct {
		group
		Joins   []source `json:"joins"`
		Prunes  []source `json:"prunes"`
		RPCount int64    `json:"rp_count"`
		RPs     []rp     `json:"rps"`
	} `json:"groups"`

	NoForward   bool   `json:"no_forward"`
	FragmentTag int64  `json:"fragment_tag"`
	HashMaskLen int64  `json:"hash_mask_len"`
	BSRPriority int64  `json:"bsr_priority"`
	BSR         string `json:"bsr"`

	Originator     string `json:"originator"`
	RouteMaskLen   int64  `json:"route_mask_len"`
	RefreshTTL     int64  `json:"refresh_ttl"`
	PruneIndicator bool   `json:"prune_indicator"`
	PruneNow       bool   `json:"prune_now"`
	AssertOverride bool   `json:"assert_override"`

	Subtype      string `json:"subtype"`
	RPA          string `json:"rpa"`
	Target       string `json:"target"`
	TargetMetric metric `json:"target_metric"`
	IntervalMS   *int64 `json:"interval_ms"`

	MaxResponse *int64   `json:"max_response_ms"`
	Suppress    bool     `json:"suppress"`
	Robustness  int64    `json:"robustness"`
	Sources     []string `json:"sources"`
	Records     []struct {
		Type    string   `json:"type"`
		Group   string   `json:"group"`
		Sources []string `json:"sources"`
	} `json:"records"`
}

type group struct {
	Group      string `json:"group"`
	MaskLen    int64  `json:"mask_len"`
	Bidir      bool   `json:"bidir"`
	AdminScope bool   `json:"admin_scope"`
}

type source struct {
	Address  string `json:"address"`
	Sparse   bool   `json:"sparse"`
	Wildcard bool   `json:"wildcard"`
	RPT      bool   `json:"rpt"`
}

type rp struct {
	RP       string `json:"rp"`
	Holdtime *int64 `json:"holdtime"`
	Priority int64  `json:"priority"`
}

type metric struct {
	Preference int64 `json:"preference"`
	Cost       int64 `json:"cost"`
}

// objects decodes a capture to JSON and reads the lines back.
func objects(t *testing.T, capture []byte) ([]object, error) {
	t.Helper()
	var out bytes.Buffer
	err := decode.JSON(&out, bytes.NewReader(capture))
	var list []object
	for line := range bytes.Lines(out.Bytes()) {
		var o object
		d := json.NewDecoder(bytes.NewReader(line))
		d.DisallowUnknownFields()
		if err := d.Decode(&o); err != nil {
			t.Fatalf("%v in %s", err, line)
		}
		list = append(list, o)
	}
	return list, err
}
