package decode

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"ramify/internal/router/api"
)

// EventText writes an event of a running router, with its message decoded.
func EventText(w io.Writer, e api.Event) error {
	if e.Missed > 0 {
		fmt.Fprintf(w, "(%d events were left out, as they came faster than they were read)\n", e.Missed)
	}
	words := slices.DeleteFunc([]string{e.Time.Local().Format("15:04:05.000000"), e.Interface, cmp.Or(string(e.Direction), string(e.Kind)+":")},
		func(word string) bool { return word == "" })
	text := []byte(strings.Join(words, " ") + " " + e.Text + "\n")
	if r := dissect(e.Packet, false); r != nil {
		text = r.after(words...)
	}
	_, err := w.Write(text)
	return err
}

// EventJSON writes the event as an object, which has a decoded packet as its message.
func EventJSON(w io.Writer, e api.Event) (err error) {
	var message json.RawMessage
	if r := dissect(e.Packet, false); r != nil {
		if message, err = r.json(); err != nil {
			return err
		}
	}
	return json.NewEncoder(w).Encode(struct {
		api.Event
		Message json.RawMessage `json:"message,omitempty"`
	}{e, message})
}
