package node

import (
	"cmp"
	"fmt"
	"log/slog"
	"net"
	"strings"

	"github.com/nmosnode/nmosnode/node/internal/access"
	"github.com/nmosnode/nmosnode/node/internal/cycle"
	"github.com/nmosnode/nmosnode/node/internal/media"
	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/node/internal/settings"
)

// EnvPrefix starts the name of each environment variable that overrides a key.
const EnvPrefix = "NMOSNODE_"

const maxConfigSize = 16 << 20

// Source says where a configuration comes from. Each field overrides those before it.
type Source struct {
	// Path names a YAML or JSON file. With no file and no endpoints in Environ, the node
	// has a tone and a bars sender, and a receiver of each format.
	Path string
	// Environ holds variables as os.Environ returns them.
	Environ []string
	// Listen and Interfaces are the command line's.
	Listen     string
	Interfaces []string
	// App is that of the node's Options, if the configuration names any app:NAME.
	App *App
	// Warn, if set, is told of what may be a mistake but stops nothing. Without it, a file of tls
	// or auth that cannot be read is an error, since a node that waits for that has no API to say so.
	Warn func(message string)
	// Starting is for a node that has nothing on air yet, and may have no one to mend a file. An SDP, a key or
	// a certificate whose file holds something else is then waited for, as a missing one is. Otherwise it is an error.
	Starting bool
}

// LoadConfig reads and checks a configuration, and fills in its defaults. It opens no socket.
// An error names the key, and the line or variable that set it.
func LoadConfig(src Source) (Config, error) {
	var cfg Config
	decoder := settings.Decoder{File: src.Path}
	blank := false
	if src.Path != "" {
		text, legacyLine, err := settings.ReadText(src.Path, maxConfigSize)
		if err != nil {
			return Config{}, err
		}
		decoder.LegacyLine, blank = legacyLine, strings.TrimSpace(text) == ""
		if err := decoder.Text(text, &cfg); err != nil {
			return Config{}, err
		}
	}
	unknown, err := decoder.Environ(src.Environ, EnvPrefix, &cfg)
	if err != nil {
		return Config{}, err
	}
	cfg.Listen = cmp.Or(src.Listen, cfg.Listen)
	if len(src.Interfaces) > 0 {
		cfg.Interfaces = src.Interfaces
	}
	switch {
	case len(cfg.Senders)+len(cfg.Receivers) > 0:
	case blank:
		// A reload that meets a file half saved must not take everything off air.
		return Config{}, fmt.Errorf("%s is empty", src.Path)
	case src.Path == "":
		addSampleEndpoints(&cfg)
	}
	media.Rebase(&cfg, decoder.Path)

	checked, unread, err := check(cfg, netif.Host, src.App.env(net.DefaultResolver.LookupNetIP))
	if err == nil && unread != nil {
		if checked.Await(unread, "the node"); src.Warn == nil {
			err = unread
		}
	}
	if err == nil {
		err = checked.Probe()
	}
	if err == nil && !src.Starting {
		err = checked.BadContent
	}
	if err != nil {
		return Config{}, decoder.Locate(err)
	}
	if src.Warn != nil {
		// Kubernetes names variables after services, so a stray one cannot be an error.
		for _, name := range unknown {
			src.Warn(name + " matches no configuration key, and is ignored")
		}
		// A node that is starting opens the directory next, and must not wait twice for a hung disk.
		if dir := checked.Config.StateDir; dir != "" && !src.Starting {
			if err := media.ProbeDir(dir); err != nil {
				src.Warn("state_dir: " + err.Error() + "; nothing is stored until that is mended")
			}
		}
		for _, warning := range append(checked.Warnings, cycle.Warnings(checked)...) {
			src.Warn(warning)
		}
	}
	return checked.Config, nil
}

// check makes every check that New would, short of opening a socket. unread tells of a file of tls or auth that New would wait for.
func check(cfg Config, host resolve.HostLinks, env media.Env) (setup *resolve.Setup, unread, err error) {
	if setup, err = resolve.NewSetup(cfg, host, env); err != nil {
		return nil, nil, err
	}
	_, err = access.Load(setup.Config, slog.New(slog.DiscardHandler))
	if auth := setup.Config.Auth; err == nil && auth.ClientID != "" {
		_, err = settings.ReadSecret(auth.ClientSecretFile)
		err = settings.Under("auth.client_secret_file", err)
	}
	if isAbsence(err) {
		return setup, err, nil
	}
	return setup, nil, err
}

func addSampleEndpoints(cfg *Config) {
	cfg.Senders = []SenderConfig{
		{EndpointConfig: EndpointConfig{Label: "tone", Enabled: true}, Input: "tone"},
		{EndpointConfig: EndpointConfig{Label: "bars", Enabled: true}, Input: "bars", Video: VideoConfig{Width: 320, Height: 180}},
	}
	for _, format := range []Format{FormatVideo, FormatAudio, FormatData, FormatMux} {
		cfg.Receivers = append(cfg.Receivers, ReceiverConfig{EndpointConfig: EndpointConfig{Label: string(format), Format: format}})
	}
}
