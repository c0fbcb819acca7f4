package main

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

func TestSDPCommandGivesEachSampleItsAnswer(t *testing.T) {
	files, err := filepath.Glob(filepath.Join(e2e.Shared(t, "sdp"), "*", "*.sdp"))
	if err != nil || len(files) == 0 {
		t.Fatalf("no samples: %v", err)
	}
	for _, path := range files {
		stdout, stderr := control(t, 0, "sdp", path)
		var got, want []jsonObject
		if err := json.Unmarshal([]byte(stdout), &got); err != nil || len(got) != 2 || stderr != "" {
			t.Fatalf("%s: %v\n%s%s", path, err, stdout, stderr)
		}
		if err := json.Unmarshal(e2e.ReadFile(t, strings.TrimSuffix(path, ".sdp")+".json"), &want); err != nil {
			t.Fatal(err)
		}
		for i := range want {
			for key, value := range want[i] {
				if staged, ok := got[i][key]; !ok || staged != value {
					t.Errorf("%s: leg %d has %s = %v, want %v", path, i+1, key, staged, value)
				}
			}
		}
	}
}

func TestSDPCommandKeepsFaultsOffItsOutput(t *testing.T) {
	const stream = "v=0\nm=video 5000 RTP/AVP 33\nc=IN IP4 232.0.0.1\n"
	var stdout, stderr strings.Builder
	code := run(t.Context(), []string{"sdp", "-"}, strings.NewReader(stream+"m=audio 5002 RTP/AVP 10\n"), &stdout, &stderr)
	if code != 0 || !json.Valid([]byte(stdout.String())) {
		t.Errorf("exit %d with %s", code, &stdout)
	}
	wantPhrases(t, stderr.String(), "warning: SDP line 4")

	for text, want := range map[string]string{stream + "a=rtcp:x\n": "bad.sdp: SDP line 4", strings.Repeat("x", 1<<20): "limit of 256 KiB"} {
		out, message := control(t, exitFailure, "sdp", e2e.WriteFile(t, "bad.sdp", text))
		if wantPhrases(t, message, want); out != "" {
			t.Errorf("printed %q", out)
		}
	}
}
