package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"
)

// The exit codes that all commands share.
const (
	exitFailure = 1 // the command ran and failed
	exitUsage   = 2 // the command line is wrong
)

// commands holds the constructor of each command.
var commands []func() *cobra.Command

// addCommand adds a command to the root. Each command's file calls it from init.
func addCommand(newCommand func() *cobra.Command) {
	commands = append(commands, newCommand)
}

// exitError is an error that chooses the exit code.
type exitError struct {
	code int
	err  error
}

func (e *exitError) Error() string {
	if e.err == nil {
		return fmt.Sprintf("exit code %d", e.code)
	}
	return e.err.Error()
}

func (e *exitError) Unwrap() error { return e.err }

// withExitCode makes the process print err and exit with code.
// A nil err prints nothing, for a command whose output already tells the result.
func withExitCode(code int, err error) error {
	return &exitError{code: code, err: err}
}

// run executes a command line and returns the exit code.
// A command's context ends on SIGINT or SIGTERM.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	started := false
	root := &cobra.Command{
		Use:           "nmosnode",
		Short:         "An NMOS node that sends and receives protected RTP streams",
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
		// Cobra leaves these two checks until after this hook.
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
			started = err == nil
			return err
		},
	}
	for _, newCommand := range commands {
		root.AddCommand(newCommand())
	}
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	exit, chosen := errors.AsType[*exitError](err)
	if !chosen && !started {
		fmt.Fprintf(stderr, "nmosnode: %v\nSee '%s --help'.\n", err, cmd.CommandPath())
		return exitUsage
	}
	if !chosen {
		exit = &exitError{exitFailure, err}
	}
	if exit.err != nil {
		fmt.Fprintln(stderr, "nmosnode:", printableLines(err.Error())) // It may quote a peer or a file.
	}
	return exit.code
}
