// Package config describes a node, and makes the checks that need no network.
package config

import (
	"log/slog"
	"net/netip"
	"time"
)

// Config describes a node. Each field is a key of the configuration file, and a zero value
// stands for the default. docs/configuration.md describes them all.
type Config struct {
	// ID is the node's UUID, from which all other ids derive.
	ID          string `yaml:"id"`
	Label       string `yaml:"label"`
	Description string `yaml:"description"`
	// Listen is the host and port of the HTTP APIs. Empty means every address of Interfaces, and loopback.
	Listen string `yaml:"listen"`
	// Interfaces holds the name or an address of the interface of leg 1, then of leg 2.
	Interfaces []string `yaml:"interfaces"`
	StateDir   string   `yaml:"state_dir" path:"dir"`
	// Registry is "auto", "off" or a URL.
	Registry  string          `yaml:"registry"`
	Discovery DiscoveryConfig `yaml:"discovery"`
	// Tags and Asset describe the node and its device in IS-04.
	Tags  map[string][]string `yaml:"tags"`
	Asset AssetConfig         `yaml:"asset"`
	// AllowDestinations limits where RTP, FEC and RTCP may be sent. Empty allows any address.
	AllowDestinations []netip.Prefix `yaml:"allow_destinations"`
	// CORSOrigins lists the web origins that may call the APIs. Empty allows any or, on loopback, those of loopback.
	CORSOrigins []string   `yaml:"cors_origins"`
	TLS         TLSConfig  `yaml:"tls"`
	Auth        AuthConfig `yaml:"auth"`

	LogLevel  slog.Level `yaml:"log_level"`
	LogFormat string     `yaml:"log_format" enum:"text,json"`

	// TAIOffset is TAI minus UTC in seconds, for when the kernel does not know it.
	TAIOffset *int      `yaml:"tai_offset" range:"0,1000"`
	PTP       PTPConfig `yaml:"ptp"`

	Workers   int           `yaml:"workers" range:"1,256"`
	BatchTime time.Duration `yaml:"batch_time" range:"1us,100ms"`
	Sockets   string        `yaml:"sockets" enum:"offload,batch,plain"`

	Senders   []SenderConfig   `yaml:"senders"`
	Receivers []ReceiverConfig `yaml:"receivers"`

	FeedbackTargets []FeedbackTargetConfig `yaml:"feedback_targets"`
}

// PTPConfig says which PTP clock the system clock follows. The node only announces it. The zero value claims no PTP.
type PTPConfig struct {
	// Grandmaster is an id such as "08-00-11-ff-fe-21-e1-b0". With Socket, it is only the one to expect.
	Grandmaster string `yaml:"grandmaster"`
	Domain      uint8  `yaml:"domain" range:"0,127"`
	Traceable   bool   `yaml:"traceable"`
	// Socket is ptp4l's management socket, from which the node learns the grandmaster and the lock.
	Socket string `yaml:"socket" path:"file"`
}
