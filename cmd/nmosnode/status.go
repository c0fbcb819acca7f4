package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/controller"
	"github.com/nmosnode/nmosnode/node"
)

const (
	// rateWindow parts the two samples of a single status.
	rateWindow = 500 * time.Millisecond
	// relistPeriod is how often a watch looks for added and removed endpoints.
	relistPeriod     = 10 * time.Second
	minWatchInterval = 100 * time.Millisecond
	clearScreen      = "\x1b[H\x1b[2J"
)

func init() { addCommand(newStatusCommand) }

type statusCommand struct {
	controllerFlags
	watch, check bool
	interval     time.Duration
}

// statusReport is one sample, as --json prints it.
type statusReport struct {
	Time      time.Time           `json:"time"`
	Endpoints []controller.Status `json:"endpoints"`
	// Errors tells of the nodes and registries that could not be listed.
	Errors []string `json:"errors"`
}

func newStatusCommand() *cobra.Command {
	var s statusCommand
	cmd := &cobra.Command{
		Use:   "status [NAME]...",
		Short: "Show what senders and receivers are doing, leg by leg",
		Long: "Show where each leg goes and, for an nmosnode, its health, rate, losses and problems.\n" +
			"A NAME narrows the table: a label, NODE/LABEL, an id, or the label of a node.",
		Example:           "  nmosnode status --node 198.51.100.1:8080 --watch\n  nmosnode status monitor --check",
		ValidArgsFunction: s.completeAny,
		RunE: func(cmd *cobra.Command, args []string) error {
			if s.interval < minWatchInterval {
				return withExitCode(exitUsage, fmt.Errorf("--interval must be at least %v", minWatchInterval))
			}
			return s.withController(cmd, func(c *controller.Controller) error {
				if s.watch {
					return s.follow(cmd, c, args)
				}
				return s.once(cmd, c, args)
			})
		},
	}
	s.addTo(cmd)
	cmd.Flags().BoolVarP(&s.watch, "watch", "w", false, "repeat until interrupted")
	cmd.Flags().DurationVar(&s.interval, "interval", time.Second, "how often --watch repeats")
	cmd.Flags().BoolVar(&s.check, "check", false, "exit 5 if an enabled endpoint is not ok, or an activation has failed")
	cmd.MarkFlagsMutuallyExclusive("watch", "check")
	return cmd
}

func (s *statusCommand) once(cmd *cobra.Command, c *controller.Controller, names []string) error {
	ctx := cmd.Context()
	endpoints, err := c.Select(names)
	if err != nil {
		return err
	}
	statuses := c.Sample(ctx, endpoints, nil)
	if slices.ContainsFunc(statuses, func(s controller.Status) bool { return s.Counters != nil && s.State != node.HealthDisabled }) {
		if err := controller.Sleep(ctx, rateWindow); err != nil {
			return err
		}
		statuses = c.Sample(ctx, endpoints, statuses)
	}
	if report := newStatusReport(c, statuses); s.asJSON {
		err = printIndented(cmd.OutOrStdout(), report)
	} else {
		err = printStatuses(cmd.OutOrStdout(), statuses, c.Names())
	}
	switch {
	case err != nil:
		return err
	case len(c.Unread) > 0 || slices.ContainsFunc(statuses, func(s controller.Status) bool { return s.State == controller.StateUnknown }):
		return withExitCode(exitUnreachable, nil)
	case s.check && slices.ContainsFunc(statuses, func(s controller.Status) bool { return !s.Healthy() }):
		return withExitCode(exitUnhealthy, nil)
	}
	return nil
}

// follow prints samples until it is interrupted. A node that goes away shows as unknown.
func (s *statusCommand) follow(cmd *cobra.Command, c *controller.Controller, names []string) error {
	ctx, out := cmd.Context(), cmd.OutOrStdout()
	endpoints, err := c.Select(names)
	if err != nil {
		return err
	}
	var statuses []controller.Status
	for listed := time.Now(); ; {
		next := time.Now().Add(s.interval)
		if time.Since(listed) > relistPeriod {
			c, listed = c.Reload(ctx), time.Now()
			if fresh, err := c.Select(names); err == nil {
				endpoints = fresh
			}
		}
		if statuses = c.Sample(ctx, endpoints, statuses); ctx.Err() != nil {
			return nil
		}
		if err := s.printFrame(out, newStatusReport(c, statuses), c.Names()); err != nil {
			return err
		}
		if err := controller.Sleep(ctx, time.Until(next)); err != nil {
			return nil
		}
	}
}

