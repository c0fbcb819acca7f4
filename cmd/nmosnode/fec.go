package main

import (
	"errors"
	"fmt"
	"io"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/capture"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/h701"
)

// exitUnusable is the exit code for a capture that cannot be judged.
const exitUnusable = 2

func init() { addCommand(newFECCommand) }

func newFECCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fec",
		Short: "Judge any vendor's FEC by the H.701 conformance tests",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newFECCheckCommand(), newFECCompareCommand())
	return cmd
}

func newFECCheckCommand() *cobra.Command {
	var (
		options  h701.Options
		disabled string
		asJSON   bool
	)
	cmd := &cobra.Command{
		Use:   "check CAPTURE",
		Short: "Fill in the sender's checklist from a capture",
		Long: `Reads a pcap or pcapng file ("-" for standard input), recomputes every FEC packet, and prints
tables I.1-1 to I.1-6 of the H.701 conformance test for each protected stream.

Exit codes: 0 passed, 1 failed, 2 the capture cannot be judged.`,
		Example: "  nmosnode fec check encoder.pcap --port 5000 --profile h701",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			report, err := checkCapture(args[0], disabled, cmd.InOrStdin(), options)
			if err != nil {
				return withExitCode(exitUnusable, err)
			}
			return printVerdict(cmd.OutOrStdout(), report, report.Passed, asJSON)
		},
	}
	flags := cmd.Flags()
	flags.Uint16Var(&options.Port, "port", 0, "the media's destination port `N` (default: find the streams)")
	flags.TextVar(&options.Address, "address", netip.Addr{}, "the media's destination `IP` address")
	flags.UintSliceVar(&options.FECPorts, "fec-port", nil, "the configured destination `PORT[,PORT]` of columns and rows, if not N+2,N+4")
	flags.UintSliceVar(&options.FECSourcePorts, "fec-source-port", nil, "the configured source `PORT[,PORT]` of columns and rows, if not the media's")
	flags.StringVar((*string)(&options.Profile), "profile", "", "h701, 2022-1 or 2022-5 (default: as the stream's FEC header is)")
	flags.IntVar(&options.MTU, "mtu", h701.DefaultMTU, "the largest IP packet allowed, in `bytes`")
	flags.StringVar(&disabled, "disabled", "", "a `CAPTURE` of the same sender with FEC off, for the item \"Disabling FEC\"")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	profiles := []string{string(h701.H701), string(h701.ST20221), string(h701.ST20225)}
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("profile", cobra.FixedCompletions(profiles, cobra.ShellCompDirectiveNoFileComp)))
	return cmd
}

func checkCapture(path, disabled string, stdin io.Reader, options h701.Options) (*h701.Report, error) {
	if err := options.Validate(); err != nil {
		return nil, err
	}
	file, err := capture.Open(path, stdin)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if disabled != "" {
		off, err := capture.Open(disabled, stdin)
		if err != nil {
			return nil, err
		}
		defer off.Close()
		options.Disabled = off
	}
	report, err := h701.Check(file, options)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return report, nil
}

func newFECCompareCommand() *cobra.Command {
	var (
		sides   [2]h701.Side
		options h701.CompareOptions
		asJSON  bool
	)
	cmd := &cobra.Command{
		Use:   "compare SENT RECEIVED",
		Short: "Compare what a receiver delivered with what was sent",
		Long: `Makes the binary comparison that the H.701 tests of a receiver rest on. SENT is a capture taken before
the network emulator. RECEIVED is a capture of the receiver's output, as RTP or bare UDP, or a file of
its payloads. One capture may be both, with the streams chosen by port.

Exit codes: 0 identical, 1 not identical, 2 the two cannot be compared.`,
		Example: "  nmosnode fec compare test.pcap test.pcap --sent-port 5000 --received-port 7000",
		Args:    cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			comparison, err := compareCaptures(args, cmd.InOrStdin(), sides, options)
			if err != nil {
				return withExitCode(exitUnusable, err)
			}
			return printVerdict(cmd.OutOrStdout(), comparison, comparison.Passed, asJSON)
		},
	}
	flags := cmd.Flags()
	for i, side := range []string{"sent", "received"} {
		flags.Uint16Var(&sides[i].Port, side+"-port", 0, "the destination port `N` of the stream "+side)
		flags.TextVar(&sides[i].Address, side+"-address", netip.Addr{}, "the destination `IP` address of the stream "+side)
	}
	flags.BoolVar(&options.Overlap, "overlap", false, "compare only the stretch that both hold")
	flags.BoolVar(&options.IgnoreSSRC, "ignore-ssrc", false, "allow the receiver to change the SSRC")
	flags.BoolVar(&options.Payloads, "payloads", false, "compare payloads alone, for a receiver that writes new RTP headers")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func compareCaptures(paths []string, stdin io.Reader, sides [2]h701.Side, options h701.CompareOptions) (*h701.Comparison, error) {
	if paths[0] == paths[1] && sides[0] == sides[1] {
		return nil, errors.New("both sides are one capture: tell the streams apart with --sent-port and --received-port")
	}
	for i, path := range paths {
		if i > 0 && path == paths[0] {
			sides[i].File = sides[0].File
			break
		}
		file, err := capture.Open(path, stdin)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		sides[i].File = file
	}
	return h701.Compare(sides[0], sides[1], options)
}

// printVerdict prints a result, and turns a failure into the exit code.
func printVerdict(w io.Writer, result interface{ Print(io.Writer) }, passed, asJSON bool) error {
	if asJSON {
		if err := printIndented(w, result); err != nil {
			return withExitCode(exitUnusable, err)
		}
	} else {
		result.Print(w)
	}
	if !passed {
		return withExitCode(exitFailure, nil)
	}
	return nil
}
