package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"ramify/internal/cli/show"
	"ramify/internal/router/api"
	"ramify/internal/table"
)

// askFlags are those of every command that asks a running router.
type askFlags struct {
	socket string
	json   bool
}

func (f *askFlags) addTo(cmd *cobra.Command, json string) {
	cmd.PersistentFlags().StringVar(&f.socket, "socket", api.DefaultSocket, "ask the router at `PATH`")
	cmd.PersistentFlags().BoolVar(&f.json, "json", false, "print "+json)
}

// A shower makes the commands of `show`, for one family or for both.
type shower struct {
	*askFlags
	family string
}

func showCommand() *cobra.Command {
	s := shower{askFlags: new(askFlags)}
	cmd := menu("show", "Show the state of a running router",
		viewCommand(s, "interfaces interface", api.Interfaces, show.Interfaces, "Interfaces, with their XDP mode and addresses"),
		s.neighbors("neighbors neighbor"), s.elections(), s.ranges("rp"), s.zones("bsr"), s.groups(), s.routes(),
		viewCommand(s, "bfd", api.BFD, show.BFD, "The BFD session with each PIM neighbor"),
		s.msdp(), s.sources("sa"), s.rpf(), s.config(),
		viewCommand(s, "status", api.Status, show.Status, "The version, the uptime, and whether the file differs"),
		viewCommand(s, "counters", api.Counters, show.Counters, "Traffic, drops and control messages"),
		shower{s.askFlags, "IPv4"}.habits("ip", "igmp"), shower{s.askFlags, "IPv6"}.habits("ipv6", "mld"))
	s.addTo(cmd, "a JSON array")
	cmd.PersistentFlags().StringArray(string(api.VRF), nil, paramHelp[api.VRF])
	return cmd
}

// isShow reports whether a command line is one of `show`, whose words may be cut
// short, as in `sh ip pim nei`. Other commands act, so they must be spelt out.
func isShow(args []string) bool {
	return len(args) > 0 && slices.Contains([]string{"sh", "sho", "show"}, args[0])
}

// habits are the views under the names that other routers have for them.
func (s shower) habits(name, membership string) *cobra.Command {
	roles := func() *cobra.Command {
		return viewCommand(s, "interface interfaces", api.Interfaces, show.Roles, "The DR and the querier of each link")
	}
	cmd := menu(name, "The "+s.family+" views, as other routers name them", s.routes(),
		menu("pim", "PIM", roles(), s.neighbors("neighbor neighbors"), s.elections(), s.ranges("rp-info rp rp-hash"), s.zones("bsr bsr-router")),
		menu(membership, strings.ToUpper(membership), roles(), s.groups()))
	if s.family == "IPv4" {
		cmd.AddCommand(shower{askFlags: s.askFlags}.msdp())
	}
	return cmd
}

func (s shower) rpf() *cobra.Command {
	cmd := viewCommand(s, "rpf", api.RPF, show.Ways, "The path to a source or an RP, and where it came from")
	cmd.Use = "rpf ADDRESS"
	return cmd
}

func (s shower) config() *cobra.Command {
	var defaults bool
	cmd := &cobra.Command{
		Use: "config", Aliases: []string{"running-config"}, Short: "The running configuration, as a file", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return printView(s, cmd, nil, api.Config.With(api.Defaults, strconv.FormatBool(defaults)), func(w io.Writer, f []api.File) error {
				_, err := io.WriteString(w, f[0].TOML)
				return err
			})
		},
	}
	cmd.Flags().BoolVar(&defaults, "defaults", false, "spell out the defaults too")
	return cmd
}

func (s shower) msdp() *cobra.Command {
	cmd := viewCommand(s, "msdp", api.Peers, show.Peers, "The MSDP peers")
	cmd.AddCommand(viewCommand(s, "peer summary", api.Peers, show.Peers, "The MSDP peers"), s.sources("sa sa-cache"))
	return cmd
}

func (s shower) sources(names string) *cobra.Command {
	return viewCommand(s, names, api.Sources, show.Sources, "The sources that MSDP knows of")
}

func menu(name, summary string, views ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use:   name,
		Short: summary,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return usageError(cmd, fmt.Errorf("there is no %s %q", cmp.Or(cmd.Annotations["item"], "view"), args[0]))
			}
			return cmd.Help()
		},
	}
	cmd.AddCommand(views...)
	return cmd
}

func (s shower) neighbors(names string) *cobra.Command {
	return viewCommand(s, names, api.Neighbors, show.Neighbors, "PIM neighbors")
}

func (s shower) elections() *cobra.Command {
	return viewCommand(s, "df", api.Elections, show.Elections, "The Designated Forwarder of each RPA on each link")
}

func (s shower) zones(names string) *cobra.Command {
	return viewCommand(s, names, api.Zones, show.Zones, "The bootstrap router of each zone, and the candidate RPs")
}

func (s shower) groups() *cobra.Command {
	return viewCommand(s, "groups", api.Groups, show.Groups, "The groups that hosts have joined")
}

