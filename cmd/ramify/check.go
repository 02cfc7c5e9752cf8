package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"ramify/internal/router/config"
)

func checkCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "check FILE",
		Short: "Check a configuration file",
		Long:  "Check a configuration file, and list each problem with its line and remedy.\nIt needs no root, and the interfaces need not exist.",
		Args:  oneFile,

		ValidArgsFunction: tomlFiles,
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := config.Load(args[0])
			if err != nil {
				return err
			}
			for _, w := range c.Warnings {
				fmt.Fprintln(cmd.ErrOrStderr(), "warning:", w)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s: ok (interfaces: %d, ranges: %d, static routes: %d)\n",
				args[0], len(c.PIM.Names()), len(c.PIM.Ranges), len(c.PIM.Routes))
			return err
		},
	}
}
