package api

import (
	"context"
	"fmt"
	"iter"
	"net/http"
	"net/netip"

	"ramify/pim/status"
)

// Choice is the view of one row that explains a group's mode and RP.
func Choice(group netip.Addr) View[status.Choice] {
	return View[status.Choice]{Name: Ranges.Name + "/" + group.String(), Params: []Param{VRF}}
}

// ParseGroup reads a group that an operator has written.
func ParseGroup(text string) (netip.Addr, error) {
	group, err := netip.ParseAddr(text)
	if group = group.Unmap().WithZone(""); err != nil || !group.IsMulticast() {
		return group, fmt.Errorf("%q is not a multicast group; give one address, such as 239.1.1.1 or ff05::1", text)
	}
	return group, nil
}

// HandleChoice serves Choice for every group.
func HandleChoice(s *Server, rows func(context.Context, Query, netip.Addr) (iter.Seq[status.Choice], error)) {
	s.routes.HandleFunc("GET "+Ranges.path()+"/{group}", func(w http.ResponseWriter, r *http.Request) {
		group, err := ParseGroup(r.PathValue("group"))
		var q Query
		var all iter.Seq[status.Choice]
		if err == nil {
			q, err = parseQuery(r.URL.RawQuery, Choice(group).Params)
		}
		if err == nil {
			all, err = rows(r.Context(), q, group)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		writeRows(w, r, false, all)
	})
}