// ranges is the view of all ranges, or with an argument that of one group.
func (s shower) ranges(names string) *cobra.Command {
	cmd := viewCommand(s, names, api.Ranges, show.Ranges, "Ranges with their mode and RP, or how one group got its RP")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if args = s.takeJSON(args); len(args) != 1 {
			return printView(s, cmd, args, api.Ranges, show.Ranges)
		}
		group, err := api.ParseGroup(args[0])
		if err != nil {
			return err
		}
		return printView(shower{askFlags: s.askFlags}, cmd, nil, api.Choice(group), show.Choices)
	}
	return cmd
}

func (s shower) routes() *cobra.Command {
	var rates, detail bool
	cmd := viewCommand(s, "mroute", api.Routes, show.Routes, "The multicast forwarding table")
	cmd.Flags().BoolVar(&rates, "rates", false, "give each route's expiry, and measure its traffic")
	cmd.Flags().BoolVar(&detail, "detail", false, "give all that is known of each route")
	addParams(cmd, api.Interval)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		args = takeWord(takeWord(args, "count", &rates), "detail", &detail)
		switch {
		case detail:
			return printView(s, cmd, args, api.Rates, show.Details)
		case rates || cmd.Flags().Changed(string(api.Interval)):
			return printView(s, cmd, args, api.Rates, show.Rates)
		}
		return printView(s, cmd, args, api.Routes, show.Routes)
	}
	return cmd
}

// viewCommand has the first of some names, and the others as aliases.
func viewCommand[T any](s shower, names string, view api.View[T], table func(io.Writer, []T) error, summary string) *cobra.Command {
	words := strings.Fields(names)
	cmd := &cobra.Command{
		Use: words[0], Aliases: words[1:], Short: summary, ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error { return printView(s, cmd, args, view, table) },
	}
	for _, p := range view.Params {
		if p == api.VRF {
			continue // `show` has it
		}
		if p != api.Family {
			cmd.Use += " [" + strings.ToUpper(string(p)) + "]"
		}
		if p != api.Family || s.family == "" {
			addParams(cmd, p)
		}
	}
	return cmd
}

var paramHelp = map[api.Param]string{
	api.Group:    "only this `GROUP` or prefix, and the ranges that cover it",
	api.Source:   "only this `SOURCE` or prefix",
	api.Iface:    "only the interface `NAME`",
	api.Family:   "only this `FAMILY`: ipv4 or ipv6",
	api.VRF:      "ask the routing instance of the VRF `NAME`",
	api.Interval: "measure traffic for this `TIME` (default 1s)",
}

func addParams(cmd *cobra.Command, params ...api.Param) {
	for _, p := range params {
		cmd.Flags().StringArray(string(p), nil, paramHelp[p])
	}
}

// withFlags gives a view the parameters that a command's flags set.
func withFlags[T any](cmd *cobra.Command, view api.View[T]) (api.View[T], error) {
	for p := range paramHelp {
		values, _ := cmd.Flags().GetStringArray(string(p)) // none if there is no such flag
		for _, value := range values {
			view = view.With(p, value)
		}
	}
	return view, view.Check()
}

// takeWord sets a flag for a word among the arguments, as FRR would have it.
func takeWord(args []string, word string, flag *bool) []string {
	*flag = *flag || slices.Contains(args, word)
	return slices.DeleteFunc(args, func(arg string) bool { return arg == word })
}

func (s shower) takeJSON(args []string) []string { return takeWord(args, "json", &s.json) }

// paramOf tells from its form which filter an argument is.
func paramOf(arg string) api.Param {
	switch p := api.ParsePrefix(arg); {
	case p.Addr().IsMulticast():
		return api.Group
	case p.IsValid():
		return api.Source
	}
	return api.Iface
}

func printView[T any](s shower, cmd *cobra.Command, args []string, view api.View[T], table func(io.Writer, []T) error) error {
	for _, arg := range s.takeJSON(args) {
		if !slices.Contains(view.Params, paramOf(arg)) {
			return usageError(cmd, fmt.Errorf("this view has no filter by %s for %q", paramOf(arg), arg))
		}
		if p := api.ParsePrefix(arg); p.IsValid() && s.family != "" && p.Addr().Is4() != (s.family == "IPv4") {
			return fmt.Errorf("%s is not %s; use `show ip` for IPv4 and `show ipv6` for IPv6", arg, s.family)
		}
		view = view.With(paramOf(arg), arg)
	}
	if s.family != "" {
		view = view.With(api.Family, s.family)
	}
	view, err := withFlags(cmd, view)
	if err != nil {
		return err
	}
	client := api.NewClient(s.socket)
	if s.json {
		return view.Copy(cmd.Context(), client, cmd.OutOrStdout())
	}
	rows, err := view.Get(cmd.Context(), client)
	if err != nil {
		return err
	}
	return table(fitted(cmd.OutOrStdout()), rows)
}

// fitted returns a writer that knows its width, if it is a terminal.
func fitted(w io.Writer) io.Writer {
	if f, ok := w.(*os.File); ok {
		if columns, _, err := term.GetSize(int(f.Fd())); err == nil {
			return table.Terminal{Writer: w, Columns: cmp.Or(columns, 80)}
		}
	}
	return w
}
