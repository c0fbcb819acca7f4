package essence

import (
	"bytes"
	"slices"
	"testing"
)

func TestTSRate(t *testing.T) {
	const rate = 15_040_000 // of constantTS
	long := constantTS(30_000, TSSize, pcrWrap-PCRHz)
	// A stretch that no piece reads takes a second longer.
	uneven := slices.Concat(long[:6500*TSSize], constantTS(23_500, TSSize, 6500*packetTicks))
	for name, c := range map[string]struct {
		file []byte
		want int
	}{
		"short":         {long[:700*TSSize], rate},
		"long":          {long, rate},
		"204":           {constantTS(700, TSLongSize, 0), rate / TSSize * TSLongSize},
		"192":           {m2ts(long, 0), rate},
		"sparse":        {sparseTS(0, 4, 8), 10 * TSSize * 8 / 4},
		"variable":      {uneven, rate * 29_950 / 39_950},
		"spliced":       {slices.Concat(long[:700*TSSize], long[:700*TSSize]), rate},
		"a hidden jump": {slices.Concat(long[:6500*TSSize], constantTS(23_500, TSSize, 3600*PCRHz)), rate},
		"one PCR":       {long[:40*TSSize], 0},
		"not TS":        {bytes.Repeat([]byte("RIFF"), 1000), 0},
		"empty":         {nil, 0},
	} {
		if got := TSRate(bytes.NewReader(c.file), int64(len(c.file))); got < c.want-c.want/1000 || got > c.want+c.want/1000 {
			t.Errorf("%s: %d bit/s, want %d", name, got, c.want)
		}
	}
}
