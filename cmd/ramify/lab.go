package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"ramify/internal/cli/scenario"
	"ramify/internal/lab"
)

func labCommand() *cobra.Command {
	var keep, clean bool
	cmd := &cobra.Command{
		Use:   "lab [SCENARIO]",
		Short: "Build a network in namespaces, and watch it route and recover",
		Long: "Build a network of routers and hosts in namespaces of its own, send UDP through\n" +
			"it, and show what happens. It needs root, and removes all that it made.\n\nScenarios:\n" + scenario.Summary(),
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: scenario.Names(),
		RunE: func(cmd *cobra.Command, args []string) error {
			if clean {
				removed, err := lab.RemoveKept()
				if err == nil {
					_, err = fmt.Fprintf(cmd.OutOrStdout(), "Removed %d namespaces.\n", removed)
				}
				return err
			}
			binary, err := os.Executable()
			if err != nil {
				return err
			}
			options := scenario.Options{Binary: binary, Keep: keep, Out: cmd.OutOrStdout()}
			if len(args) > 0 {
				options.Scenario = args[0]
			}
			return scenario.Run(cmd.Context(), options)
		},
	}
	cmd.Flags().BoolVar(&keep, "keep", false, "leave the network running, to explore")
	cmd.Flags().BoolVar(&clean, "clean", false, "remove the network that --keep left")
	cmd.MarkFlagsMutuallyExclusive("keep", "clean")
	return cmd
}
