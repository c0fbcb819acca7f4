package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/sdp"
)

func init() { addCommand(newSDPCommand) }

func newSDPCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sdp FILE",
		Short: "Print the transport_params that a two-leg receiver would stage from an SDP file",
		Long: "Print as JSON the transport_params that a two-leg receiver would stage from an SDP file.\n" +
			"A FILE of - is standard input. Lines that were passed over are reported as warnings.",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			data, err := readLimited(args[0], cmd.InOrStdin(), sdp.MaxSize)
			if err != nil {
				return err
			}
			description, err := sdp.Parse(data)
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			for _, warning := range description.Warnings {
				printWarning(cmd, warning.Error())
			}
			return printIndented(cmd.OutOrStdout(), node.TransportParams(description))
		},
	}
	cmd.Flags().Bool("json", true, "print JSON, as it always does")
	return cmd
}
