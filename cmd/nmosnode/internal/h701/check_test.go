package h701

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/transport/fec"
)

func TestAConformingSenderPassesEveryItem(t *testing.T) {
	r := sender{}.record(t)
	report := check(t, r, Options{Profile: H701, Disabled: r.to(5000).file()})
	s := report.Streams[0]
	if len(report.with(Pass)) != len(checklist) || !report.Passed ||
		s.Columns != 5 || s.Rows != 4 || s.MediaPackets != 200 || s.ColumnPackets != 45 || s.Recomputed != 45 {
		t.Errorf("%q, untested %q: %+v", report.faults(), ids(report.with(NotApplicable)), s)
	}
}

func TestReferenceCaptures(t *testing.T) {
	for _, c := range []struct {
		name    string
		profile Profile
		l, d    int
		failed  []string
	}{
		{"ffmpeg-ts-l5-d4", ST20221, 5, 4, nil},
		{"gst-ts-l5-d4", "", 5, 4, nil},
		{"gst-raw-l4-d6-varlen-marker", "", 4, 6, nil},
		{"gst-l24-l6-d4-wrap", "", 6, 4, nil},
		{"ffmpeg-ts-l5-d4", H701, 5, 4, []string{"header.d", "fec.source_port"}},
		{"ffmpeg-ts-l5-d4", ST20225, 0, 0, []string{"fec.format"}},
		{"gst-deviant-hdrext", "", 5, 4, []string{"header.length", "fec.payload"}},
		{"gst-deviant-extseq", "", 0, 0, []string{"enabling"}},
		{"hardware-2022-1", "", 0, 0, []string{"fec.ssrc"}},
		{"hardware-2022-5", "", 0, 0, []string{"header.length"}},
	} {
		file := e2e.ReadFile(t, e2e.Shared(t, "captures/"+c.name+".pcap"))
		report, err := Check(bytes.NewReader(file), Options{Profile: c.profile})
		if err != nil {
			t.Fatal(err)
		}
		s := report.Streams[0]
		if !slices.Equal(ids(report.with(Fail)), c.failed) || report.Passed != (c.failed == nil) || s.Columns != c.l || s.Rows != c.d {
			t.Errorf("%s as %q: %d x %d, %q", c.name, c.profile, s.Columns, s.Rows, report.faults())
		}
		if report.Passed && (s.Recomputed != s.ColumnPackets+s.RowPackets || !slices.Equal(ids(report.with(Warning)), []string{"fec.source_port"})) {
			t.Errorf("%s: %d recomputed, %q", c.name, s.Recomputed, report.faults())
		}
	}
}

// payloadKinds are media that could mislead the checker.
var payloadKinds = []func(i int, p []byte) []byte{
	nil,
	func(_ int, p []byte) []byte { // silence, with a regular clock
		p[1], p[4], p[5], p[6], p[7] = 97, 0, 0, p[2], p[3]
		return append(p[:rtpHeader], make([]byte, 288)...)
	},
	func(_ int, p []byte) []byte { // stuffing, and no clock at all
		clear(p[4:8])
		return append(append(p[:rtpHeader], tsSync, 0x1F, 0xFF, 0x10), bytes.Repeat([]byte{0xFF}, 184)...)
	},
	func(i int, p []byte) []byte { // a counter, where either header has its SNBase
		return append(append(p[:rtpHeader], byte(i>>8), byte(i), byte(i>>8), byte(i)), bytes.Repeat([]byte{9}, 60)...)
	},
	func(i int, p []byte) []byte { // video: varying lengths, markers and padding, under an extension
		p[0], p[1] = 0xA0, byte(96|count(i%7 == 6)<<7)
		return withExtension(append(p[:40+i*37%150], 0, 2), 2)
	},
}

