package main

import (
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"ramify/internal/cli/top"
	"ramify/internal/router/api"
)

func topCommand() *cobra.Command {
	var flags askFlags
	var once bool
	cmd := &cobra.Command{
		Use:   "top",
		Short: "Watch ports, workers, the busiest groups and drops",
		Long:  "Watch ports, workers, the busiest groups and drops. Press q to leave.\nWithout a terminal it prints one interval.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if once || flags.json || !term.IsTerminal(int(os.Stdin.Fd())) || !term.IsTerminal(int(os.Stdout.Fd())) {
				return printOne(cmd, flags, api.Top, top.Print)
			}
			view, err := withFlags(cmd, api.Top)
			if err != nil {
				return err
			}
			return top.Run(cmd.Context(), view, api.NewClient(flags.socket), os.Stdin, os.Stdout)
		},
	}
	flags.addTo(cmd, "one interval as a JSON object")
	cmd.Flags().BoolVar(&once, "once", false, "print one interval and exit")
	addParams(cmd, api.Interval, api.VRF)
	return cmd
}
