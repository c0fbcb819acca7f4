package main

import (
	"errors"
	"runtime"
	"time"

	"github.com/spf13/cobra"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/demo"
)

func init() { addCommand(newDemoCommand) }

func newDemoCommand() *cobra.Command {
	options := demo.Options{Version: version()}
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Show two nodes keeping a stream whole over a failing network",
		Long: "Run two nodes on loopback and connect them with IS-05 requests. The network between them loses\n" +
			"packets and cuts each leg in turn, while the output is compared with the input.\n\n" +
			"The exit code is 1 if they differed.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if options.Duration < 0 {
				return withExitCode(exitUsage, errors.New("--duration must not be negative"))
			}
			runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + demo.Loops)
			return demo.Run(cmd.Context(), cmd.OutOrStdout(), options)
		},
	}
	cmd.Flags().DurationVar(&options.Duration, "duration", time.Minute, "how long to run; 0 runs until interrupted")
	return cmd
}