func TestGapsInACaptureAreNoFault(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(1, seed))
		s := sender{
			format: fec.Format(1 + random.IntN(2)), edit: payloadKinds[random.IntN(len(payloadKinds))], packets: 1500,
			matrix: fec.Matrix{Columns: 1 + random.IntN(10), Rows: 4 + random.IntN(7)},
		}
		s.matrix.RowParity = s.matrix.Columns >= 4 && random.IntN(2) == 0
		skips := s.edit != nil && seed%3 == 0 // the sender's own input has gaps, which only H.701 forbids
		if usual := s.edit; skips {
			s.edit = func(i int, p []byte) []byte {
				if random.IntN(100) == 0 {
					return nil
				}
				return usual(i, p)
			}
		}
		o := Options{}
		if s.format == fec.ST20221 && !s.matrix.RowParity && !skips {
			o.Profile = H701
		}
		// It starts and ends anywhere, misses single frames and one long run, and may hold each frame twice.
		var r recording
		all, loss, outage := s.record(t), random.Float64()/20, 300+random.IntN(300)
		for i := random.IntN(200); i < len(all)-random.IntN(100); i++ {
			if i == outage {
				i += random.IntN(400)
			} else if random.Float64() > loss {
				r = append(r, slices.Repeat(all[i:i+1], 1+count(seed%5 == 0))...)
			}
		}
		report, err := Check(r.file(), o)
		if err != nil {
			t.Fatalf("seed %d, %v %+v: %v", seed, s.format, s.matrix, err)
		}
		if got := report.Streams[0]; !report.Passed || len(report.Streams) != 1 || got.Columns != s.matrix.Columns || got.Rows != s.matrix.Rows {
			t.Errorf("seed %d, %v %+v: %d x %d, %q", seed, s.format, s.matrix, got.Columns, got.Rows, report.faults())
		}
	}
}

func TestAGapOfMostOfTheSequenceSpace(t *testing.T) {
	all := sender{packets: 41000}.record(t)
	r := slices.Clone(all[:500])
	// Other traffic marks the time.
	r = append(r, slices.Repeat(recording{{to: 53}}, len(all)-1000)...)
	if report := check(t, append(r, all[len(all)-500:]...), Options{Profile: H701}); len(report.faults()) > 0 || report.Streams[0].Missing < 40000 {
		t.Errorf("%q, %d missing", report.faults(), report.Streams[0].Missing)
	}
}

// part keeps the media packets from one index to another.
func part(from, to int) func(int, []byte) []byte {
	return func(i int, p []byte) []byte {
		if i < from || i >= to {
			return nil
		}
		return p
	}
}

func TestAChangeOfMatrixIsNoFault(t *testing.T) {
	r := renumbered(slices.Concat(
		sender{edit: part(0, 113)}.record(t),
		sender{packets: 400, matrix: fec.Matrix{Columns: 8, Rows: 5}, edit: part(113, 400)}.record(t)))
	report := check(t, r, Options{Profile: H701})
	if line := report.Streams[0].Tables[0].Items[matrixSize]; len(report.faults()) > 0 ||
		line.Result != "(L, D) = (5, 4), L*D = 20; (L, D) = (8, 5), L*D = 40" {
		t.Errorf("%q, %+v", report.faults(), line)
	}
}

func TestStaggeredColumnsAreNoFault(t *testing.T) {
	// Column c comes from an encoder whose matrix starts c rows further on.
	r := sender{}.record(t).to(5000)
	for c := range 5 {
		for _, f := range (sender{edit: part(5*c, 200)}).record(t).to(5002) {
			if first := int(be16(f.data[12:]) - 65480); first%5 == c && first+20 < 200 {
				r = slices.Insert(r, r.index(5000, first+20), f)
			}
		}
	}
	if report := check(t, renumbered(r), Options{Profile: H701}); len(report.faults()) > 0 || report.Streams[0].Recomputed < 35 {
		t.Errorf("%q: %d recomputed", report.faults(), report.Streams[0].Recomputed)
	}
}

func TestWarnings(t *testing.T) {
	for want, damage := range map[string]damage{
		"fec.source_port": damages[paritySourcePort][1],
		"media.sequence":  damages[mediaSequence][4],
		"matrix": func(t *testing.T, _ sender, _ *Options) (recording, int) {
			return sender{matrix: fec.Matrix{Columns: 40, Rows: 10}, packets: 1000}.record(t), 0
		},
		"count": func(t *testing.T, _ sender, _ *Options) (recording, int) { // FEC is switched off half way
			return slices.Concat(sender{}.record(t), sender{packets: 500, edit: part(200, 500)}.record(t).to(5000)), 0
		},
	} {
		r, _ := damage(t, sender{}, nil)
		if report := check(t, r, Options{Profile: ST20221}); !report.Passed || !slices.Equal(ids(report.with(Warning)), []string{want}) {
			t.Errorf("%s: got %q", want, report.faults())
		}
	}
}

