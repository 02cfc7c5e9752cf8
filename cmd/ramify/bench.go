package main

import (
	"os"

	"github.com/spf13/cobra"

	"ramify/perf"
)

func benchCommand() *cobra.Command {
	b := perf.DefaultBench()
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Run the benchmarks of RFC 3918, and compare Ramify with its peers",
		Long: "Measure Ramify in namespaces of its own, or with --in and --out any router that\n" +
			"this machine's ports face. It writes JSON and an HTML report, and needs root.\n\n" +
			"Tests: peers, throughput, mixed, matrix, latency, join, leave,\n       burdened-latency, burdened-join, capacity\n" +
			"Peers: ceiling, bridge, tc, devmap, testpmd, offload, memif, none\n" +
			"A PORT is NAME[=ADDRESS][@ROUTER]: its own address, and the device's.\n" + memifHelp,
		Example: "  ramify bench\n" +
			"  ramify bench --tests peers --cases 64x4 --peers ceiling --rounds 3\n" +
			"  ramify bench --in eth1@192.0.2.1 --out eth2,eth3 --trial 30s",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if b.Binary == "" {
				if b.Binary, err = os.Executable(); err != nil {
					return err
				}
			}
			b.Command = commandLine()
			return b.Run(cmd.Context(), cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringSliceVar(&b.Tests, "tests", nil, "run only this `LIST` of tests")
	f.StringSliceVar(&b.Peers, "peers", nil, "compare with only this `LIST` of peers")
	f.StringSliceVar(&b.Cases, "cases", b.Cases, "peers: SIZExCOPIES `LIST`")
	f.IntVar(&b.Rounds, "rounds", b.Rounds, "peers: `N` turns for each")
	f.DurationVar(&b.Trial, "trial", b.Trial, "`TIME` of each trial or turn")
	f.StringVar(&b.Frames, "sizes", "", "`LIST` of frame sizes, sweeps and mixes, as in gen\n(default 64,128,256,512,1024,1280,1518)")
	f.IntVar(&b.Egress, "egress", b.Egress, "`N` egress ports in a lab")
	f.StringVar(&b.Group, "group", "", "`ADDRESS` of the first group")
	f.IntVar(&b.Groups, "groups", b.Groups, "send to `N` groups")
	f.IntSliceVar(&b.Matrix, "matrix", b.Matrix, "matrix: `LIST` of group counts\n")
	f.IntVar(&b.MaxGroups, "max-groups", b.MaxGroups, "capacity: stop at `N` groups")
	f.IntVar(&b.Samples, "samples", b.Samples, "time `N` joins")
	f.Float64Var(&b.Loss, "loss", 0, "searches: tolerate this `PERCENT` of loss")
	f.StringVar(&b.MaxRate, "max-rate", "", "searches and matrix: offer at most this `RATE`")
	f.StringVar(&b.Rate, "rate", b.Rate, "`RATE` for latency, join and leave")
	f.StringVar(&b.BurdenRate, "burden-rate", b.BurdenRate, "`RATE` into each burdening port")
	f.DurationVar(&b.Patience, "patience", b.Patience, "`TIME` to wait for the device")
	f.StringVar(&b.Mode, "mode", "", "the router's PIM `MODE` (default bidir)")
	f.StringVar(&b.Family, "family", "", "`FAMILY`: ipv4 or ipv6")
	f.StringVar(&b.Join, "join", "", "`HOW`: igmpv1 to igmpv3, mldv1, mldv2, pim, none")
	f.IntSliceVar(&b.GeneratorCPUs, "gen-cpus", nil, "`LIST` of the generator's CPUs (default: the first)")
	f.IntVar(&b.RouterCPU, "router-cpu", b.RouterCPU, "the forwarder's `CPU`, or -1 for the last")
	f.StringArrayVar(&b.Dataplane, "dataplane", nil, "add a `LINE` to the router's [dataplane] table")
	f.StringArrayVar(&b.Interface, "interface", nil, "add a `LINE` to each of the router's [[interface]] tables")
	f.BoolVar(&b.Memif, "memif", false, "run RFC 3918 in a lab with memif, and not veth")
	f.StringVar(&b.Binary, "binary", "", "test this `PROGRAM` instead of this ramify")
	f.StringVar(&b.Against, "against", "", "add another ramify `PROGRAM` as a peer")
	f.StringVar(&b.In, "in", "", "outside: send on this `PORT`")
	f.StringSliceVar(&b.Out, "out", nil, "outside: receive on these `PORTS`")
	f.StringSliceVar(&b.Burden, "burden", nil, "outside: mesh unicast over these `PORTS`")
	f.StringVar(&b.RP, "rp", "", "outside: the RP's `ADDRESS`, for --join pim")
	f.StringVar(&b.XDP, "xdp", "", "outside: the ports' XDP `MODE`, as in gen")
	f.StringVar(&b.Label, "label", "", "the device's `NAME` in the report")
	f.StringVarP(&b.Output, "output", "o", b.Output, "write `PATH`.json and .html")
	f.StringVar(&b.Baseline, "baseline", "", "compare with an earlier result `FILE`")
	f.StringVar(&b.Render, "render", "", "report a result `FILE` again, without a run")
	f.BoolVar(&b.JSON, "json", false, "print the result as JSON")
	return addOrRefuseRepeats(cmd, "sizes")
}
