package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/nmosnode/nmosnode/api"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/controller"
	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/sdp"
)

func init() {
	addCommand(newConnectCommand)
	addCommand(newDisconnectCommand)
	addCommand(newCancelCommand)
}

// switchFlags are the flags of the commands that activate.
type switchFlags struct {
	controllerFlags
	at          string
	wait, force bool
}

func (f *switchFlags) addTo(cmd *cobra.Command) {
	f.controllerFlags.addTo(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.at, "at", "", "switch at this `TIME`: +5s, 14:30:00, 2030-01-31T14:30:00Z, or TAI seconds:nanoseconds")
	flags.BoolVar(&f.wait, "wait", false, "with --at, stay until the switch and check that it happened")
	flags.BoolVar(&f.force, "force", false, "replace a scheduled activation, and take a sender away from its receivers")
}

// run performs a switch and prints what it changed, even if it then failed.
func (f *switchFlags) run(cmd *cobra.Command, work func(*controller.Controller, controller.Options) (*controller.Outcome, error)) error {
	when, err := controller.ParseWhen(f.at, time.Now())
	if err != nil {
		return withExitCode(exitUsage, fmt.Errorf("--at: %w", err))
	}
	return f.withController(cmd, func(c *controller.Controller) error {
		outcome, err := work(c, controller.Options{When: when, Wait: f.wait, Force: f.force})
		if outcome == nil {
			return err
		}
		for _, warning := range outcome.Warnings {
			printWarning(cmd, warning)
		}
		if f.asJSON {
			return errors.Join(err, printIndented(cmd.OutOrStdout(), outcome))
		}
		names := c.Names()
		for _, change := range outcome.Changes {
			fmt.Fprintln(cmd.OutOrStdout(), controller.Printable(describeChange(change, names)))
		}
		return err
	})
}

func describeChange(c controller.Change, names map[string]string) string {
	var text string
	switch {
	case c.Kind == node.Sender && c.Enabled:
		text = "sending"
	case c.Kind == node.Sender:
		text = "stopped"
	case c.Enabled:
		text = "connected to " + cmp.Or(names[c.PeerID], c.Session, "the SDP file")
	default:
		text = "disconnected"
	}
	if c.Enabled {
		var legs []string
		for _, leg := range c.Legs {
			legs = append(legs, controller.DescribeLeg(leg))
		}
		text += " (" + strings.Join(legs, ", ") + ")"
	}
	switch {
	case c.Failed:
		return fmt.Sprintf("%s %s was to be %s, but that is not confirmed", c.Kind, c.Name, text)
	case c.Pending:
		return fmt.Sprintf("%s %s will be %s at %s", c.Kind, c.Name, text, controller.Clock(c.ActivationTime))
	}
	return fmt.Sprintf("%s %s is %s", c.Kind, c.Name, text)
}

// mediaFlags say what connect makes of the media that follows a switch.
type mediaFlags struct {
	timeout time.Duration
	check   bool
}

func (m mediaFlags) validate(f switchFlags) error {
	switch {
	case m.timeout < 0 || m.check && m.timeout == 0:
		return errors.New("--media-timeout must be positive, or 0 without --check")
	case m.check && f.at != "" && !f.wait:
		return errors.New("--check with --at needs --wait")
	}
	return nil
}

