package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/nmosnode/nmosnode/api"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/controller"
	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/sdp"
)

// The exit codes of the controller commands, beside the shared ones.
const (
	exitBadName     = 3 // a name matches nothing, or more than one thing
	exitUnreachable = 4 // a node or registry could not be found or reached
	exitUnhealthy   = 5 // --check found a fault
)

const tokenVariable = "NMOS_TOKEN"

// controllerFlags are the flags of every command that talks to nodes.
type controllerFlags struct {
	nodes, registries, interfaces []string
	tokenFile, caFile             string
	timeout                       time.Duration
	asJSON                        bool
}

func (f *controllerFlags) addTo(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringArrayVar(&f.nodes, "node", nil, "use the node at this `URL` (repeatable)")
	flags.StringArrayVar(&f.registries, "registry", nil, "use the registry whose Query API is at this `URL` (repeat for a standby)")
	flags.StringArrayVar(&f.interfaces, "interface", nil, "without --node or --registry, discover on this `NAME` or address alone (repeatable)")
	flags.StringVar(&f.tokenFile, "token-file", "", "read a bearer token from `FILE` (default: $"+tokenVariable+")")
	flags.StringVar(&f.caFile, "ca", "", "trust the certificates in this PEM `FILE`, and not the system's")
	flags.DurationVar(&f.timeout, "timeout", 5*time.Second, "how long to wait for each answer")
	flags.BoolVar(&f.asJSON, "json", false, "print JSON")
}

// plant is the nodes and registries that a command works on.
type plant struct {
	client  *api.Client
	sources controller.Sources
}

// open checks the flags, and discovers the plant if they name none. The caller closes the client.
func (f *controllerFlags) open(ctx context.Context) (*plant, error) {
	p, options, err := f.parse()
	if err != nil {
		return nil, withExitCode(exitUsage, err)
	}
	if len(p.sources.Nodes)+len(p.sources.Registries) == 0 {
		if p.sources, err = f.discover(ctx); err != nil {
			return nil, withExitCode(exitUnreachable, err)
		}
	}
	p.client = api.NewClient(options)
	return p, nil
}

// discover prefers a registry, as IS-04 does. It looks first for the protocol that --ca suggests.
func (f *controllerFlags) discover(ctx context.Context) (controller.Sources, error) {
	for _, secure := range []bool{f.caFile != "", f.caFile == ""} {
		switch found, err := node.Discover(ctx, node.DiscoverOptions{Interfaces: f.interfaces, TLS: secure}); {
		case err != nil:
			return controller.Sources{}, fmt.Errorf("discovery: %w", err)
		case len(found.Registries) > 0:
			return controller.Sources{Registries: found.Registries}, nil
		case len(found.Nodes) > 0:
			return controller.Sources{Nodes: found.Nodes}, nil
		}
	}
	return controller.Sources{}, errors.New("no registry or node answered by mDNS or DNS-SD; name one with --node URL or --registry URL")
}

func (f *controllerFlags) parse() (*plant, api.ClientOptions, error) {
	options := api.ClientOptions{Timeout: f.timeout, Token: strings.TrimSpace(os.Getenv(tokenVariable))}
	if f.timeout <= 0 {
		return nil, options, errors.New("--timeout must be positive")
	}
	scheme := "http"
	if f.caFile != "" {
		roots, err := trustedRoots(f.caFile)
		if err != nil {
			return nil, options, fmt.Errorf("--ca: %w", err)
		}
		scheme, options.TLS = "https", &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}
	}
	if f.tokenFile != "" {
		var err error
		if options.Token, err = readToken(f.tokenFile); err != nil {
			return nil, options, fmt.Errorf("--token-file: %w", err)
		}
	}
	p := &plant{}
	for _, list := range []struct {
		from []string
		to   *[]string
	}{{f.nodes, &p.sources.Nodes}, {f.registries, &p.sources.Registries}} {
		for _, address := range list.from {
			full := address
			if !strings.Contains(full, "://") {
				full = scheme + "://" + full
			}
			u, err := url.Parse(full)
			if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
				return nil, options, fmt.Errorf("%q is not a URL such as http://198.51.100.1:8080", address)
			}
			*list.to = append(*list.to, u.Scheme+"://"+u.Host+u.EscapedPath())
			if u.Scheme == "http" {
				options.PlainTokenHosts = append(options.PlainTokenHosts, u.Hostname())
			}
		}
	}
	return p, options, nil
}

