package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"ramify/internal/router/api"
)

func clearCommand() *cobra.Command {
	s := shower{askFlags: new(askFlags)}
	one := func(names string, view api.View[api.Cleared], rows, summary string) *cobra.Command {
		return viewCommand(s, names, view, func(w io.Writer, c []api.Cleared) error {
			_, err := fmt.Fprintf(w, "%s cleared: %d\n", rows, c[0].Count)
			return err
		}, summary)
	}
	cmd := menu("clear", "Have a running router forget some state, and learn it again",
		one("counters", api.ClearCounters, "Interfaces", "Start `show counters` from zero"),
		one("routes mroute route", api.ClearRoutes, "Routes", "Drop routes, and ask the neighbors to join again"),
		one("members groups", api.ClearGroups, "Memberships", "Drop memberships, and ask the hosts to report again"),
		one("neighbors neighbours neighbor", api.ClearNeighbors, "Neighbors", "Start PIM anew on links"))
	cmd.Annotations = map[string]string{"item": "kind of state"}
	s.addTo(cmd, "a JSON array")
	cmd.PersistentFlags().StringArray(string(api.VRF), nil, paramHelp[api.VRF])
	return cmd
}
