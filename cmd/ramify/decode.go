package main

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"ramify/internal/cli/decode"
)

func decodeCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "decode FILE",
		Short: "Print the PIM, IGMP and MLD packets of a capture",
		Long:  "Print the PIM, IGMP and MLD packets of a pcap or pcapng file.\nWith - for FILE it follows standard input.",
		Args:  oneFile,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			capture := io.NopCloser(cmd.InOrStdin())
			if args[0] != "-" {
				if capture, err = os.Open(args[0]); err != nil {
					return err
				}
			}
			defer capture.Close()
			write := decode.Text
			if asJSON {
				write = decode.JSON
			}
			if err := untilDone(cmd.Context(), func() error { return write(cmd.OutOrStdout(), capture) }); err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object a line")
	return cmd
}

// untilDone gives up on work that may be blocked in a read, for a process that
// is about to exit.
func untilDone(ctx context.Context, work func() error) error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
