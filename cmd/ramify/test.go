package main

import (
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"ramify/perf"
)

const planHelp = `Send the streams of a TOML plan, join its receivers on their schedules, and
report each stream at each receiver. It exits with 1 if a threshold is not met.

The keys of a plan:
  name duration settle linger max_loss max_duplicates max_gap max_latency
  max_jitter max_join_delay max_leave_delay
  [[port]]      name interface address router speed hello xdp cpu receive_cpu
  [[stream]]    name port group source rate size burst count start stop ttl dscp
                udp_port source_port register
  [[receiver]]  name port group source join join_rate rp upstream refresh
                join_at leave_at zap`

const outputHelp = "write `PATH`.json, .csv and .html"

func testCommand() *cobra.Command {
	var t perf.Test
	cmd := &cobra.Command{
		Use:               "test FILE",
		Short:             "Run a plan of streams and receivers, and give a verdict",
		Long:              planHelp,
		Example:           "  ramify test failover.toml -o failover",
		Args:              oneFile,
		ValidArgsFunction: tomlFiles,
		RunE: func(cmd *cobra.Command, args []string) error {
			t.File, t.Command = args[0], commandLine()
			signal.Ignore(syscall.SIGPIPE) // so that it still leaves its groups
			return t.Run(cmd.Context(), cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	cmd.Flags().BoolVar(&t.Check, "check", false, "only read the plan")
	cmd.Flags().StringVarP(&t.Output, "output", "o", "", outputHelp)
	cmd.Flags().BoolVar(&t.JSON, "json", false, "print the result as JSON")
	return addOrRefuseRepeats(cmd)
}
