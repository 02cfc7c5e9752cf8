package main

import (
	"io"

	"github.com/spf13/cobra"

	"ramify/internal/cli/show"
	"ramify/internal/router/api"
)

func reloadCommand() *cobra.Command {
	var flags askFlags
	var dryRun bool
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Apply the changes in a running router's file",
		Long: "Have the router reread its file, apply what differs, and print that.\n" +
			"Flows that the difference does not touch lose nothing. A bad file changes nothing.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			view := api.Reload
			if dryRun {
				view = api.DryRun
			}
			return printOne(cmd, flags, view, func(w io.Writer, r api.Reloaded) error { return show.Changes(w, r, !dryRun) })
		},
	}
	flags.addTo(cmd, "a JSON object")
	cmd.Flags().BoolVarP(&dryRun, "dry-run", "n", false, "print the difference, and apply nothing")
	return cmd
}
