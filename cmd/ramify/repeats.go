package main

import (
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// addOrRefuseRepeats keeps a flag's second use from replacing its first. The named
// flags are lists with commas, which it adds to.
func addOrRefuseRepeats(cmd *cobra.Command, lists ...string) *cobra.Command {
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if _, adds := f.Value.(pflag.SliceValue); !adds && f.Value.Type() != "bool" {
			f.Value = &repeated{Value: f.Value, list: slices.Contains(lists, f.Name)}
			if slices.Contains([]string{"0", "0s"}, f.DefValue) {
				f.DefValue = "" // which help would now print
			}
		}
	})
	return cmd
}

type repeated struct {
	pflag.Value
	list  bool
	given []string
}

func (r *repeated) Set(text string) error {
	if len(r.given) > 0 && !r.list && r.given[0] != text {
		return errors.New("it is given twice; give it once")
	}
	if r.given = append(r.given, text); r.list {
		text = strings.Join(r.given, ",")
	}
	return r.Value.Set(text)
}

func (r *repeated) String() string {
	if text := r.Value.String(); text != "0" && text != "0s" {
		return text
	}
	return ""
}
