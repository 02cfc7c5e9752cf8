package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"ramify/internal/cli/importer"
)

func importCommand() *cobra.Command {
	var format string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Turn another router's configuration into Ramify's",
		Long: "Print Ramify's equivalent of a configuration of FRR, pimd, smcroute or igmpproxy.\n" +
			"Each line that is not carried over goes to standard error, with the reason.",
		Example: "  ramify import /etc/frr/frr.conf >ramify.toml",
		Args:    oneFile,
		RunE: func(cmd *cobra.Command, args []string) error {
			text, err := readSmall(args[0])
			if err != nil {
				return err
			}
			r, err := importer.Convert(importer.Format(format), text)
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			if asJSON {
				return json.NewEncoder(cmd.OutOrStdout()).Encode(r)
			}
			for _, o := range r.Omitted {
				fmt.Fprintf(cmd.ErrOrStderr(), "%s:%d: %q: %s\n", args[0], o.Line, o.Text, o.Reason)
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "%d of %d lines for %s are carried over in full.\n", r.Lines-len(r.Omitted), r.Lines, r.Format)
			_, err = io.WriteString(cmd.OutOrStdout(), r.TOML)
			return err
		},
	}
	cmd.Flags().StringVar(&format, "from", "", "the file is for `PROGRAM`: frr, pimd, smcroute or igmpproxy (default: tell by its lines)")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON object")
	return cmd
}

func readSmall(path string) (string, error) {
	const most = 1 << 20
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, most+1))
	if len(text) > most {
		return "", fmt.Errorf("%s has over 1 MiB; give only its lines about multicast", path)
	}
	return string(text), err
}
