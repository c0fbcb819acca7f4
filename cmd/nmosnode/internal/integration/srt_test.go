package integration

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node/status"
)

const srtPassphrase = "correct-horse-battery"

func readSRT(e *e2e.Endpoint) status.SRTStatus {
	var s struct {
		Input, Output struct{ SRT *status.SRTStatus }
	}
	e.Status(&s)
	for _, found := range []*status.SRTStatus{s.Input.SRT, s.Output.SRT} {
		if found != nil {
			return *found
		}
	}
	return status.SRTStatus{}
}

// awaitCause waits for a problem of a code whose message has some words.
func awaitCause(t *testing.T, e *e2e.Endpoint, code status.ProblemCode, words string) {
	t.Helper()
	e2e.Wait(t, words, func() error {
		var s struct{ Problems []status.Problem }
		e.Status(&s)
		for _, p := range s.Problems {
			if p.Code == code && strings.Contains(p.Message, words) {
				return nil
			}
		}
		return fmt.Errorf("the problems are %+v", s.Problems)
	})
}

// One node's receiver calls another's sender, which at first lacks its passphrase and its port.
func TestSRTOutlastsWhatIsMissingAndKeepsItsSecret(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	h, dir := e2e.Local(t), t.TempDir()
	port, feed, sink, secret, state := h.FreeAddr(), h.FreeAddr(), h.Sink(), filepath.Join(dir, "secret"), filepath.Join(dir, "state")
	holder := h.UDP(port)
	config := func(options string) string {
		return fmt.Sprintf(`
state_dir: '%s'
senders: [{label: in, enabled: true, legs: 1, input: 'srt://%v?mode=listener%s', srt: {passphrase_file: '%s'},
  transport_params: [{destination_ip: 127.0.0.1, destination_port: %d}]}]`, state, port, options, secret, sink.Addr.Port())
	}
	writeSecret := func(text string) {
		if err := os.WriteFile(secret, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	n := h.Node(config(""))
	in := n.Sender("in")
	awaitCause(t, in, "input", "srt.passphrase_file")
	writeSecret(srtPassphrase + "-not")
	awaitCause(t, in, "input", "address already in use")
	holder.Close()
	awaitCause(t, in, "no_input", "SRT has no peer yet")

	_, out := startPair(h, fmt.Sprintf("input: 'udp://%v'", feed),
		fmt.Sprintf("output: 'srt://%v', srt: {passphrase_file: '%s'}", port, e2e.WriteFile(t, "secret", srtPassphrase)), e2e.NodeOptions{})
	h.Feed(feed, 100)
	awaitCause(t, in, "no_input", "different passphrases")
	awaitCause(t, out, "output", "different passphrases")

	writeSecret(srtPassphrase)
	n.Signal(syscall.SIGHUP)
	sink.WaitMore(10)
	e2e.Eventually(t, "the transport stream's checks", func() bool { return len(readTS(in).TS.Checks) > 0 })

	n.WriteConfig(config("&passphrase=" + srtPassphrase))
	n.Signal(syscall.SIGHUP)
	n.WaitOutput("must not hold a passphrase")
	checked, err := exec.Command(e2e.Binary(t), "config", "check", n.ConfigPath).CombinedOutput()
	if err == nil {
		t.Errorf("config check passes a passphrase in the URL: %s", checked)
	}
	metrics := n.Must(http.MethodGet, "/metrics", "")
	if !strings.Contains(metrics, "nmosnode_sender_input_srt_round_trip_seconds{") {
		t.Error("the metrics have no round trip")
	}
	shown := []string{string(checked), metrics, n.Must(http.MethodGet, "/api/v1/status", ""), n.Must(http.MethodGet, "/api/v1/events", "")}
	if code := n.Stop(); code != 0 {
		t.Errorf("the exit code is %d", code)
	}
	for _, text := range append(shown, n.Output(), out.Node.Output(), string(e2e.ReadFile(t, filepath.Join(state, "state.jsonl")))) {
		if strings.Contains(text, srtPassphrase) {
			t.Errorf("the passphrase is in %s", text)
		}
	}
	awaitCause(t, out, "output", "check that a listener waits at "+port.String())
}
