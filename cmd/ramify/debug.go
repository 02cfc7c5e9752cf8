package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"ramify/internal/cli/decode"
	"ramify/internal/router/api"
)

func debugCommand() *cobra.Command {
	var flags askFlags
	var kinds []string
	cmd := &cobra.Command{
		Use:   "debug [KIND...] [GROUP] [INTERFACE]",
		Short: "Follow control messages and changes of state",
		Long: "Print each control message, decoded, and each change of state, until Ctrl-C.\n\n" +
			fmt.Sprint("Kinds: ", strings.Trim(fmt.Sprint(api.Topics), "[]")),
		Example:           "  ramify debug 239.1.1.1\n  ramify debug neighbor df eth0",
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			view := api.Debug
			for _, arg := range args {
				if slices.Contains(api.Topics, api.Topic(arg)) {
					kinds = append(kinds, arg)
				} else {
					view = view.With(paramOf(arg), arg)
				}
			}
			if kinds != nil {
				view = view.With(api.Kind, strings.Join(kinds, ","))
			}
			view, err := withFlags(cmd, view)
			if err != nil {
				return err
			}
			write := decode.EventText
			if flags.json {
				write = decode.EventJSON
			}
			err = view.Follow(cmd.Context(), api.NewClient(flags.socket), func() error {
				_, err := fmt.Fprintln(cmd.ErrOrStderr(), "Waiting for events. Ctrl-C ends that.")
				return err
			}, func(e api.Event) error { return write(cmd.OutOrStdout(), e) })
			if cmd.Context().Err() != nil {
				return nil
			}
			return err
		},
	}
	flags.addTo(cmd, "a JSON object for each event")
	addParams(cmd, api.Group, api.Iface, api.VRF)
	cmd.Flags().StringSliceVar(&kinds, string(api.Kind), nil, "only this `LIST` of kinds")
	return cmd
}
