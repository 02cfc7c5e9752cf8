// Ramify is a multicast router that forwards over AF_XDP. This package is its
// flags and output; the work is done elsewhere.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"ramify/internal/router/config"
	"ramify/internal/version"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	cobra.EnablePrefixMatching = isShow(os.Args[1:])
	err := rootCommand().ExecuteContext(ctx)
	if err == nil {
		return
	}
	if _, located := errors.AsType[config.Problems](err); !located {
		err = fmt.Errorf("ramify: %w", err)
	}
	fmt.Fprintln(os.Stderr, err)
	os.Exit(1)
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "ramify",
		Short: "A multicast router that forwards over AF_XDP",
		Long: "Ramify is a multicast router. It takes multicast off the NIC with AF_XDP and\n" +
			"replicates it along the trees that PIM, IGMP and MLD build. The kernel keeps\n" +
			"unicast, and its routing table is the one that Ramify follows.",
		Version:       version.Current().Release,
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(usageError)
	root.AddCommand(runCommand(), checkCommand(), reloadCommand(), showCommand(), whyCommand(), mtraceCommand(), traceCommand(), topCommand())
	root.AddCommand(decodeCommand(), labCommand(), genCommand(), sinkCommand(), testCommand(), benchCommand())
	root.AddCommand(clearCommand(), debugCommand(), importCommand(), doctorCommand(), versionCommand(), manCommand())
	return root
}

func usageError(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath())
}

// oneFile is the arguments of a command that reads a file.
func oneFile(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return usageError(cmd, fmt.Errorf("%s takes one file, not %d", cmd.Name(), len(args)))
	}
	return nil
}

// tomlFiles is what a shell offers for the name of a configuration.
var tomlFiles = cobra.FixedCompletions([]cobra.Completion{"toml"}, cobra.ShellCompDirectiveFilterFileExt)

// commandLine is what a report cites.
func commandLine() string { return "ramify " + strings.Join(os.Args[1:], " ") }
