package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/nmosnode/nmosnode/api"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/logqueue"
	"github.com/nmosnode/nmosnode/node"
)

const (
	// shutdownGrace is how long the requests under way may take once the node is told to stop.
	shutdownGrace = 2 * time.Second
	// claimTimeout is how long the streams wait for the name in listen to resolve.
	claimTimeout = time.Second
)

func init() { addCommand(newServeCommand) }

func newServeCommand() *cobra.Command {
	var source node.Source
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run a node",
		Long: "Run a node until SIGINT or SIGTERM. SIGHUP reloads its senders and receivers.\n\n" +
			"With no configuration file, it has a tone and a bars sender, and a receiver of each format.\n" +
			"With no interface named, it touches loopback alone.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx := cmd.Context()
			return runUnblocked(ctx, cmd.ErrOrStderr(), func(stderr *logqueue.Queue) error { return service{source: source}.serve(ctx, stderr) })
		},
	}
	addServeFlags(cmd, &source)
	return cmd
}

func addServeFlags(cmd *cobra.Command, source *node.Source) {
	addConfigFlag(cmd, &source.Path)
	cmd.Flags().StringVar(&source.Listen, "listen", "", "the `HOST:PORT` of the APIs")
	cmd.Flags().StringSliceVar(&source.Interfaces, "interface", nil, "the `NAME` or address of the interface of leg 1; give it again for leg 2")
}

// service is a node as a command runs it.
type service struct {
	source node.Source
	// amend, if set, changes each configuration that is loaded.
	amend func(*node.Config)
	// unlogged, if set, picks records to leave out of the log.
	unlogged func(slog.Record) bool
	// serving, if set, is called once the node serves. url is that of its page, or empty while the host lacks its address.
	serving func(n *node.Node, url string)
}

func (s service) load(starting bool) (cfg node.Config, warnings []string, err error) {
	s.source.Starting = starting
	if cfg, warnings, err = loadConfig(s.source); err == nil && s.amend != nil {
		s.amend(&cfg)
	}
	return cfg, warnings, err
}

func (s service) serve(ctx context.Context, stderr *logqueue.Queue) error {
	// Either signal would end the process, and with it every stream.
	hangup := make(chan os.Signal, 1)
	signal.Notify(hangup, syscall.SIGHUP)
	defer signal.Stop(hangup)
	signal.Ignore(syscall.SIGPIPE) // For good, since the log's last lines are written after this returns.

	cfg, warnings, err := s.load(true)
	if err != nil {
		return err
	}
	log := newLogger(stderr, cfg)
	if s.unlogged != nil {
		log = slog.New(filteredLog{log.Handler(), s.unlogged})
	}
	stderr.OnCaughtUp(func(dropped int) { log.Error("the log could not be written, and has lost lines", "lines", dropped) })
	if len(cfg.Interfaces) == 0 {
		log.Info("using loopback alone; to reach a network, add --interface NAME, or interfaces: [NAME] in the configuration")
	}
	logWarnings(log, warnings)
	// A packet loop sleeps in a system call that keeps its P, so each needs one of its own.
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + cfg.Workers + 1)

	for {
		again, err := s.runNode(ctx, cfg, log, stderr, hangup, func(n *node.Node) {
			if loaded, ok := s.reload(n, log); ok {
				cfg.Senders, cfg.Receivers, cfg.TAIOffset = loaded.Senders, loaded.Receivers, loaded.TAIOffset
			}
		})
		if !again || ctx.Err() != nil {
			return err
		}
	}
}

