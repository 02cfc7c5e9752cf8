package decode

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"time"
)

type protocol string

const (
	protocolPIM  protocol = "pim"
	protocolIGMP protocol = "igmp"
	protocolMLD  protocol = "mld"
	protocolMSDP protocol = "msdp"
)

// A record is what is printed for one packet. Its JSON names, and those of the
// bodies, are an interface that docs/dev/formats.md documents.
type record struct {
	Frame       int        `json:"frame"`
	Time        timestamp  `json:"time,omitzero"`
	Source      netip.Addr `json:"source"`
	Destination netip.Addr `json:"destination"`
	TTL         uint8      `json:"ttl"`
	Protocol    protocol   `json:"protocol"`
	Version     int        `json:"version,omitzero"`
	Type        string     `json:"type"`
	Checksum    *uint16    `json:"checksum,omitzero"`
	Error       string     `json:"error,omitzero"`

	body body // nil if the message could not be read
}

// A body is a struct with the fields of one type of message.
type body interface {
	describe(*page)
}

// json returns one object with the fields of the record and of its body.
func (r *record) json() ([]byte, error) {
	object, err := json.Marshal(r)
	if err != nil || r.body == nil {
		return append(object, '\n'), err
	}
	fields, err := json.Marshal(r.body)
	if err != nil {
		return nil, err
	}
	if len(fields) > len("{}") {
		object[len(object)-1] = ','
		object = append(object, fields[1:]...)
	}
	return append(object, '\n'), nil
}

func (r *record) text() ([]byte, error) { return r.after(fmt.Sprint(r.Frame), r.Time.clock()), nil }

// after returns the text that follows some words on the first line.
func (r *record) after(words ...string) []byte {
	name := strings.ToUpper(string(r.Protocol))
	if r.Version != 0 {
		name += fmt.Sprint("v", r.Version)
	}
	var p page
	p.fill(0, "", append(words, fmt.Sprint(r.Source, " > ", r.Destination), name+" "+r.Type))
	if r.Error != "" {
		p.fill(1, "", strings.Fields("error: "+r.Error))
	}
	if r.body != nil {
		r.body.describe(&p)
	}
	return p.Bytes()
}

// A timestamp prints in UTC. Unlike a time.Time, it marshals whatever its year.
type timestamp time.Time

func (t timestamp) IsZero() bool { return time.Time(t).IsZero() }

func (t timestamp) MarshalText() ([]byte, error) {
	return time.Time(t).UTC().AppendFormat(nil, time.RFC3339Nano), nil
}

func (t timestamp) clock() string {
	if t.IsZero() {
		return "-"
	}
	return time.Time(t).UTC().Format("15:04:05.000000")
}

// milliseconds and seconds are durations that JSON shows as whole numbers.
type (
	milliseconds int64
	seconds      int64
)

func inMilliseconds(d time.Duration) milliseconds { return milliseconds(d.Milliseconds()) }
func inSeconds(d time.Duration) seconds           { return seconds(d / time.Second) }

func (m milliseconds) String() string { return (time.Duration(m) * time.Millisecond).String() }
func (s seconds) String() string      { return fmt.Sprintf("%ds", int64(s)) }

// convert maps a list. The result is never nil, so JSON shows an empty one as [].
func convert[From, To any](list []From, f func(From) To) []To {
	out := make([]To, len(list))
	for i, v := range list {
		out[i] = f(v)
	}
	return out
}