func newConnectCommand() *cobra.Command {
	var (
		flags   switchFlags
		route   controller.Route
		groups  []string
		sdpPath string
		media   mediaFlags
	)
	// kinds lists what the arguments name.
	kinds := func() []node.Kind {
		if sdpPath != "" {
			return []node.Kind{node.Receiver}
		}
		return []node.Kind{node.Sender, node.Receiver}
	}
	cmd := &cobra.Command{
		Use:   "connect SENDER RECEIVER",
		Short: "Route a sender to a receiver",
		Long: "Give a sender's SDP to a receiver and activate it. Name each by its label, NODE/LABEL or id.\n" +
			"SENDER may also be the name of a session that an nmosnode has heard by SAP.\n" +
			"A sender that is off is enabled, and a unicast sender is aimed at the receiver.\n" +
			"If the receiver is an nmosnode and no media follows, a warning says why.",
		Example: "  nmosnode connect programme studio-b/monitor\n" +
			"  nmosnode connect programme monitor --node 198.51.100.1:8080 --node 198.51.100.2:8080 --at +10s\n" +
			"  nmosnode connect --sdp camera.sdp monitor",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != len(kinds()) {
				return errors.New("give a sender and a receiver, or --sdp FILE and a receiver")
			}
			return nil
		},
		ValidArgsFunction: func(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
			if len(args) >= len(kinds()) {
				return nil, cobra.ShellCompDirectiveNoFileComp
			}
			return flags.complete(cmd, kinds()[len(args)])
		},
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if route.Groups, err = parseGroups(groups); err != nil {
				return withExitCode(exitUsage, err)
			}
			if err := media.validate(flags); err != nil {
				return withExitCode(exitUsage, err)
			}
			var file []byte
			if sdpPath != "" {
				if file, err = readLimited(sdpPath, cmd.InOrStdin(), sdp.MaxSize); err != nil {
					return err
				}
			}
			return flags.run(cmd, func(c *controller.Controller, options controller.Options) (*controller.Outcome, error) {
				named, errs := make([]api.RemoteEndpoint, len(args)), make([]error, len(args))
				for i, kind := range kinds() {
					if kind == node.Sender {
						named[i], errs[i] = c.FindSender(cmd.Context(), args[i])
					} else {
						named[i], errs[i] = c.Find(args[i], kind)
					}
				}
				if err := errors.Join(errs...); err != nil {
					return nil, err
				}
				var outcome *controller.Outcome
				if route.Options = options; sdpPath != "" {
					outcome, err = c.ConnectFile(cmd.Context(), file, named[0], options)
				} else {
					outcome, err = c.Connect(cmd.Context(), named[0], named[1], route)
				}
				if err == nil && !c.AwaitMedia(cmd.Context(), outcome, media.timeout) && media.check {
					err = withExitCode(exitUnhealthy, nil)
				}
				return outcome, err
			})
		},
	}
	flags.addTo(cmd)
	cmd.Flags().BoolVar(&route.Unicast, "unicast", false, "aim the sender at the receiver's own addresses")
	cmd.Flags().StringSliceVar(&groups, "multicast", nil, "move the sender to these `GROUPS`, one for each leg")
	cmd.Flags().Uint16Var(&route.Port, "port", 0, "move the sender to this destination `PORT`")
	cmd.Flags().StringVar(&sdpPath, "sdp", "", "connect to the stream that this `FILE` describes, in place of a SENDER")
	cmd.Flags().DurationVar(&media.timeout, "media-timeout", 2*time.Second, "how long to wait for an nmosnode's receiver to be ok; 0 does not wait")
	cmd.Flags().BoolVar(&media.check, "check", false, "exit 5 if the receiver is not ok by then; it stays connected")
	cmd.MarkFlagsMutuallyExclusive("unicast", "multicast", "sdp")
	cmd.MarkFlagsMutuallyExclusive("port", "sdp")
	return cmd
}

func parseGroups(texts []string) ([]netip.Addr, error) {
	var groups []netip.Addr
	for _, text := range texts {
		group, err := netip.ParseAddr(strings.TrimSpace(text))
		if err != nil || !group.IsMulticast() {
			return nil, fmt.Errorf("--multicast: %q is not a multicast address", text)
		}
		groups = append(groups, group)
	}
	return groups, nil
}

func newDisconnectCommand() *cobra.Command {
	var flags switchFlags
	cmd := &cobra.Command{
		Use:   "disconnect RECEIVER",
		Short: "Disable a receiver",
		Long:  "Disable a receiver. Its sender runs on, unless it was sending by unicast to this receiver.",
		Args:  cobra.ExactArgs(1),
		ValidArgsFunction: func(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
			if len(args) > 0 {
				return nil, cobra.ShellCompDirectiveNoFileComp
			}
			return flags.complete(cmd, node.Receiver)
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			return flags.run(cmd, func(c *controller.Controller, options controller.Options) (*controller.Outcome, error) {
				receiver, err := c.Find(args[0], node.Receiver)
				if err != nil {
					return nil, err
				}
				return c.Disconnect(cmd.Context(), receiver, options)
			})
		},
	}
	flags.addTo(cmd)
	return cmd
}

func newCancelCommand() *cobra.Command {
	var flags controllerFlags
	cmd := &cobra.Command{
		Use:               "cancel NAME...",
		Short:             "Withdraw the scheduled activations of senders or receivers",
		Long:              "Withdraw scheduled activations. With a receiver's go those that its senders have for the same switch.",
		Args:              cobra.MinimumNArgs(1),
		ValidArgsFunction: flags.completeAny,
		RunE: func(cmd *cobra.Command, args []string) error {
			return flags.withController(cmd, func(c *controller.Controller) error {
				cancelled, warnings, err := c.Cancel(cmd.Context(), args)
				for _, warning := range warnings {
					printWarning(cmd, warning)
				}
				if flags.asJSON {
					return errors.Join(err, printIndented(cmd.OutOrStdout(), cancelled))
				}
				for _, e := range cancelled {
					if e.ActivationTime == "" {
						fmt.Fprintf(cmd.OutOrStdout(), "%s %s had nothing scheduled\n", e.Kind, e.Name)
					} else {
						fmt.Fprintf(cmd.OutOrStdout(), "%s %s will not switch at %s\n", e.Kind, e.Name, controller.Clock(e.ActivationTime))
					}
				}
				return err
			})
		},
	}
	flags.addTo(cmd)
	return cmd
}