func TestFindsTheStreams(t *testing.T) {
	rows := fec.Matrix{Columns: 6, Rows: 4, RowParity: true}
	streams := []recording{
		sender{}.record(t),
		sender{format: fec.ST20225, matrix: rows}.record(t), // the same numbers and ports, to another host
		sender{seed: 1, matrix: rows}.record(t),             // six ports further on
		sender{seed: 2}.record(t).to(5000),                  // no FEC
		sender{seed: 3}.record(t),                           // FEC to a group of its own
	}
	var r recording
	for i := range 400 {
		for k, s := range streams {
			if i < len(s) {
				f := s[i]
				f.host, f.to = []byte{0, 1, 0, 0, 2}[k]+byte(count(k == 4 && f.to == 5002)), f.to+[]uint16{0, 0, 6, 12, 0}[k]
				r = append(r, f)
			}
		}
		r = append(r, frame{to: 53, data: bytes.Repeat([]byte{byte(i)}, 60)}, frame{to: 5001, data: []byte{0x80, 200, 0, 0}})
	}
	for filter, want := range map[Filter]string{
		{}:           "10.0.0.2:5000 2022-1 5x4, 10.0.0.3:5000 2022-5 6x4, 10.0.0.2:5006 2022-1 6x4, 10.0.0.4:5000 2022-1 5x4, [10.0.0.2:5012]",
		{Port: 5006}: "10.0.0.2:5006 2022-1 6x4, []",
		{Address: netip.MustParseAddr("10.0.0.3")}: "10.0.0.3:5000 2022-5 6x4, []",
	} {
		report, got := check(t, r, Options{Filter: filter}), ""
		for _, s := range report.Streams {
			got += fmt.Sprintf("%v %s %dx%d, ", s.Destination, s.Profile, s.Columns, s.Rows)
		}
		if got += fmt.Sprint(report.Unprotected); got != want || len(report.faults()) > 0 {
			t.Errorf("%+v: got %s, %q", filter, got, report.faults())
		}
	}
}

func TestCapturesThatCannotBeJudged(t *testing.T) {
	r := sender{}.record(t)
	bare := r.to(5000)
	for i := range bare {
		bare[i].data = bare[i].data[rtpHeader:]
	}
	for _, c := range []struct {
		r    recording
		o    Options
		want string
	}{
		{nil, Options{}, "no UDP packets"},
		{r, Options{Filter: Filter{Port: 6000}}, "no RTP media stream on port 6000; it has RTP from 10.0.0.1 to 10.0.0.2:5000, FEC from"},
		{r.to(5002), Options{}, "no RTP media stream; it has FEC"},
		{bare, Options{}, "a transport stream without RTP"},
		{r[50:62], Options{}, "too short"},
		{r[:45], Options{}, "counting the columns for 10.0.0.2:5000 takes about three matrices"},
		{r, Options{FECPorts: []uint{7000}}, "needs the media's port too"},
		{r, Options{FECSourcePorts: []uint{70000}}, "each from 1 to 65535"},
		{r, Options{Filter: Filter{Port: 5000}, FECPorts: []uint{7000, 7000}}, "on one port"},
		{r, Options{Profile: "dvb"}, `unknown profile "dvb"`},
		{r, Options{Disabled: r[:15].file()}, "with FEC disabled: 15 media packets are too few"},
		{r, Options{Disabled: strings.NewReader("text")}, "with FEC disabled: not a pcap"},
	} {
		if _, err := Check(c.r.file(), c.o); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

// FuzzCheck edits the packets of a sound capture, so that every input reaches the checker.
func FuzzCheck(f *testing.F) {
	var sound [2]recording
	for i := range sound {
		sound[i] = sender{format: fec.Format(1 + i), matrix: fec.Matrix{Columns: 4, Rows: 4, RowParity: true}, packets: 48,
			edit: func(_ int, p []byte) []byte { return p[:40] }}.record(f)
	}
	f.Add([]byte{20, 25, 1, 21, 200, 30})
	f.Add([]byte{4, 0, 0x1F, 9, 2, 0x80, 0})
	f.Fuzz(func(t *testing.T, edits []byte) {
		original := sound[len(edits)%2]
		r := slices.Clone(original)
		for ; len(edits) >= 3; edits = edits[3:] {
			frame, at := &r[int(edits[0])%len(r)], int(edits[1])
			if frame.data = bytes.Clone(frame.data); at < len(frame.data) {
				frame.data[at] ^= edits[2]
			} else {
				frame.data = frame.data[:min(int(edits[2]), len(frame.data))]
			}
		}
		if report, err := Check(r.file(), Options{}); err == nil {
			if report.Print(io.Discard); report.Passed != (len(report.with(Fail)) == 0) {
				t.Fatalf("passed %v with %q", report.Passed, report.faults())
			}
		}
		for _, payloads := range []bool{false, true} {
			c, err := Compare(Side{File: original.file()}, Side{File: r.file()}, CompareOptions{Payloads: payloads})
			if err == nil && c.Passed && c.Identical != 48 {
				t.Fatalf("%+v", c)
			}
		}
	})
}
