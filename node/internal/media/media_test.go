package media

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/transport"
)

func testEnv() *Env {
	return &Env{
		Receivers: map[string]Receiver{"//rx": {Format: config.FormatData}},
		LookupIP: func(context.Context, string, string) ([]netip.Addr, error) {
			return []netip.Addr{netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("::ffff:192.0.2.1")}, nil
		},
	}
}

func TestInputs(t *testing.T) {
	for location, want := range map[string]struct {
		kind transport.InputKind
		rest string
	}{
		" UDP://@:6000/":           {transport.InputUDP, "0.0.0.0:6000 video/MP2T mux"},
		"rtp://camera.example:600": {transport.InputRTP, "192.0.2.1:600 video/MP2T mux"},
		"-":                        {transport.InputFile, "invalid AddrPort video/MP2T mux"},
		"Tone":                     {transport.InputTone, "invalid AddrPort audio/L24 audio"},
		"receiver://rx":            {transport.InputReceiver, "invalid AddrPort video/smpte291 data"},
	} {
		in, err := ReadInput(config.SenderConfig{Input: location}, testEnv())
		if err != nil {
			t.Errorf("%q: %v", location, err)
		} else if rest := fmt.Sprint(in.Engine.Addr, " ", in.Media.MediaType(), " ", in.Format); in.Engine.Kind != want.kind || rest != want.rest {
			t.Errorf("%q: got %v %s, want %v", location, in.Engine.Kind, rest, want)
		}
	}
}

func TestBadLocations(t *testing.T) {
	for location, want := range map[string]string{
		"tone:440":  `must be udp://HOST:PORT, rtp://HOST:PORT, file:PATH, -, tone, bars or receiver:LABEL, not "tone:440"`,
		"file:":     "must be udp://",
		"udp://":    "needs a host and a port",
		"receiver:": `no receiver has the label ""`,
		"app:x":     `has no Source named "x"`,
	} {
		if _, err := ReadInput(config.SenderConfig{Input: location}, testEnv()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("input %q:\n got %v\nwant %s", location, err, want)
		}
	}
	for location, want := range map[string]string{
		"tone":  `must be rtp://HOST:PORT, udp://HOST:PORT, file:PATH, - or discard, not "tone"`,
		"rtp":   "needs a host and a port",
		"app:x": `has no Sink named "x"`,
	} {
		if _, err := ReadOutput(config.ReceiverConfig{Output: location}, testEnv()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("output %q:\n got %v\nwant %s", location, err, want)
		}
	}
}

func TestRebaseMovesPathsAlone(t *testing.T) {
	cfg := config.Config{
		Senders:   []config.SenderConfig{{Input: "FILE://a.ts"}, {Input: "-"}, {Input: "receiver:a"}},
		Receivers: []config.ReceiverConfig{{Output: "file:b.ts"}, {Output: "app:b"}},
	}
	Rebase(&cfg, func(path string) string { return "dir/" + path })
	got := fmt.Sprintln(cfg.Senders[0].Input, cfg.Senders[1].Input, cfg.Senders[2].Input, cfg.Receivers[0].Output, cfg.Receivers[1].Output)
	if want := "file:dir/a.ts - receiver:a file:dir/b.ts app:b\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