func newStatusReport(c *controller.Controller, statuses []controller.Status) statusReport {
	report := statusReport{Time: time.Now(), Endpoints: statuses, Errors: []string{}}
	for _, err := range c.Unread {
		report.Errors = append(report.Errors, err.Error())
	}
	return report
}

// printFrame redraws a terminal, and appends to anything else.
func (s *statusCommand) printFrame(w io.Writer, report statusReport, names map[string]string) error {
	if s.asJSON {
		return printJSONLine(w, report)
	}
	var frame bytes.Buffer
	if isTerminal(w) {
		frame.WriteString(clearScreen)
	}
	fmt.Fprintln(&frame, report.Time.Format(time.DateTime))
	err := printStatuses(&frame, report.Endpoints, names)
	for _, text := range report.Errors {
		fmt.Fprintln(&frame, printableLines(text))
	}
	fmt.Fprintln(&frame)
	_, writeErr := frame.WriteTo(w)
	return errors.Join(err, writeErr)
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	if !ok || os.Getenv("TERM") == "dumb" {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

// printStatuses prints the table, then what does not fit in it.
func printStatuses(w io.Writer, statuses []controller.Status, names map[string]string) error {
	rows := [][]string{{"NODE", "KIND", "LABEL", "STATE", "PEER", "LEG 1", "LEG 2", "RATE", "REPAIRED", "LOST"}}
	var notes []string
	told := map[string]bool{}
	for _, s := range statuses {
		var legs [2]string
		for i, leg := range s.Legs[:min(len(s.Legs), len(legs))] {
			legs[i] = describeLegStatus(leg, s.State)
		}
		var rate, repaired, lost string
		if c := s.Counters; c != nil && s.State != node.HealthDisabled {
			if c.BitsPerSecond != nil {
				rate = describeRate(*c.BitsPerSecond)
			}
			if s.Kind == node.Receiver {
				repaired, lost = strconv.FormatUint(c.Repaired, 10), strconv.FormatUint(c.Lost, 10)
			}
		}
		peer := cmp.Or(names[s.PeerID], s.PeerID)
		rows = append(rows, []string{s.Node, string(s.Kind), s.Label, string(s.State), peer, legs[0], legs[1], rate, repaired, lost})

		name := fmt.Sprintf("%s %s: ", s.Kind, cmp.Or(names[s.ID], s.ID))
		if s.Scheduled != "" {
			notes = append(notes, name+"an activation is scheduled for "+controller.Clock(s.Scheduled))
		}
		for _, problem := range s.Details {
			// All the endpoints of a node that is away have one cause.
			if s.State != controller.StateUnknown || !told[problem.Message] {
				notes, told[problem.Message] = append(notes, name+problem.String()), true
			}
		}
	}
	if err := printTable(w, rows); err != nil {
		return err
	}
	for _, note := range notes {
		fmt.Fprintln(w, controller.Printable(note))
	}
	return nil
}

func describeLegStatus(leg controller.LegStatus, state node.Health) string {
	switch {
	case state == node.HealthDisabled:
		return ""
	case !leg.Enabled:
		return "off"
	case leg.Up == nil:
		return leg.Destination
	case !*leg.Up:
		return leg.Destination + " DOWN"
	case leg.Lost != nil && *leg.Lost > 0:
		return fmt.Sprintf("%s up, lost %d", leg.Destination, *leg.Lost)
	}
	return leg.Destination + " up"
}

func describeRate(bits float64) string {
	switch {
	case bits >= 1e9:
		return fmt.Sprintf("%.2f Gb/s", bits/1e9)
	case bits >= 1e6:
		return fmt.Sprintf("%.2f Mb/s", bits/1e6)
	}
	return fmt.Sprintf("%.0f kb/s", bits/1e3)
}
