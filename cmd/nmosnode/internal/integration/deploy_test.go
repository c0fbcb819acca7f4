package integration

import (
	"bytes"
	"errors"
	"io"
	"os/exec"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

// The examples cannot be run here, but the configurations in them can.
func TestDeployedConfigurationsServe(t *testing.T) {
	t.Parallel()
	configs := []string{string(e2e.ReadFile(t, e2e.Root("docs", "deploy", "nmosnode.yaml")))}
	for _, name := range []string{"compose.yaml", "daemonset.yaml"} {
		for decoder := yaml.NewDecoder(bytes.NewReader(e2e.ReadFile(t, e2e.Root("docs", "deploy", name)))); ; {
			var document struct{ Data map[string]string }
			if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				t.Fatalf("%s: %v", name, err)
			}
			for _, config := range document.Data {
				configs = append(configs, config)
			}
		}
	}
	if len(configs) != 2 {
		t.Fatalf("found %d configurations, want 2", len(configs))
	}
	plant := e2e.NewPlant(t)
	for i, config := range configs {
		h := plant.Host(string(rune('a' + i)))
		cmd := exec.Command(e2e.Binary(t), "serve", "--config", e2e.WriteFile(t, "nmosnode.yaml", config))
		cmd.Env = append(cmd.Environ(), "NMOSNODE_STATE_DIR="+t.TempDir())
		h.StartCmd(cmd).WaitOutput("serving")
		if code, body := h.Curl("http://" + h.Red.IPv4.String() + ":8080/healthz"); code != 200 || !strings.Contains(body, `"ok"`) {
			t.Errorf("/healthz gave %d %s with\n%s", code, body, config)
		}
	}
}

func TestSystemdUnitVerifies(t *testing.T) {
	t.Parallel()
	e2e.NeedTools(t, "systemd-analyze")
	unit := string(e2e.ReadFile(t, e2e.Root("docs", "deploy", "nmosnode.service")))
	path := e2e.WriteFile(t, "nmosnode.service", strings.ReplaceAll(unit, "/usr/local/bin/nmosnode", e2e.Binary(t)))
	// A key that systemd does not know is only a warning.
	if out, err := exec.Command("systemd-analyze", "verify", path).CombinedOutput(); err != nil || bytes.Contains(out, []byte("nmosnode.service")) {
		t.Errorf("%v\n%s", err, out)
	}
}
