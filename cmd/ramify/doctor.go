package main

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"ramify/internal/cli/doctor"
	"ramify/internal/router/config"
)

func doctorCommand() *cobra.Command {
	var plan doctor.Plan
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "doctor [INTERFACE...]",
		Short: "Check that this machine is fit to route, and say how to mend it",
		Long: "Check the kernel, privileges, locked memory and CPUs, and each interface's\n" +
			"driver, queues, offloads and MTU. A finding comes with the command that mends\n" +
			"it. The interfaces are those of the configuration, unless some are named.\n\n" +
			"It changes nothing, so it is safe beside a running router. It exits with 1 if it\n" +
			"finds an error: something that would keep the router from starting.",
		Example: "  sudo ramify doctor\n  sudo ramify doctor eth1 eth2",
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := readPlan(&plan, cmd.Flags().Changed("config")); err != nil {
				return err
			}
			if len(args) > 0 {
				plan.Interfaces = slices.Compact(slices.Sorted(slices.Values(args)))
			}
			findings, err := doctor.Examine(plan)
			if err != nil {
				return err
			}
			if asJSON {
				out := json.NewEncoder(cmd.OutOrStdout())
				out.SetEscapeHTML(false)
				out.SetIndent("", "  ")
				err = out.Encode(findings)
			} else {
				err = doctor.WriteText(cmd.OutOrStdout(), findings)
			}
			if err == nil && slices.ContainsFunc(findings, func(f doctor.Finding) bool { return f.Level == doctor.Error }) {
				err = errors.New("the router would not start; mend the errors above")
			}
			return err
		},
	}
	cmd.Flags().StringVar(&plan.File, "config", "/etc/ramify/ramify.toml", "check the machine against `FILE`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON array")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("config", tomlFiles))
	return cmd
}

// readPlan fills a plan from its file, which may be absent unless it is required.
func readPlan(plan *doctor.Plan, required bool) error {
	if _, err := os.Stat(plan.File); errors.Is(err, fs.ErrNotExist) && !required {
		return nil
	}
	c, err := config.Load(plan.File)
	if err == nil {
		plan.Interfaces, plan.Dataplane, plan.XDP = c.PIM.Names(), c.Dataplane, c.XDP
	}
	return err
}
