package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/nmosnode/nmosnode/node"
)

// configVariable names the configuration file where the command line does not.
const configVariable = node.EnvPrefix + "CONFIG"

func addConfigFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVarP(path, "config", "c", "", "the configuration `FILE` (default $"+configVariable+")")
	_ = cmd.MarkFlagFilename("config", "yaml", "yml", "json") // The flag exists.
}

// loadConfig loads a configuration with the process's environment.
func loadConfig(source node.Source) (cfg node.Config, warnings []string, err error) {
	source.Path = cmp.Or(source.Path, os.Getenv(configVariable))
	source.Environ = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, configVariable+"=") })
	source.Warn = func(warning string) { warnings = append(warnings, warning) }
	cfg, err = node.LoadConfig(source)
	return cfg, warnings, err
}

func init() { addCommand(newConfigCommand) }

func newConfigCommand() *cobra.Command {
	var path string
	var asJSON bool
	check := &cobra.Command{
		Use:   "check [FILE]",
		Short: "Check a configuration file, and list what it describes",
		Long: "Check a configuration as serve would read it, environment included, without opening a socket.\n" +
			"It reads the start of each input file, and warns of what is missing or cannot be played.\n" +
			"The exit code is 0 if it is good, and 1 if not.",
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				path = args[0]
			}
			if path == "" && os.Getenv(configVariable) == "" {
				return withExitCode(exitUsage, errors.New("name the file to check"))
			}
			cfg, warnings, err := loadConfig(node.Source{Path: path})
			if err != nil {
				return err
			}
			for _, warning := range warnings {
				fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
			}
			if asJSON {
				return printJSONLine(cmd.OutOrStdout(), summariseConfig(cfg))
			}
			return summariseConfig(cfg).print(cmd.OutOrStdout())
		},
	}
	addConfigFlag(check, &path)
	check.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd := &cobra.Command{
		Use: "config", Short: "Work with configuration files", Args: cobra.NoArgs,
		// Without RunE, cobra answers a mistyped subcommand with help and success.
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(check)
	return cmd
}

// configSummary is what "config check" prints. It leaves out whatever could be a secret.
type configSummary struct {
	Label      string               `json:"label"`
	Listen     string               `json:"listen"`
	Interfaces []string             `json:"interfaces"`
	Endpoints  []configuredEndpoint `json:"endpoints"`
}

type configuredEndpoint struct {
	Kind    node.Kind   `json:"kind"`
	Label   string      `json:"label"`
	Format  node.Format `json:"format"`
	Legs    int         `json:"legs"`
	Enabled bool        `json:"enabled"`
	// Location is the input or the output.
	Location string `json:"location"`
}

func summariseConfig(cfg node.Config) configSummary {
	summary := configSummary{cfg.Label, cfg.Listen, append([]string{}, cfg.Interfaces...), []configuredEndpoint{}}
	add := func(kind node.Kind, e node.EndpointConfig, location string) {
		summary.Endpoints = append(summary.Endpoints, configuredEndpoint{kind, e.Label, e.Format, e.Legs, e.Enabled, location})
	}
	for _, s := range cfg.Senders {
		add(node.Sender, s.EndpointConfig, s.Input)
	}
	for _, r := range cfg.Receivers {
		add(node.Receiver, r.EndpointConfig, r.Output)
	}
	return summary
}

func (s configSummary) print(w io.Writer) error {
	fmt.Fprintf(w, "The configuration is good: node %q listens on %s, with its legs on %s.\n", s.Label,
		cmp.Or(s.Listen, "its interfaces and loopback"), cmp.Or(strings.Join(s.Interfaces, " and "), "loopback"))
	if len(s.Endpoints) == 0 {
		_, err := fmt.Fprintln(w, "It has no senders and no receivers.")
		return err
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\nKIND\tLABEL\tFORMAT\tLEGS\tENABLED\tINPUT OR OUTPUT")
	for _, e := range s.Endpoints {
		fmt.Fprintf(table, "%s\t%s\t%s\t%d\t%t\t%s\n", e.Kind, e.Label, e.Format, e.Legs, e.Enabled, e.Location)
	}
	return table.Flush()
}
