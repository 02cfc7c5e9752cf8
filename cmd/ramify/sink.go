package main

import (
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"ramify/perf"
)

func sinkCommand() *cobra.Command {
	var s perf.Sink
	var cpu int
	cmd := &cobra.Command{
		Use:   "sink --interface NAME --group RANGE",
		Short: "Join groups and measure the traffic that arrives",
		Long: "Join groups as a host or as a PIM router, receive them over AF_XDP, and report\n" +
			"rate, loss, duplicates, reordering, gaps, jitter and latency. It needs root.\n" +
			"With a threshold it exits with 1 unless it knows that to be met.\n\n" + rangeHelp + "\n" + memifHelp,
		Example: "  ramify sink -i eth1 -g 239.1.1.1+100\n" +
			"  ramify sink -i eth1 -g ff35::1 --source 2001:db8::9\n" +
			"  ramify sink -i eth1 -g 239.1.0.0/16 --join pim --rp 192.0.2.1",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("cpu") {
				s.CPU = &cpu
			}
			s.Command = commandLine()
			signal.Ignore(syscall.SIGPIPE) // so that it still leaves its groups
			return s.Run(cmd.Context(), cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVarP(&s.Interface, "interface", "i", "", "listen on the interface `NAME`")
	f.StringVarP(&s.Group, "group", "g", "", "join this `RANGE` of groups")
	f.StringVarP(&s.Source, "source", "s", "", "join only this `RANGE` of sources")
	f.StringVar(&s.Join, "join", "", "`HOW`: igmpv1 to igmpv3, mldv1, mldv2, pim or none")
	f.StringVar(&s.JoinRate, "join-rate", "", "send up to `N` messages a second (default 5000)")
	f.StringVar(&s.Address, "address", "", "own `ADDRESS` (default: the interface's)")
	f.StringVar(&s.RP, "rp", "", "PIM: the RP's `ADDRESS`, for (*,G) Joins")
	f.StringVar(&s.Upstream, "upstream", "", "PIM: join through `ADDRESS` (default: DF or DR)")
	f.DurationVar(&s.Refresh, "refresh", 0, "PIM: `TIME` between Joins (default 1m)")
	f.StringVarP(&s.Count, "count", "c", "", "stop after `N` packets")
	f.DurationVarP(&s.Duration, "duration", "d", 0, "stop after this `TIME`")
	f.DurationVar(&s.Linger, "linger", 0, "listen for this `TIME` after leaving, to time that")
	f.BoolVar(&s.RTP, "rtp", false, "judge RTP by its sequence numbers")
	f.Uint32Var(&s.RTPClock, "rtp-clock", 0, "its clock in `HZ` (default: by payload type)")
	f.StringVar(&s.Max.Loss, "max-loss", "", "fail above `N` packets lost, or N%")
	f.StringVar(&s.Max.Duplicates, "max-duplicates", "", "fail above `N` duplicates")
	f.StringVar(&s.Max.Gap, "max-gap", "", "fail if a flow pauses for more than this `TIME`")
	f.StringVar(&s.Max.Latency, "max-latency", "", "fail if a packet takes more than this `TIME`")
	f.StringVar(&s.Max.Jitter, "max-jitter", "", "fail if a flow's jitter exceeds this `TIME`")
	f.StringVar(&s.Max.JoinDelay, "max-join-delay", "", "fail if a join takes more than this `TIME`")
	f.StringVar(&s.Max.LeaveDelay, "max-leave-delay", "", "fail if a leave takes more than this `TIME`")
	f.BoolVar(&s.CountOnly, "count-only", false, "count and drop in XDP, for the highest rates")
	f.IntVar(&cpu, "cpu", 0, "receive on CPU `N`")
	f.StringVar(&s.XDP, "xdp", "", xdpHelp)
	f.BoolVar(&s.Flows, "flows", false, "list each flow at the end")
	f.DurationVar(&s.Interval, "interval", time.Second, "`TIME` between reports, or 0 for none")
	f.StringVarP(&s.Output, "output", "o", "", outputHelp)
	f.BoolVar(&s.JSON, "json", false, "print one JSON object a line")
	return addOrRefuseRepeats(cmd, "group", "source")
}
