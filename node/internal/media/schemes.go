// Package media reads a sender's input and a receiver's output: where the media is, and what it is.
// Each kind has a file, and an entry in one of the two tables here. A reader opens nothing, since a
// configuration may only be checked: a Source or a Sink opens what it needs at its first call.
package media

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"unicode"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/transport"
)

// inputs are the kinds of input. Each reader fills in Input.Engine and describes the media.
var inputs = []scheme[*Input]{
	{"udp", address, "udp://HOST:PORT", (*Input).readUDP},
	{"rtp", address, "rtp://HOST:PORT", (*Input).readRTP},
	{"srt", address, "srt://HOST:PORT", (*Input).readSRT},
	{"file", path, "file:PATH, -", (*Input).readFile},
	{"ffmpeg", exactPath, "ffmpeg:PATH", (*Input).readFFmpeg},
	{"tone", nothing, "tone", (*Input).readTone},
	{"bars", nothing, "bars", (*Input).readBars},
	{"receiver", name, "receiver:LABEL", (*Input).readRelay},
	{"app", name, "", (*Input).readApp},
}

// outputs are the kinds of output. Each reader fills in Output.Engine.
var outputs = []scheme[*Output]{
	{"rtp", address, "rtp://HOST:PORT", (*Output).readRTP},
	{"udp", address, "udp://HOST:PORT", (*Output).readUDP},
	{"srt", address, "srt://HOST:PORT", (*Output).readSRT},
	{"file", path, "file:PATH, -", (*Output).readFile},
	{"discard", nothing, "discard", func(*Output, string) error { return nil }},
	{"app", name, "", (*Output).readApp},
}

// scheme is a kind of input or output.
type scheme[T any] struct {
	name     string
	argument argument
	// usage is how an error offers it. It is empty for a kind that the command cannot use.
	usage string
	read  func(target T, argument string) error
}

// argument is what follows a scheme's colon.
type argument uint8

const (
	nothing argument = iota
	address
	path
	exactPath // which may end in a space, and in which "-" is a name like any other
	name
)

// Env is what an input or an output may refer to.
type Env struct {
	// Interface finds where a multicast group is joined or sent: on the interface named, or else on that of leg 1.
	Interface func(spec string, group netip.Addr) (transport.Interface, error)
	// Receivers holds the node's receivers by label.
	Receivers map[string]Receiver
	App       App
	// Context, if set, ends the look-ups.
	Context context.Context
	// LookupIP finds the addresses of a host name, as net.Resolver's LookupNetIP does.
	LookupIP func(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// lookup finds the scheme of a location, and its argument. "-" is the file of that name.
func lookup[T any](schemes []scheme[T], location string) (*scheme[T], string, error) {
	word, rest, _ := strings.Cut(location, ":")
	if location == "-" {
		word, rest = "file", "-"
	}
	if isURL := strings.Contains(location, "://") || strings.Contains(location, "?"); isURL && holdsPassphrase(location) {
		return nil, "", errPassphrase // Any other error would show it.
	}
	var usages []string
	for i, s := range schemes {
		argument := strings.TrimSpace(rest)
		if s.argument != name {
			argument = strings.TrimPrefix(argument, "//")
		}
		if s.argument == exactPath && argument != "" {
			argument += rest[len(strings.TrimRightFunc(rest, unicode.IsSpace)):]
		}
		// An empty address or name is left to the reader, whose error says what it needs.
		wellFormed := s.argument == address || s.argument == name || (argument == "") == (s.argument == nothing)
		if wellFormed && strings.EqualFold(strings.TrimSpace(word), s.name) {
			return &schemes[i], argument, nil
		}
		if s.usage != "" {
			usages = append(usages, s.usage)
		}
	}
	last := len(usages) - 1
	return nil, "", fmt.Errorf("must be %s or %s, not %q", strings.Join(usages[:last], ", "), usages[last], location)
}

// Rebase passes the path of each input and output that has one through rebase.
func Rebase(cfg *config.Config, rebase func(path string) string) {
	for i := range cfg.Senders {
		rebaseLocation(inputs, &cfg.Senders[i].Input, rebase)
	}
	for i := range cfg.Receivers {
		rebaseLocation(outputs, &cfg.Receivers[i].Output, rebase)
	}
}

func rebaseLocation[T any](schemes []scheme[T], location *string, rebase func(string) string) {
	if s, argument, err := lookup(schemes, *location); err == nil && (s.argument == exactPath || s.argument == path && argument != "-") {
		*location = s.name + ":" + rebase(argument)
	}
}
