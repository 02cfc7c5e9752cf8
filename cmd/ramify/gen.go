package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"ramify/perf"
)

const rangeHelp = "A RANGE is an address, a prefix, FIRST-LAST or FIRST+COUNT, or a list of those."

const memifHelp = "The NAME memif:PATH makes the port a client of that memif socket."

const xdpHelp = "`MODE`: auto, zero-copy, copy or generic"

func genCommand() *cobra.Command {
	var g perf.Gen
	cmd := &cobra.Command{
		Use:   "gen --interface NAME --group RANGE",
		Short: "Send multicast test traffic over AF_XDP",
		Long: "Send UDP to multicast groups over AF_XDP, or replay a capture. Each packet has\n" +
			"a flow, a sequence number and a timestamp, for `ramify sink`. It needs root.\n\n" + rangeHelp + "\n" + memifHelp,
		Example: "  ramify gen -i eth0 -g 239.1.1.1+100 --rate 1Mpps --duration 10s\n" +
			"  ramify gen -i eth0 -g ff05::1 --size imix --rate 1Gbps\n" +
			"  ramify gen -i eth0 --replay video.pcap --source 192.0.2.9 --ttl 16",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("ttl") && g.TTL == 0 || cmd.Flags().Changed("port") && g.Port == 0 {
				return usageError(cmd, errors.New("--ttl and --port start at 1"))
			}
			return g.Run(cmd.Context(), cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVarP(&g.Interface, "interface", "i", "", "send on the interface `NAME`")
	f.StringVarP(&g.Group, "group", "g", "", "send to this `RANGE` of groups")
	f.StringVarP(&g.Source, "source", "s", "", "send from this `RANGE` (default: own address)")
	f.StringVar(&g.Size, "size", "", "frame `SIZES`: 64, 64-1518, 64:9,1518:1 or imix")
	f.StringVarP(&g.Rate, "rate", "r", "", "`RATE` such as 50kpps, 1Gbps, 10% or max\n(default 1000)")
	f.StringVarP(&g.Count, "count", "c", "", "stop after `N` packets")
	f.DurationVarP(&g.Duration, "duration", "d", 0, "stop after this `TIME`")
	f.Uint16Var(&g.Port, "port", 0, "UDP port `N` (default 5001)")
	f.Uint16Var(&g.SourcePort, "source-port", 0, "UDP source port `N` (default: the same)")
	f.StringVar(&g.Burst, "burst", "", "send `N` packets at a time")
	f.Uint8Var(&g.TTL, "ttl", 0, "TTL or hop limit `N` (default 64)")
	f.Uint8Var(&g.DSCP, "dscp", 0, "DSCP `N`")
	f.StringVar(&g.Replay, "replay", "", "send the multicast data of a pcap or pcapng `FILE`")
	f.Float64Var(&g.Speed, "speed", 0, "replay faster by this `FACTOR`")
	f.BoolVar(&g.Hello, "hello", false, "send PIM Hellos, as the router of remote sources")
	f.StringVar(&g.Address, "address", "", "own `ADDRESS` (default: the interface's)")
	f.IntSliceVar(&g.CPUs, "cpus", nil, "send on one queue from each CPU of the `LIST`")
	f.StringVar(&g.XDP, "xdp", "", xdpHelp)
	f.DurationVar(&g.Interval, "interval", time.Second, "`TIME` between reports, or 0 for none")
	f.BoolVar(&g.JSON, "json", false, "print one JSON object a line")
	return addOrRefuseRepeats(cmd, "group", "source", "size")
}