func trustedRoots(path string) (*x509.CertPool, error) {
	pem, err := readLimited(path, nil, 4<<20)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return roots, nil
}

func readToken(path string) (string, error) {
	data, err := readLimited(path, nil, 64<<10)
	if err != nil {
		return "", err
	}
	text, _, err := sdp.DecodeText(data)
	words := strings.Fields(strings.TrimPrefix(text, "Bearer "))
	if err != nil || len(words) != 1 {
		return "", fmt.Errorf("%s must hold the token alone", path)
	}
	return words[0], nil
}

// readLimited reads a file or, if stdin is given, "-".
func readLimited(path string, stdin io.Reader, limit int) ([]byte, error) {
	from := stdin
	if path != "-" || stdin == nil {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		from = file
	}
	data, err := io.ReadAll(io.LimitReader(from, int64(limit)+1))
	if len(data) > limit {
		return nil, fmt.Errorf("%s is larger than the limit of %d KiB", path, limit>>10)
	}
	return data, err
}

// withController runs a command's work on the plant as it is now, and picks the exit code.
// A source that cannot be read is only a warning: a dead node must not stop a switch elsewhere.
func (f *controllerFlags) withController(cmd *cobra.Command, work func(*controller.Controller) error) error {
	p, err := f.open(cmd.Context())
	if err != nil {
		return err
	}
	defer p.client.Close()
	c := controller.Load(cmd.Context(), p.client, p.sources)
	if len(c.Endpoints) == 0 && len(c.Unread) > 0 {
		return controllerExit(errors.Join(c.Unread...))
	}
	for _, err := range c.Unread {
		printWarning(cmd, err.Error())
	}
	err = work(c)
	if name, ok := errors.AsType[*controller.NameError](err); ok && !name.Ambiguous && len(c.Unread) > 0 {
		return withExitCode(exitUnreachable, err)
	}
	return controllerExit(err)
}

func controllerExit(err error) error {
	if _, decided := errors.AsType[*exitError](err); decided || err == nil {
		return err
	}
	code := exitFailure
	if _, ok := errors.AsType[*controller.NameError](err); ok {
		code = exitBadName
	} else if request, ok := errors.AsType[*api.RequestError](err); ok {
		switch request.Code {
		case 0:
			code = exitUnreachable
			if strings.Contains(request.Message, "unknown authority") {
				err = fmt.Errorf("%w\ngive the authority's certificate with --ca", err)
			}
		case http.StatusUnauthorized:
			err = fmt.Errorf("%w\ngive a valid token with --token-file or $%s", err, tokenVariable)
		}
	}
	return withExitCode(code, err)
}

// complete offers the names of the endpoints of the given kinds, or of both.
func (f *controllerFlags) complete(cmd *cobra.Command, kinds ...node.Kind) ([]string, cobra.ShellCompDirective) {
	ctx, cancel := context.WithTimeout(cmd.Context(), 3*time.Second)
	defer cancel()
	p, err := f.open(ctx)
	if err != nil {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	defer p.client.Close()
	c := controller.Load(ctx, p.client, p.sources)
	if slices.Contains(kinds, node.Sender) {
		c.AddAnnounced(ctx)
	}
	return c.Completions(kinds...), cobra.ShellCompDirectiveNoFileComp
}

func (f *controllerFlags) completeAny(cmd *cobra.Command, _ []string, _ string) ([]string, cobra.ShellCompDirective) {
	return f.complete(cmd)
}
