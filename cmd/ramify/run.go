package main

import (
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"ramify/internal/router/api"
	"ramify/internal/router/daemon"
	"ramify/internal/router/logqueue"
	"ramify/internal/version"
)

func runCommand() *cobra.Command {
	options := daemon.Options{Version: version.Current().Release}
	var logFormat string
	cmd := &cobra.Command{
		Use:   "run --config FILE",
		Short: "Run the router in the foreground",
		Long: "Run the router in the foreground, logging to standard error.\nSIGTERM stops it and SIGHUP reloads its configuration.\n\n" +
			"Under systemd it reports its state on NOTIFY_SOCKET, and feeds the watchdog.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if options.ConfigFile == "" {
				return usageError(cmd, errors.New("run needs --config FILE"))
			}
			lines := logqueue.New()
			log, err := newLog(lines, logFormat)
			if err != nil {
				return usageError(cmd, err)
			}
			lines.Start(cmd.ErrOrStderr(), func(lost uint64) { log.Warn("the log was not read in time", "lost", lost) })
			defer lines.Stop()
			hangups := make(chan os.Signal, 1)
			signal.Notify(hangups, syscall.SIGHUP)
			signal.Ignore(syscall.SIGPIPE) // a lost log is no reason to stop routing
			options.Reload, options.Log, options.LostLines = hangups, log, lines.Lost
			return daemon.Run(cmd.Context(), options)
		},
	}
	cmd.Flags().StringVar(&options.ConfigFile, "config", "", "read the configuration from `FILE`")
	cmd.Flags().StringVar(&logFormat, "log-format", "text", "log in this `FORMAT`: text or json")
	cmd.Flags().StringVar(&options.Socket, "socket", api.DefaultSocket, "make the control socket at `PATH`")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("config", tomlFiles))
	return cmd
}
