package media

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/settings"
)

func TestSRTLocations(t *testing.T) {
	for location, want := range map[string]string{
		"srt://:9000":                             "{true 0.0.0.0:9000  0s   0}",
		"SRT://@:9000/?mode=LISTENER&":            "{true 0.0.0.0:9000  0s   0}",
		"srt://[::]:9000?latency=1.5s":            "{true [::]:9000  1.5s   0}",
		"srt://:9000?adapter=127.0.0.1":           "{true 127.0.0.1:9000  0s   0}",
		"srt://127.0.0.1:9000?mode=server":        "{true 127.0.0.1:9000  0s   0}",
		"srt://feed.example:9000?latency=200":     "{false 192.0.2.1:9000 feed.example 200ms   0}",
		"srt://127.0.0.1:9000?latency=200000":     "{false 127.0.0.1:9000  200ms   0}",
		"srt://:1?rcvlatency=9&peerlatency=10000": "{true 0.0.0.0:1  10s   0}",
		"srt://:1?streamid=#!::r=a/b+c,m=x%26y":   "{true 0.0.0.0:1  0s #!::r=a/b+c,m=x&y  0}",
		"srt://:1?transtype=live&pkt_size=1316":   "{true 0.0.0.0:1  0s   0}",

		"srt://:1?latency=15000":        "add the unit",
		"srt://:1?latency=2h":           "up to a minute",
		"srt://:1?latency=-1":           "up to a minute",
		"srt://:1?mode=rendezvous":      "mode must be listener or caller",
		"srt://:1?mode=caller":          "needs the host to call",
		"srt://:1?transtype=file":       "transtype is always live",
		"srt://:1?oheadbw=30":           "oheadbw is not ours",
		"srt://:1?pbkeylen=32":          "srt.passphrase_file: is missing",
		"srt://:1?pbkeylen=20":          "must be 16, 24 or 32",
		"srt://a.example:1?adapter=::1": "only for a listener without a host",
		"srt://239.1.1.1:9000":          "SRT is unicast",
		"srt://a.example":               "needs a host and a port",
	} {
		in, err := ReadInput(config.SenderConfig{Input: location}, testEnv())
		out, outErr := ReadOutput(config.ReceiverConfig{Output: location}, testEnv())
		got := fmt.Sprint(err)
		if err == nil && outErr == nil && in.Engine.SRT == out.Engine.SRT && in.Format == config.FormatMux {
			got = fmt.Sprint(in.Engine.SRT)
		}
		if !strings.Contains(got, want) || (err == nil) != (outErr == nil) {
			t.Errorf("%q: got %s and %v, want %s", location, got, outErr, want)
		}
	}
}

func TestNoErrorShowsAPassphrase(t *testing.T) {
	const secret = "hunter2hunter2"
	for _, location := range []string{
		"srt://:1?passphrase=X", "srt://:1?bad=1&PassPhrase=a&X=1", "srt://:1&passphrase=X", "srt://:1 passphrase=X", "srt://a:1 -passphrase X",
		"str://:1?passphrase=X", "ffmpeg:srt://:1?passphrase=X", "udp://:1?passphrase=X", "a.example:1?passphrase=X", "srt://:1?streamid=#!::r=a,passphrase=X", "srt://:1?latency=9?passphrase=X",
		"srt://:1?passphrse=X", "srt://:1?X", "srt://me:X@a.example:1", "srt://:1?latency=X", "srt://:1?mode=X", "srt://:1&secret=X",
	} {
		location = strings.ReplaceAll(location, "X", secret)
		_, err := ReadInput(config.SenderConfig{Input: location}, testEnv())
		_, outErr := ReadOutput(config.ReceiverConfig{Output: location}, testEnv())
		if err == nil || outErr == nil || strings.Contains(err.Error()+outErr.Error(), secret) {
			t.Errorf("%q: %v, and %v", location, err, outErr)
		}
	}
}

func TestSRTPassphraseFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "secret")
	keys := config.EndpointConfig{SRT: config.SRTConfig{PassphraseFile: path}}
	read := func() *Input {
		in, err := ReadInput(config.SenderConfig{EndpointConfig: keys, Input: "srt://:9000"}, testEnv())
		if err != nil {
			t.Fatal(err)
		}
		return in
	}
	if missing := read().Missing; !settings.IsFileFault(missing) {
		t.Errorf("without the file: %v", missing)
	}
	for content, want := range map[string]string{"two words or more\r\n": "two words or more", "hunter2": "", strings.Repeat("hunter2", 12): ""} {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if in := read(); in.Engine.SRT.Passphrase != want || settings.IsBadContent(in.Missing) != (want == "") || strings.Contains(fmt.Sprint(in.Missing), "hunter2") {
			t.Errorf("%q: got %q and %v", content, in.Engine.SRT.Passphrase, in.Missing)
		}
	}
	if _, err := ReadOutput(config.ReceiverConfig{EndpointConfig: keys, Output: "udp://127.0.0.1:9000"}, testEnv()); fmt.Sprint(err) != "srt: is for srt:// only" {
		t.Errorf("a passphrase for udp://: %v", err)
	}
}

func FuzzSRTLocation(f *testing.F) {
	f.Add("a.example:9000?mode=caller&latency=200000&streamid=%23!::r=a&pbkeylen=16")
	f.Add(":9000?adapter=::1&latency=1s")
	f.Fuzz(func(t *testing.T, text string) {
		c, unknown, err := testEnv().parseSRT(text)
		if err == nil && unknown == nil && (c.Addr.Port() == 0 || c.Latency.Milliseconds()>>16 != 0 || len(c.StreamID) > maxStreamID) {
			t.Errorf("%q gives %+v", text, c)
		}
	})
}
