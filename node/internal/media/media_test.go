package media

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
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

func TestAWrongFileIsWaitedOut(t *testing.T) {
	const monoWAV = "RIFF\x26\x00\x00\x00WAVEfmt \x10\x00\x00\x00\x01\x00\x01\x00\x80\xbb\x00\x00\x00\x77\x01\x00\x02\x00\x10\x00data\x02\x00\x00\x00\x00\x00"
	for _, c := range []struct {
		name, content string
		keys          config.SenderConfig
		want          string
	}{
		{"a.wav", "<html>", config.SenderConfig{}, "audio waits: input: DIR/a.wav is not a WAV file"},
		{"a", "<html>", config.SenderConfig{Audio: config.AudioConfig{Bits: 24}}, "audio waits: input: DIR/a does not fit: audio: does not apply"},
		{"a", monoWAV, config.SenderConfig{Audio: config.AudioConfig{Bits: 24}}, "audio waits: input: DIR/a does not fit: audio: differs from the file"},
		{"a", monoWAV, config.SenderConfig{EndpointConfig: config.EndpointConfig{Format: config.FormatMux}}, "mux waits: input: DIR/a does not fit: format: is mux"},
		{"a", monoWAV, config.SenderConfig{}, "audio waits: <nil>"},
		{"a", monoWAV, config.SenderConfig{EndpointConfig: config.EndpointConfig{Format: config.FormatVideo}}, "video waits: input: DIR/a is not Y4M"},
		// No file would fit these.
		{"a", monoWAV, config.SenderConfig{EndpointConfig: config.EndpointConfig{Format: config.FormatData}}, "format: is data"},
		{"a", monoWAV, config.SenderConfig{InputSDP: "a.sdp"}, "input_sdp: is for"},
	} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, c.name), []byte(c.content), 0o600); err != nil {
			t.Fatal(err)
		}
		c.keys.Input = "file:" + filepath.Join(dir, c.name)
		in, err := ReadInput(c.keys, testEnv())
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(in.Format, " waits: ", in.Missing)
		}
		if got = filepath.ToSlash(strings.ReplaceAll(got, dir, "DIR")); !strings.HasPrefix(got, c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestBadLocations(t *testing.T) {
	for location, want := range map[string]string{
		"tone:440":  `must be udp://HOST:PORT, rtp://HOST:PORT, srt://HOST:PORT, file:PATH, -, ffmpeg:PATH, tone, bars or receiver:LABEL, not "tone:440"`,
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
		"tone":  `must be rtp://HOST:PORT, udp://HOST:PORT, srt://HOST:PORT, file:PATH, - or discard, not "tone"`,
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
