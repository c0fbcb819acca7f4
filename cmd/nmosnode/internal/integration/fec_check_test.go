package integration

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/h701"
)

// runFEC runs `nmosnode fec`, and returns its exit code and all that it wrote.
func runFEC(t *testing.T, args ...string) (int, string) {
	t.Helper()
	cmd := exec.Command(e2e.Binary(t), append([]string{"fec"}, args...)...)
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return cmd.ProcessState.ExitCode(), string(out)
}

// checklistOf returns the first stream of a capture's checklist, and the items that are not OK.
func checklistOf(t *testing.T, capture string, args ...string) (s h701.Stream, exceptions []string, err error) {
	_, out := runFEC(t, append([]string{"check", capture, "--json"}, args...)...)
	var report h701.Report
	if json.Unmarshal([]byte(out), &report) != nil {
		return s, nil, fmt.Errorf("fec check: %s", out)
	}
	s = report.Streams[0]
	for _, table := range s.Tables {
		for _, item := range table.Items {
			if item.Verdict == h701.Fail {
				exceptions = append(exceptions, fmt.Sprintf("%s NG %+v", item.ID, *item.First))
			} else if item.Verdict != h701.Pass {
				exceptions = append(exceptions, item.ID+" "+string(item.Verdict))
			}
		}
	}
	return s, exceptions, nil
}

// startCapture runs tcpdump on an interface, and returns the file that it writes as it goes.
func startCapture(t *testing.T, h *e2e.Host, iface, filter string) string {
	t.Helper()
	e2e.NeedTools(t, "tcpdump")
	path := filepath.Join(t.TempDir(), "capture.pcap")
	h.Start("tcpdump", "-n", "-i", iface, "-Z", "root", "-B", "65536", "-U", "-w", path, filter).WaitOutput("listening on")
	return path
}

func TestFECCheckReadsWiresharksPcapng(t *testing.T) {
	t.Parallel()
	e2e.NeedTools(t, "editcap")
	path := filepath.Join(t.TempDir(), "cut.pcapng")
	// It also starts in the middle of a matrix, and has a gap.
	e2e.Local(t).Run("editcap", "-F", "pcapng", e2e.Shared(t, "captures/gst-l24-l6-d4-wrap.pcap"), path, "1-17", "140-160")
	s, exceptions, err := checklistOf(t, path)
	if err != nil || !s.Passed || s.Missing == 0 || !slices.Equal(exceptions, []string{"disabling N/A", "fec.source_port WARN"}) {
		t.Errorf("%d missing, %q, %v", s.Missing, exceptions, err)
	}
}