// runNode serves one node until ctx ends, or until that node has to be started again.
func (s service) runNode(ctx context.Context, cfg node.Config, log *slog.Logger, stderr *logqueue.Queue, hangup <-chan os.Signal, reload func(*node.Node)) (again bool, err error) {
	// A port that is taken must stop a second copy of a node before it goes on air.
	first, err := claimPort(ctx, cfg)
	if err != nil {
		return false, err
	}
	if first != nil {
		defer first.Close()
	}
	outdated := make(chan struct{})
	n, err := node.New(ctx, cfg, node.Options{Logger: log, Version: version(), TuneProcess: true, StartAgain: outdated})
	if err != nil {
		return false, unlessStopped(ctx, err)
	}
	defer func() {
		err = errors.Join(err, n.Close())
		log.Info("stopped")
	}()
	n.Keep(stderr.Check)
	// The server comes first, so that the node is published with all of its controls.
	server := api.NewServer(n, api.Options{Logger: log})
	listener := n.Listen(first)
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	var url string // none while the host lacks the address
	if addr, open := listener.Addr().(*net.TCPAddr); open {
		url = n.URL(addr.AddrPort()) + "/"
	}
	log.Info("serving", "url", url, "label", cfg.Label, "id", n.ID(),
		"senders", len(cfg.Senders), "receivers", len(cfg.Receivers), "version", version())
	if s.serving != nil {
		s.serving(n, url)
	}
	for {
		select {
		case <-hangup:
			reload(n)
		case err := <-failed:
			return false, err
		case <-outdated:
			log.Warn("the state directory has arrived; starting again with its ids and routes")
			now, cancel := context.WithCancel(ctx)
			cancel()
			return true, errors.Join(server.Shutdown(now), <-failed)
		case <-ctx.Done():
			log.Info("stopping")
			grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
			defer cancel()
			return false, errors.Join(server.Shutdown(grace), <-failed)
		}
	}
}

// unlessStopped drops the error of a wait that a signal ended.
func unlessStopped(ctx context.Context, err error) error {
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		return nil
	}
	return err
}

// claimPort opens the first address of the APIs. It returns nil while the host lacks that, or its name does not
// resolve, or if the node has stored routes to bring back while the port is taken.
func claimPort(ctx context.Context, cfg node.Config) (net.Listener, error) {
	address, err := cfg.ListenAddress()
	if address == "" {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, claimTimeout)
	defer cancel()
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	_, unresolved := errors.AsType[*net.DNSError](err)
	switch {
	case unresolved || errors.Is(err, syscall.EADDRNOTAVAIL), errors.Is(err, syscall.EADDRINUSE) && ownsState(cfg.StateDir):
		return nil, nil
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("%w; if another node has it, give this one another port with --listen", err)
	}
	return listener, err
}

// ownsState reports whether a node has run from dir, and this process may write there. The directory's lock then stops a second copy.
func ownsState(dir string) bool {
	if dir == "" {
		return false
	}
	file, err := os.OpenFile(filepath.Join(dir, "state.jsonl"), os.O_RDWR, 0)
	if err == nil {
		file.Close()
	}
	return err == nil
}

func (s service) reload(n *node.Node, log *slog.Logger) (cfg node.Config, ok bool) {
	cfg, warnings, err := s.load(false)
	if err == nil {
		logWarnings(log, warnings)
		err = n.Reload(cfg)
	}
	if err != nil {
		log.Error("reload failed; the old configuration stays in force", "error", err)
		return cfg, false
	}
	log.Info("reloaded", "senders", len(cfg.Senders), "receivers", len(cfg.Receivers))
	return cfg, true
}

func newLogger(w io.Writer, cfg node.Config) *slog.Logger {
	options := &slog.HandlerOptions{Level: cfg.LogLevel}
	if cfg.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(printableJSON{w}, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

// filteredLog leaves out the records that unlogged picks.
type filteredLog struct {
	slog.Handler
	unlogged func(slog.Record) bool
}

func (f filteredLog) Handle(ctx context.Context, r slog.Record) error {
	if f.unlogged(r) {
		return nil
	}
	return f.Handler.Handle(ctx, r)
}

func logWarnings(log *slog.Logger, warnings []string) {
	for _, warning := range warnings {
		log.Warn("check the configuration", "warning", warning)
	}
}
