package main

import (
	"encoding/json"
	"errors"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"ramify/internal/cli/show"
	"ramify/internal/router/api"
)

func whyCommand() *cobra.Command {
	var flags askFlags
	cmd := flowCommand("why", &flags, api.Why, show.Diagnosis)
	cmd.Use, cmd.Short = "why [SOURCE] GROUP", "Explain why a stream is forwarded or not"
	both := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 1 && paramOf(args[0]) == api.Group {
			return printOne(cmd, flags, api.Why.With(api.Group, args[0]), show.Diagnosis)
		}
		return both(cmd, args)
	}
	cmd.Long = "Watch one stream for a moment, list all that decides its fate on this router,\nand end with a verdict and a remedy."
	return cmd
}

func mtraceCommand() *cobra.Command {
	cmd := flowCommand("mtrace", new(askFlags), api.Mtrace, show.Path)
	cmd.Short = "Trace a stream from this router back to its source"
	cmd.Long = "Ask each router on the way to an IPv4 source how it forwards a stream, and say\nwhere the stream stops."
	cmd.Flags().Lookup(string(api.Interval)).Usage = "wait this `TIME` for each response (default 1s)"
	return cmd
}

// flowCommand prints a view of one source and group.
func flowCommand[T any](name string, flags *askFlags, view api.View[T], text func(io.Writer, T) error) *cobra.Command {
	cmd := &cobra.Command{
		Use:               name + " SOURCE GROUP",
		Example:           "  ramify " + name + " 192.0.2.10 239.1.1.1",
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) != 2 {
				return usageError(cmd, errors.New(name+" takes a source and a group"))
			}
			if paramOf(args[0]) == api.Group && paramOf(args[1]) == api.Source {
				slices.Reverse(args)
			}
			return printOne(cmd, *flags, view.With(api.Source, args[0]).With(api.Group, args[1]), text)
		},
	}
	flags.addTo(cmd, "a JSON object")
	addParams(cmd, api.Interval, api.VRF)
	return cmd
}

// printOne prints a view that has one row.
func printOne[T any](cmd *cobra.Command, flags askFlags, view api.View[T], text func(io.Writer, T) error) error {
	view, err := withFlags(cmd, view)
	if err != nil {
		return err
	}
	row, err := view.One(cmd.Context(), api.NewClient(flags.socket))
	switch {
	case err != nil:
		return err
	case flags.json:
		return json.NewEncoder(cmd.OutOrStdout()).Encode(row)
	}
	return text(fitted(cmd.OutOrStdout()), row)
}
