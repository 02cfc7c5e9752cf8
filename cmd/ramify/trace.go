package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"ramify/internal/cli/trace"
	"ramify/internal/router/api"
)

func traceCommand() *cobra.Command {
	var flags askFlags
	var count, file string
	cmd := &cobra.Command{
		Use:   "trace [GROUP] [SOURCE] [INTERFACE]",
		Short: "Show the next packets, with each decision and copy",
		Long:  "Show the next packets that match, with each decision and copy. tcpdump cannot\nsee these: multicast data and received PIM bypass the kernel's stack.",
		Example: "  ramify trace 239.1.1.1\n  ramify trace eth0 -n 1000 -w eth0.pcapng\n" +
			"  ramify trace 224.0.0.13 -w - | tshark -r - -V",
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			view := api.Trace.With(api.Count, count)
			for _, arg := range args {
				view = view.With(paramOf(arg), arg)
			}
			view, err := withFlags(cmd, view)
			if err != nil {
				return err
			}
			out := traceOutput{text: cmd.OutOrStdout(), json: flags.json, path: file}
			defer out.close()
			err = view.Follow(cmd.Context(), api.NewClient(flags.socket), func() error {
				fmt.Fprintf(cmd.ErrOrStderr(), "Waiting for packets: %s in all. Ctrl-C ends the trace.\n", count)
				return out.open()
			}, out.add)
			if cmd.Context().Err() != nil {
				return nil
			}
			return err
		},
	}
	flags.addTo(cmd, "a JSON object for each packet")
	addParams(cmd, api.Group, api.Source, api.Iface, api.VRF)
	cmd.Flags().StringVarP(&count, "count", "n", "10", "end after `N` packets")
	cmd.Flags().StringVarP(&file, "write", "w", "", "also write them and their copies to a pcapng `FILE`; - for standard output")
	return cmd
}

// A traceOutput opens its file only once there is a trace to replace it with.
type traceOutput struct {
	text    io.Writer
	json    bool
	path    string
	file    *os.File
	capture *trace.Capture
}

func (o *traceOutput) open() (err error) {
	switch o.path {
	case "":
	case "-":
		o.capture, err = trace.NewCapture(o.text)
		o.text = io.Discard
	default:
		if o.file, err = os.Create(o.path); err == nil {
			o.capture, err = trace.NewCapture(o.file)
		}
	}
	return err
}

func (o *traceOutput) add(p api.Traced) error {
	if o.capture != nil {
		if err := o.capture.Add(p); err != nil {
			return err
		}
	}
	if o.json {
		return json.NewEncoder(o.text).Encode(p)
	}
	return trace.Print(o.text, p)
}

func (o *traceOutput) close() {
	if o.file != nil {
		_ = o.file.Close() // every write has been checked
	}
}
