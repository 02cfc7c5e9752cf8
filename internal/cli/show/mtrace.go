package show

import (
	"io"
	"strconv"

	"ramify/internal/router/api"
	"ramify/internal/table"
)

// Path prints the hops of a multicast traceroute, and where the stream stops.
func Path(w io.Writer, p api.Traceroute) error {
	t := table.New(w, "HOP", "ROUTER", "IN", "FROM", "PACKETS", "STATE")
	for i, h := range p.Hops {
		var packets string
		if h.Packets != nil {
			packets = count(uint64(*h.Packets))
		}
		t.Row(strconv.Itoa(i), addr(h.Out), addr(h.In), addr(h.Previous), packets, words(h.Code, when(h.Shared, "shared")))
	}
	return t.Close(p.Reason)
}
