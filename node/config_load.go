package node

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/sdp"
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
	// Warn, if set, is told of what may be a mistake but stops nothing.
	Warn func(message string)
}

// LoadConfig reads and checks a configuration, and fills in its defaults. It opens no socket.
// An error names the key, and the line or variable that set it.
func LoadConfig(src Source) (Config, error) {
	var cfg Config
	decoder := settings.Decoder{File: src.Path}
	blank := false
	if src.Path != "" {
		text, legacyLine, err := readText(src.Path, maxConfigSize)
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
	for i := range cfg.Senders {
		cfg.Senders[i].Input = rebaseFile(cfg.Senders[i].Input, decoder.Path)
	}
	for i := range cfg.Receivers {
		cfg.Receivers[i].Output = rebaseFile(cfg.Receivers[i].Output, decoder.Path)
	}

	checked, err := compile(cfg, netif.Host)
	if err != nil {
		return Config{}, decoder.Locate(err)
	}
	if src.Warn != nil {
		// Kubernetes names variables after services, so a stray one cannot be an error.
		for _, name := range unknown {
			src.Warn(name + " matches no configuration key, and is ignored")
		}
		for _, warning := range checked.warnings {
			src.Warn(warning)
		}
	}
	return checked.config, nil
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

// readText reads a text file in whatever encoding it was saved, as sdp.DecodeText does.
func readText(path string, limit int64) (text string, legacyLine int, err error) {
	file, err := os.Open(path)
	if err != nil {
		return "", 0, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err != nil {
		return "", 0, err
	}
	if int64(len(data)) > limit {
		return "", 0, fmt.Errorf("%s is larger than the limit of %d bytes", path, limit)
	}
	if text, legacyLine, err = sdp.DecodeText(data); err != nil {
		return "", 0, fmt.Errorf("%s: %w", path, err)
	}
	return text, legacyLine, nil
}
