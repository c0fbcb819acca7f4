package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/controller"
	"github.com/nmosnode/nmosnode/node"
)

func init() { addCommand(newListCommand) }

func newListCommand() *cobra.Command {
	var flags controllerFlags
	cmd := &cobra.Command{
		Use:   "list [NAME]...",
		Short: "List the senders and receivers of any NMOS node",
		Long: "List the senders and receivers of the nodes that --node, --registry or discovery finds.\n" +
			"The sessions that nmosnodes have heard by SAP are among the senders.\n" +
			"A NAME narrows the list: a label, NODE/LABEL, an id, or the label of a node.",
		Example:           "  nmosnode list --node 198.51.100.1:8080\n  nmosnode list --registry http://198.51.100.9:8010 --json",
		ValidArgsFunction: flags.completeAny,
		RunE: func(cmd *cobra.Command, args []string) error {
			return flags.withController(cmd, func(c *controller.Controller) error {
				c.AddAnnounced(cmd.Context())
				endpoints, err := c.Select(args)
				if err != nil {
					return err
				}
				names := c.Names()
				rows := [][]string{{"NODE", "KIND", "LABEL", "FORMAT", "STATE", "PEER", "ID"}}
				for _, e := range endpoints {
					format, state := e.Format, "off"
					if e.Kind == node.Sender && len(e.MediaTypes) == 1 {
						format = e.MediaTypes[0]
					}
					if e.Enabled {
						state = "on"
					}
					rows = append(rows, []string{e.Node, string(e.Kind), e.Label, format, state, cmp.Or(names[e.PeerID], e.PeerID), e.ID})
				}
				if flags.asJSON {
					err = printIndented(cmd.OutOrStdout(), endpoints)
				} else {
					err = printTable(cmd.OutOrStdout(), rows)
				}
				if err == nil && len(c.Unread) > 0 {
					return withExitCode(exitUnreachable, nil)
				}
				return err
			})
		},
	}
	flags.addTo(cmd)
	return cmd
}
