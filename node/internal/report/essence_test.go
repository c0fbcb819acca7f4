package report

import (
	"encoding/json"
	"testing"

	"github.com/nmosnode/nmosnode/transport"
)

func TestPeaksInDecibels(t *testing.T) {
	var seen transport.StreamStats
	seen.Audio.Channels = 5
	copy(seen.Audio.Peaks[:], []float32{1, 0.9999, 0.5, 1.0 / (1 << 23), 0})
	got, err := json.Marshal(essenceStatus(&seen, true))
	const want = `{"channels":[{"peak_dbfs":0},{"peak_dbfs":0},{"peak_dbfs":-6},{"peak_dbfs":-138.5},{"peak_dbfs":-144}],"silent_seconds":0}`
	if err != nil || string(got) != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
	if stale := essenceStatus(&seen, false); stale != nil {
		t.Errorf("a stream that has stopped has %+v", stale)
	}
}
